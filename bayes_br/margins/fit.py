"""The margins by maximum likelihood, as a result."""

from collections.abc import Mapping
from concurrent.futures import Executor
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from bayes_br.errors import listing, warn
from bayes_br.inference.front import Front
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.gev.law import log_density
from bayes_br.kernels.gev.newton import ON_BOUND
from bayes_br.margins.arrays import Coefficients
from bayes_br.margins.asked import Places
from bayes_br.margins.fitting.jackknife import N_DRAWS, YearErrors
from bayes_br.margins.fitting.kriging import Kriging
from bayes_br.margins.fitting.maximum import MarginalMaximum
from bayes_br.margins.fitting.replicates import site_draws, surface_draws
from bayes_br.margins.goodness_of_fit import goodness_of_fit
from bayes_br.margins.result import MarginalResult
from bayes_br.margins.spec import MarginalSpec
from bayes_br.parallel import RandomSeed


class MarginalFit(MarginalResult):
    """GEV margins fitted by maximum likelihood: what `MarginalModel.fit` returns.

    The intervals of a site alone come from a parametric bootstrap, which runs when they are first
    asked for. Those of a trend surface come from the sandwich H^-1 J H^-1, in which the scores of
    all sites at one time are summed, so that they allow for dependent sites. Shared slopes and a
    common shape get theirs from a jackknife over years, which allows for dependent months too.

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

    def __init__(
        self, model: Front[Any], maximum: MarginalMaximum, draws: Array | None = None
    ) -> None:
        super().__init__(model, maximum.spec)
        # A joint fit brings its own draws, as vectors of `TrendSurface`.
        self._maximum, self._vectors = maximum, draws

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
        Replicates have independent sites, so with pooling or shared terms the test is approximate.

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
        groups = self._maximum.to_groups()
        if self._vectors is not None:
            groups["margins"]["draws"] = ("draw", "element"), self._vectors
        return "marginal_fit", {}, groups

    @classmethod
    def _from_saved(cls, model: Front[MarginalSpec], groups: Mapping[str, xr.Dataset]) -> Self:
        draws = groups["margins"].get("draws")
        maximum = MarginalMaximum.from_groups(model._spec, groups)
        return cls(model, maximum, None if draws is None else draws.values)

    @property
    def _estimate(self) -> Coefficients:
        return self._maximum.found

    @cached_property
    def _errors(self) -> YearErrors:
        return YearErrors(self._maximum)

    @cached_property
    def _kriging(self) -> Kriging:
        return Kriging(self._maximum)

    @cached_property
    def _draws(self) -> Coefficients:
        spec = self._spec
        if self._vectors is not None:
            own, shared = spec.split(self._vectors)
            return Coefficients(own + 0 * self._estimate.own, shared)  # keeps the estimate's gaps
        if spec.margins.pooling == "none":
            draws = site_draws(self._maximum, self._errors if spec.shared.size else None)
        elif spec.is_surface and not spec.shared.size:
            draws = surface_draws(self._maximum)
        else:
            draws = self._errors.draws(slice(None), slice(None))
        if (lost := np.isnan(draws.own[0, ..., 0]) & (self._maximum.status <= ON_BOUND)).any():
            warn(
                f"The intervals are NaN at {listing(spec.named(lost))}, where the fit is too "
                "unstable to give any. Use fewer terms in the formulas, or MarginalModel.sample()."
            )
        return draws

    @property
    def _n_draws(self) -> int:
        return N_DRAWS if self._vectors is None else len(self._vectors)

    def _is_kriged(self, places: Places) -> bool:
        return places.columns is None and not self._spec.is_surface

    def _estimate_at(self, places: Places, groups: Indices) -> Coefficients:
        if not self._is_kriged(places):
            return super()._estimate_at(places, groups)
        return self._estimate._replace(own=self._kriging.estimate(places.table, groups))

    def _draws_at(self, places: Places, groups: Indices) -> Coefficients:
        if not self._is_kriged(places):
            return super()._draws_at(places, groups)
        return self._draws_together(places, groups, np.arange(N_DRAWS))

    def _draws_together(self, places: Places, groups: Indices, chosen: Indices) -> Coefficients:
        if self._vectors is not None:
            return super()._draws_together(places, groups, chosen)
        draws = self._errors.draws(chosen, self._series(places))
        if not self._is_kriged(places):
            return draws
        errors = self._errors.errors.own
        return draws._replace(
            own=self._kriging.draws(draws.own, errors, chosen, places.table, groups)
        )

    def _facts(self) -> dict[str, object]:
        return {"log-likelihood": f"{self.loglik:.2f}"}
