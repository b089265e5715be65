"""The margins by maximum likelihood, as a result."""

from concurrent.futures import Executor
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayes_br.errors import listing, warn
from bayes_br.inference.front import Front
from bayes_br.inference.quantity import interval_ends
from bayes_br.kernels.compile import Array
from bayes_br.kernels.gev.law import log_density, to_log_frechet
from bayes_br.kernels.gev.newton import (
    ON_BOUND,
)
from bayes_br.margins.fitting.maximum import MarginalMaximum
from bayes_br.margins.fitting.replicates import confidence_draws
from bayes_br.margins.goodness_of_fit import goodness_of_fit
from bayes_br.margins.result import MarginalResult
from bayes_br.margins.return_levels import level_of_largest
from bayes_br.margins.spec import Coefficients, GEVParameters
from bayes_br.parallel import RandomSeed


class MarginalFit(MarginalResult):
    """GEV margins fitted by maximum likelihood: what `MarginalModel.fit` returns.

    The intervals of a site alone come from a parametric bootstrap, which runs when they are first
    asked for. Those of a trend surface come from the sandwich H^-1 J H^-1, in which the scores of
    all sites at one time are summed, so that they allow for dependent sites.

    Attributes
    ----------
    model : MarginalModel or Model
        The one that you built: for the `margins` of another result, its `Model`.
    versions : dict
        Of the libraries that computed the result.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> simulated = pd.Series(rng.gumbel(50, 10, size=60), index=range(1961, 2021))
    >>> fit = br.MarginalModel(simulated).fit()
    >>> level = fit.return_level(100).squeeze()
    >>> bool(level["lower"] < 50 + 10 * 4.6 < level["upper"])
    True
    """

    _title = "GEV margins by maximum likelihood"

    def __init__(self, model: Front[Any], maximum: MarginalMaximum) -> None:
        super().__init__(model, maximum.spec)
        self._maximum = maximum

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was left out, and which fits lie on a bound of the shape."""
        return self._maximum.warnings

    @cached_property
    def loglik(self) -> float:
        """The log-likelihood, summed over sites as if they were independent."""
        return float(np.nansum(log_density(self._spec.values, *self._maximum.gev_at())))

    def goodness_of_fit(
        self,
        n: int = 200,
        *,
        random_seed: RandomSeed = None,
        executor: Executor | None = None,
        progressbar: bool = True,
    ) -> xr.Dataset:
        """The Anderson-Darling `statistic` and its `pvalue`, by site and month.

        Each of the `n` replicates is simulated from the fit, given the data's gaps, rounded as
        each site's record is, and fitted again; p = (1 + exceedances) / (1 + replicates).
        Rounded values are spread evenly over the probability of the cell that they stand for.
        Replicates have independent sites, so with a trend surface the test is approximate.

        Examples
        --------
        >>> simulated = pd.Series(np.random.default_rng(1).gumbel(size=60), range(1961, 2021))
        >>> fit = br.MarginalModel(simulated).fit()
        >>> fit.goodness_of_fit(19, random_seed=1, progressbar=False)["pvalue"].dims
        ('site',)
        """
        return goodness_of_fit(
            self._maximum, n, random_seed=random_seed, executor=executor, progressbar=progressbar
        )

    def _to_saved(self) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
        return "marginal_fit", {}, self._maximum.to_groups()

    @property
    def _coefficients(self) -> Array:
        return self._maximum.coefficients

    @property
    def _estimate(self) -> Coefficients:
        return self._maximum.found

    @cached_property
    def _draws(self) -> Array:
        spec, status = self._spec, self._maximum.status
        draws = confidence_draws(spec, self._coefficients, status)
        if (lost := np.isnan(draws[0, ..., 0]) & (status <= ON_BOUND)).any():
            warn(
                f"The intervals are NaN at {listing(spec.named(lost))}, where the fit is too "
                "unstable to give any. Use fewer terms in the formulas, or MarginalModel.sample()."
            )
        return draws

    def _interval(self, gev: GEVParameters, rate: float, prob: float) -> Array:
        if not self._spec.by_month or gev[0].shape[-2] == 1:
            return super()._interval(gev, rate, prob)
        # The year's level follows whichever month's tail came out heaviest. Noise therefore lifts
        # the estimate above the truth, and the draws above the estimate by as much again. The
        # second lift can be measured, as a factor in the rate of exceedance. Both come off the
        # lower limit; the upper keeps the first, which is uncertain, to err on the safe side.
        estimate = level_of_largest((gev[0][0], gev[1][0], gev[2][0]), rate)
        draws = gev[0][1:], gev[1][1:], gev[2][1:]
        loc, scale, shape = (np.median(part, axis=0) for part in draws)
        central = level_of_largest((loc, scale, shape), rate)
        rates = np.exp(-to_log_frechet(central, *draws)).sum(axis=-2)
        lift = np.maximum(np.median(rates, axis=0) / rate, 1.0)
        lower = interval_ends(level_of_largest(draws, rate * lift**2), prob)[0]
        upper = interval_ends(level_of_largest(draws, rate * lift), prob)[1]
        return np.array([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])

    def _facts(self) -> dict[str, object]:
        return {"log-likelihood": f"{self.loglik:.2f}"}
