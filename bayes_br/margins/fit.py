"""The margins by maximum likelihood, as a result."""

from concurrent.futures import Executor
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayes_br.inference.deviations import N_DRAWS, Deviations
from bayes_br.inference.frozen import FrozenModel, spec_of
from bayes_br.inference.intervals import FIRST_DRAW, Percentile
from bayes_br.inference.storage import Saved
from bayes_br.margins.draws import FittedGevDraws
from bayes_br.margins.fitting.maximum import MarginalMaximum
from bayes_br.margins.goodness_of_fit import goodness_of_fit
from bayes_br.margins.result import MarginalResult
from bayes_br.margins.spec import MarginalSpec
from bayes_br.parallel import RandomSeed, Workers, resolve_seed


class MarginalFit(MarginalResult):
    """GEV margins fitted by maximum likelihood: what `MarginalModel.fit` returns.

    Intervals come from a jackknife over years, which allows for dependent sites and months. The
    `margins` of a `Bootstrap` take them from its replicates, and those of a joint fit from that
    fit. Without pooling, a parametric bootstrap of each site gives the size of its own error.
    Both run when an interval is first asked for.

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
        self,
        model: FrozenModel[Any],
        maximum: MarginalMaximum,
        deviations: Deviations | None = None,
        method: str = "jackknife",
    ) -> None:
        self._maximum, self._deviations = maximum, deviations
        draws = FittedGevDraws(maximum, deviations)
        super().__init__(model, draws, method, Percentile(), FIRST_DRAW + N_DRAWS)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was left out, and which fits lie on a bound of the shape."""
        return self._maximum.warnings

    @cached_property
    def loglik(self) -> float:
        """The log-likelihood, summed over sites as if they were independent."""
        return float(np.nansum(self._spec.log_density(self._maximum.gev_at())))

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
        workers = Workers(executor, progressbar)
        return goodness_of_fit(self._maximum, n, resolve_seed(random_seed), workers)

    def _to_saved(self) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
        groups = self._maximum.to_groups() | (
            self._deviations.to_groups() if self._deviations else {}
        )
        return "marginal_fit", {"method": self._marginal_ensemble.method}, groups

    def _facts(self) -> dict[str, object]:
        return {"log-likelihood": f"{self.loglik:.2f}"}


def restore_marginal_fit(model: FrozenModel[MarginalSpec], saved: Saved) -> MarginalFit:
    """A saved result of the kind "marginal_fit"."""
    maximum = MarginalMaximum.from_groups(spec_of(model), saved.groups)
    if "draws" in saved.groups["margins"]:  # format 2 kept a joint fit's errors as draws
        draws = saved.groups["margins"]["draws"].values
        found = Deviations.of_covariance(np.atleast_2d(np.cov(draws.T)))
        return MarginalFit(model, maximum, found, "joint fit")
    own = Deviations.from_groups(saved.groups)
    return MarginalFit(model, maximum, own, saved.settings.get("method", "jackknife"))
