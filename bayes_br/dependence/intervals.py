"""Intervals from several results, side by side."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_br.dependence.bayes.calibration import JACKKNIFE, PARAMETRIC
from bayes_br.dependence.result import Result, dependence_of
from bayes_br.errors import DataError

# Under the right model the jackknife is wider by a tenth or two, and noisy.
_MUCH_WIDER = 1.5


def compare_intervals(results: Mapping[str, Result], prob: float = 0.9) -> pd.DataFrame:
    """A tidy table of intervals, with a row for each quantity and method.

    The columns are `quantity`, `method`, `estimate`, `sd`, `lower`, `upper`, `width`, and
    `relative_width`, which is the width over that of the first result. If some results trust the
    model and others rest on the jackknife, `too_narrow` marks the intervals of the first kind that
    are under two thirds as wide: there the model understates how the data vary.

    Parameters
    ----------
    results
        Fits, bootstraps, jackknives or posteriors, each under the name to show.
    prob
        The probability of the intervals.

    Examples
    --------
    >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
    >>> fit = br.Model(fields, br.BrownResnick()).fit()
    >>> boot = fit.bootstrap(50, random_seed=1, progressbar=False)
    >>> br.compare_intervals({"bootstrap": boot, "sandwich": fit})["method"].tolist()
    ['bootstrap', 'sandwich', 'bootstrap', 'sandwich']
    """
    check_results(results)
    summaries = {name: result.summary(prob) for name, result in results.items()}
    table = pd.concat(summaries, names=["method", "quantity"]).swaplevel().reset_index()
    table["width"] = table["upper"] - table["lower"]
    first = table[table["method"] == next(iter(results))].set_index("quantity")["width"]
    table["relative_width"] = table["width"] / table["quantity"].map(first)
    trusting = [name for name, result in results.items() if _width_from(result, PARAMETRIC)]
    robust = [name for name, result in results.items() if _width_from(result, JACKKNIFE)]
    if trusting and robust:
        fair = table[table["method"].isin(robust)].groupby("quantity")["width"].min()
        is_narrow = table["width"] * _MUCH_WIDER < table["quantity"].map(fair)
        table["too_narrow"] = table["method"].isin(trusting) & is_narrow
    order = np.argsort(pd.factorize(table["quantity"])[0], kind="stable")
    return table.iloc[order].reset_index(drop=True)


def _width_from(result: Result, source: str) -> bool:
    ensemble = dependence_of(result)[1]
    own = f"{ensemble.method} ({getattr(result, 'kind', '')})"
    return ensemble.details.get("calibration", own).startswith(source)


def check_results(results: object) -> None:
    """Refuse anything but fitted dependence models by name."""
    if not isinstance(results, Mapping) or not results:
        raise DataError("results must be a dict such as {'posterior': post, 'bootstrap': boot}.")
    for result in results.values():
        dependence_of(result)
