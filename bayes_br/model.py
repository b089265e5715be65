"""`Model`: a thin front on the frequentist and the Bayesian halves."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayes_br.errors import DataError
from bayes_br.frequentist.bootstrap import Bootstrap
from bayes_br.frequentist.fit import Fit
from bayes_br.frequentist.joint import trend_surface
from bayes_br.frequentist.step_one import fit_step_one
from bayes_br.frequentist.two_step import fit_two_step, objective_of, simulator_at
from bayes_br.kernels.compile import Array
from bayes_br.parallel import RandomSeed, child_seeds, resolve_seed
from bayes_br.results.display import Card, Displayed
from bayes_br.spec.default_priors import default_priors
from bayes_br.spec.dependence import DependenceSpec
from bayes_br.spec.priors import Priors

if TYPE_CHECKING:  # PyMC loads only when a Bayesian method is called
    import pymc as pm

    from bayes_br.bayes.posterior import Posterior


class Model(DependenceSpec, Displayed):
    """GEV margins and a max-stable field at each time, fitted by pairwise likelihood.

    The likelihood is the sum, over times t and pairs of sites (i, j), of
    weight_ij log f(z_ti, z_tj), where z is the data on Frechet margins. A model only checks and
    stores what it is given; `fit`, `to_pymc` and `sample` do the work.

    Parameters
    ----------
    maxima
        A DataArray of (time, site), or a grid. NaN is missing.
    dependence
        A family, such as `BrownResnick(range="~ enso")`.
    covariates
        Series by name, which are aligned by date. Coordinates along time, `month` and `year`
        need not be given.
    margins
        A `Margins`; "frechet" if the data are on standard Frechet margins; or "ranks".
    max_distance
        Use pairs of sites up to this far apart, in the units of `x` and `y` (km where they are
        projected). The default gives about 20 neighbours a site, and `inf` takes all pairs.
    neighbours
        On a grid, use pairs within sqrt(2) times this many steps instead: the paper's c.
    weights
        A weight for each pair: a function of distance, or a symmetric site-by-site table.
    crs
        The projection of `lon` and `lat`, in any form that pyproj takes.

    Examples
    --------
    >>> maxima = br.example_maxima().isel(site=slice(30))
    >>> model = br.Model(maxima, br.BrownResnick("~ cyclic(month, 4)"), neighbours=2)
    >>> model.fit().range(month=[2, 8])["estimate"].dims
    ('month',)
    """

    def fit(self) -> Fit:
        """Fit the margins, and then the dependence by maximum pairwise likelihood."""
        return Fit(fit_two_step(self))

    def loglik(self, **values: Any) -> float:
        """The pairwise log-likelihood at given numbers, on the Frechet margins of `fit`.

        Give each estimated parameter as `summary` names it: `smoothness=1.2` if it is constant,
        and a vector such as `range_coef=[...]` if it has covariates.
        """
        return objective_of(self, fit_step_one(self).log_frechet).value(self._psi_of(values))

    def simulate(self, *, random_seed: RandomSeed = None, **values: Any) -> xr.DataArray:
        """One record on Frechet margins, at the data's sites and covariates, for given numbers.

        The numbers are named as for `loglik`. This is the way to data with a known truth, for a
        study of power or of coverage.
        """
        rng = np.random.default_rng(child_seeds(resolve_seed(random_seed), 1, "fields")[0])
        log_z = simulator_at(self, self._psi_of(values), self.parameters.basis).draw(rng)[0]
        return self.on_frechet_margins(log_z).assign_attrs(simulated=1)

    @property
    def priors(self) -> Priors:
        """The default priors, as a table. `priors=` replaces any of them by name."""
        return default_priors(self)

    @property
    def n_margin_coefficients(self) -> int:
        """The length of `margin_coefficients` in a joint model."""
        return trend_surface(self).size

    def to_pymc(
        self,
        *,
        calibration: str | Bootstrap = "bootstrap",
        priors: Mapping[str, Any] | None = None,
        joint: bool = False,
        random_seed: RandomSeed = None,
        executor: Executor | None = None,
        progressbar: bool = True,
    ) -> "pm.Model":
        """A plain PyMC model: the priors, and the calibrated likelihood as a Potential.

        The arguments are those of `sample`.
        """
        from bayes_br.bayes.builder import build_model, prepare

        run: dict[str, Any] = {"executor": executor, "progressbar": progressbar}
        return build_model(*prepare(self, calibration, priors, joint, random_seed, **run))

    def sample(
        self,
        draws: int | None = None,
        *,
        calibration: str | Bootstrap = "bootstrap",
        priors: Mapping[str, Any] | None = None,
        joint: bool = False,
        method: str = "nuts",
        random_seed: RandomSeed = None,
        executor: Executor | None = None,
        progressbar: bool = True,
        **keywords: Any,
    ) -> "Posterior":
        """Draw from the calibrated posterior.

        Parameters
        ----------
        draws
            For each of the four chains of NUTS, 1,000 by default; in all for "laplace", 2,000.
        calibration
            Where the likelihood takes its width and centre from: "bootstrap" runs 200 parametric
            replicates, and a `Bootstrap` of this model is used as it is. "sandwich" leaves out
            the margins' uncertainty, and "none" is far too sure of itself.
        priors
            Replacements by name for those in `Model.priors`. `{"range_effects": "smooth"}` learns
            the roughness of the range's splines.
        joint
            Estimate trend surfaces for the margins together with the dependence. This needs
            `Margins(pooling="complete")`.
        method
            "nuts", or "laplace" for a fast normal approximation, corrected by Pareto-smoothed
            importance sampling.
        executor
            Runs the bootstrap's replicates, as in `Fit.bootstrap`.
        **keywords
            Handed to `pymc.sample`, such as `tune`, `chains` or `nuts_sampler="pymc"`.
        """
        from bayes_br.bayes.posterior import sample_posterior

        run: dict[str, Any] = {"executor": executor, "progressbar": progressbar}
        return sample_posterior(
            self, draws, calibration, priors, joint, method, keywords, random_seed, **run
        )

    def sample_prior_predictive(
        self,
        draws: int = 100,
        *,
        priors: Mapping[str, Any] | None = None,
        random_seed: RandomSeed = None,
    ) -> Any:
        """Parameters from the priors, and a whole record of fields for each draw.

        The result has the groups `prior`, `prior_predictive` and `observed_data`, for ArviZ and
        `predictive_check`. The margins are the fitted ones.
        """
        from bayes_br.bayes.predictive import prior_predictive

        return prior_predictive(self, draws, priors, random_seed)

    def potential(
        self,
        name: str,
        *,
        calibration: str | Bootstrap,
        random_seed: RandomSeed = None,
        executor: Executor | None = None,
        progressbar: bool = True,
        **variables: Any,
    ) -> Any:
        """Add the calibrated likelihood, over your own variables, to the PyMC model in context.

        Name the variables either as `summary` does (`range` or `range_coef`, `smoothness`, `ratio`,
        `angle`, `dof`) or as `Model.priors` does. With `margin_coefficients`, the Potential is
        that of `joint=True`.
        """
        from bayes_br.bayes.potential import add_potential

        run: dict[str, Any] = {"executor": executor, "progressbar": progressbar}
        return add_potential(self, name, calibration, variables, random_seed, **run)

    def _psi_of(self, values: Mapping[str, Any]) -> Array:
        for name, value in values.items():
            if name in self.parameters.blocks:
                self.dependence.check_value(name, value)
            elif isinstance(value, str) or not np.isfinite(value).all():
                raise DataError(f"{name} must be finite numbers, not {value!r}.")
        return self.parameters.from_reported(values)

    def _card(self) -> Card:
        return Card("Model", {**self.describe(), "parameters": self.parameters.size})
