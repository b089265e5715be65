"""The two-step fit as a result, with sandwich intervals."""

from concurrent.futures import Executor
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayes_br.dependence.fitting.result import TwoStepResult
from bayes_br.dependence.resampling.bootstrap import Bootstrap, run_bootstrap
from bayes_br.inference.display import Card
from bayes_br.inference.quantity import Estimates, Quantity
from bayes_br.kernels.compile import Array
from bayes_br.parallel import RandomSeed, resolve_seed

_TOO_NARROW = (
    "These sandwich intervals treat the margins as known, so they leave out the margins' "
    "uncertainty and are too narrow. Report those of .bootstrap() or Model.sample()."
)


class Fit(TwoStepResult):
    """The margins, and then the maximum of the pairwise likelihood, from `Model.fit`.

    Intervals come from the sandwich matrix H^-1 J H^-1, where H is the negative Hessian and J the
    sum over times of the squared scores. They leave out the uncertainty of fitted margins.

    Attributes
    ----------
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

    _method = "sandwich"

    @property
    def loglik(self) -> float:
        """The pairwise log-likelihood at its maximum, on Frechet margins."""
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
        run = run_bootstrap(
            self._two_step,
            n,
            kind,
            resolve_seed(random_seed),
            executor=executor,
            progressbar=progressbar,
        )
        return Bootstrap(self.model, run)

    def _estimate(self, quantity: Quantity, prob: float) -> Estimates:
        """The delta method, by central differences along the axes of the sandwich matrix."""
        psi, free = self._two_step.psi, self._two_step.free
        centre, free_centre = quantity.of(np.stack([psi, free.psi]))
        sd = np.full(len(centre), np.nan if len(psi) else 0.0)
        if len(psi) and not free.is_singular:
            variances, axes = np.linalg.eigh(free.sandwich)
            step = 1.0 if quantity.simulated else 1e-4
            moves = step * (axes * np.sqrt(np.maximum(variances, 0))).T
            slopes = (quantity.of(psi + moves) - quantity.of(psi - moves)) / (2 * step)
            sd = np.linalg.norm(slopes, axis=0)
        back, reach = quantity.back, ndtri((1 + prob) / 2) * sd
        natural_sd = (back(centre) - back(centre - 1e-6 * sd)) / 1e-6
        lower = back(np.minimum(free_centre - reach, centre))
        upper = back(np.maximum(free_centre + reach, centre))
        return Estimates(back(centre), natural_sd, lower, upper)

    def _centre(self) -> Array:
        return self._two_step.psi

    def _to_saved(self) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
        return "fit", *self._two_step.to_saved()

    def _card(self) -> Card:
        facts = {"log-likelihood": f"{self.loglik:,.1f}", "CLIC": f"{self.clic:,.1f}"}
        notes = [] if self._spec.margins == "frechet" else [_TOO_NARROW]
        return self._describe("Maximum pairwise likelihood fit", facts, *notes)
