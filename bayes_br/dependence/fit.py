"""The maximum of the pairwise likelihood as a result, with sandwich intervals."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from typing import Any

import xarray as xr

from bayes_br.dependence.ensembles import UNPAIRED, delta_ensemble, drawn_ensemble
from bayes_br.dependence.fitting.two_step import TwoStep
from bayes_br.dependence.resampling.bootstrap import Bootstrap, run_bootstrap
from bayes_br.dependence.resampling.jackknife import Jackknife, run_jackknife, year_deviations
from bayes_br.dependence.result import Result
from bayes_br.dependence.spec import DependenceModel
from bayes_br.inference.deviations import Deviations
from bayes_br.inference.display import Card
from bayes_br.inference.ensemble import Ensemble
from bayes_br.kernels.compile import Array
from bayes_br.parallel import RandomSeed, Workers, resolve_seed

_TOO_NARROW = (
    "These sandwich intervals treat the margins as known, so they leave out the margins' "
    "uncertainty and are too narrow. Report those of .jackknife() or Model.sample()."
)


class Fit(Result):
    """The margins, and then the maximum of the pairwise likelihood, from `Model.fit`.

    Intervals come from the sandwich matrix H^-1 J H^-1, where H is the negative Hessian and J the
    sum over times of the squared scores. They leave out the uncertainty of fitted margins, unless
    the fit is joint. So for questions in the data's units it runs a jackknife, once.

    Attributes
    ----------
    auto_backtest : bool
        Set it to False to ask about risk without the quick `backtest`.
    model : Model
        With its data.
    warnings : tuple of str
        Every warning that the work gave.
    versions : dict
        Of the libraries that computed the result.

    Examples
    --------
    >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
    >>> fit = br.Model(fields, br.BrownResnick(), margins="frechet").fit()
    >>> fit.converged, list(fit.extremal_coefficient([1, 2]))
    (True, ['estimate', 'lower', 'upper'])
    """

    def __init__(self, model: DependenceModel, two_step: TwoStep) -> None:
        ensemble = delta_ensemble(two_step, "sandwich", two_step.free.sandwich)
        super().__init__(model, two_step.step_one, ensemble, two_step.warnings)
        self._two_step = two_step

    @property
    def loglik(self) -> float:
        """The highest pairwise log-likelihood: on Frechet margins, or if joint on the data's."""
        return self._two_step.loglik

    @property
    def clic(self) -> float:
        """-2 loglik + 2 tr(J H^-1). With fitted margins it favours rich models: use `compare`."""
        return self._two_step.clic

    @property
    def converged(self) -> bool:
        """False if the search ended on a plateau. One that finds no maximum raises instead."""
        return not self._two_step.free.is_singular

    @property
    def frechet(self) -> xr.DataArray:
        """The data on standard Frechet margins."""
        return self._spec.on_frechet_margins(self._two_step.step_one.log_frechet)

    def bootstrap(
        self,
        n: int = 200,
        *,
        kind: str = "parametric",
        random_seed: RandomSeed = None,
        executor: Executor | None = None,
        progressbar: bool = True,
    ) -> Bootstrap:
        """Refit the margins and the dependence to `n` new data sets.

        Parameters
        ----------
        kind
            "parametric" simulates from this fit, with the data's covariates and gaps. "years"
            resamples whole years, and so does not rely on the model being right.
        random_seed
            One seed gives one result, whatever the executor.
        executor
            Any `concurrent.futures.Executor` or Dask client; by default, this machine's cores.

        Examples
        --------
        >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
        >>> br.Model(fields, br.BrownResnick()).fit().bootstrap(20, progressbar=False).n
        20
        """
        seed, workers = resolve_seed(random_seed), Workers(executor, progressbar)
        return Bootstrap(self.model, run_bootstrap(self._two_step, n, kind, seed, workers))

    def jackknife(self, *, executor: Executor | None = None, progressbar: bool = True) -> Jackknife:
        """Refit the margins and the dependence without each year in turn.

        It simulates nothing, so its intervals hold where the model is not quite right. It needs at
        least 10 years, or 11 with a GEV for each site and month.

        Parameters
        ----------
        executor
            Any `concurrent.futures.Executor` or Dask client; by default, this machine's cores.

        Examples
        --------
        >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
        >>> br.Model(fields, br.BrownResnick()).fit().jackknife(progressbar=False).n
        60
        """
        return Jackknife(self.model, run_jackknife(self._two_step, Workers(executor, progressbar)))

    @cached_property
    def _deviations(self) -> Deviations:
        return Deviations.of_covariance(self._two_step.free.sandwich)

    @cached_property
    def _drawn(self) -> Ensemble:
        return drawn_ensemble(self._two_step, "sandwich", self._two_step.vector, self._deviations)

    def _margin_deviations(self) -> Deviations | None:
        return self._deviations[self._spec.parameters.size :] if self._two_step.is_joint else None

    def _paired(self) -> tuple[Ensemble, Array | None]:
        """The sandwich does not see how the margins' error moves the dependence."""
        fit = self._two_step
        if fit.is_joint:
            return self._drawn, None
        if (years := year_deviations(fit)) is None:
            return replace(self._drawn, details=UNPAIRED), None
        about_the_fit = replace(years, bias=0 * years.bias)
        return drawn_ensemble(fit, "jackknife", fit.psi, about_the_fit), None

    def _to_saved(self) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
        return "fit", *self._two_step.to_saved()

    def __card__(self) -> Card:
        facts = {"log-likelihood": f"{self.loglik:,.1f}", "CLIC": f"{self.clic:,.1f}"}
        joint = self._two_step.is_joint
        notes = [] if joint or self._spec.margins == "frechet" else [_TOO_NARROW]
        title = "Joint maximum" if joint else "Maximum"
        return self._describe(f"{title} pairwise likelihood fit", facts, *notes)
