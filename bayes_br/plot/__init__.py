"""Figures. Each function takes finished results and `ax=`, draws, and returns the axes.

None of them fits, shows or saves anything, or changes Matplotlib's global style. A figure of
simulated data says so.
"""

from bayes_br.plot.backtest import backtest
from bayes_br.plot.checks import predictive_check, pvalues, validation
from bayes_br.plot.empirical import chi, madogram
from bayes_br.plot.estimates import intervals, parameters
from bayes_br.plot.maps import field, regions, return_level_map
from bayes_br.plot.margins import gev_quantiles, return_levels
from bayes_br.plot.placebo import placebo
from bayes_br.plot.places import concurrence, range_map
from bayes_br.plot.risk import areal_return_levels, conditional_map, exceedance_map, loss_curve
from bayes_br.plot.slices import extremal_coefficient, range_slices
from bayes_br.plot.stability import threshold_stability
from bayes_br.plot.surface import range_surface

__all__ = [
    "areal_return_levels",
    "backtest",
    "chi",
    "concurrence",
    "conditional_map",
    "exceedance_map",
    "extremal_coefficient",
    "field",
    "gev_quantiles",
    "intervals",
    "loss_curve",
    "madogram",
    "parameters",
    "placebo",
    "predictive_check",
    "pvalues",
    "range_map",
    "range_slices",
    "range_surface",
    "regions",
    "return_level_map",
    "return_levels",
    "threshold_stability",
    "validation",
]


def __dir__() -> list[str]:
    return __all__
