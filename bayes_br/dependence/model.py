"""`Model`, from which both the frequentist and the Bayesian fits start."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bayes_br.data.layout import as_maxima
from bayes_br.data.screening import warn_unless_extremes
from bayes_br.dependence.bayes.priors import chosen_priors
from bayes_br.dependence.families import Family
from bayes_br.dependence.families.base import has_nugget
from bayes_br.dependence.fit import Fit
from bayes_br.dependence.fitting.joint import fit_jointly, trend_surface
from bayes_br.dependence.fitting.step_one import fit_step_one
from bayes_br.dependence.fitting.two_step import fit_two_step, objective_of, simulator_at
from bayes_br.dependence.pairs import Pairs, select_pairs
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import DataError, check_choice
from bayes_br.inference.display import Card, Displayed
from bayes_br.inference.frozen import FrozenModel, spec_of
from bayes_br.inference.priors import Priors
from bayes_br.kernels.compile import Array
from bayes_br.margins.description import DEFAULT_MARGINS, Margins
from bayes_br.parallel import RandomSeed, Workers, generator_for, resolve_seed

if TYPE_CHECKING:  # PyMC loads only when a Bayesian method is called
    import pymc as pm

    from bayes_br.dependence.bayes.calibration import Calibrator
    from bayes_br.dependence.bayes.posterior import Posterior


class Model(FrozenModel[DependenceSpec], Displayed):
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
        A weight for each pair: a function of distance, a symmetric site-by-site table, or a
        vector for the pairs (1, 2), (1, 3), ..., (2, 3), ..., as R's `fitmaxstab` takes.
    crs
        The projection of `lon` and `lat`, in any form that pyproj takes.
    threshold
        A probability, below which a value counts only as being below it. It is that of the margins
        by default. With either, the data may be a daily series, and the model is then of single
        events.

    Examples
    --------
    >>> maxima = br.example_maxima().isel(site=slice(30))
    >>> model = br.Model(maxima, br.BrownResnick("~ cyclic(month, 4)"), neighbours=2)
    >>> model.fit().range(month=[2, 8])["estimate"].dims
    ('month',)
    """

    def __init__(
        self,
        maxima: Any,
        dependence: Family,
        *,
        covariates: Mapping[str, Any] | None = None,
        margins: Margins | str = DEFAULT_MARGINS,
        max_distance: float | None = None,
        neighbours: int | None = None,
        weights: Any = None,
        crs: Any = None,
        threshold: float | None = None,
    ) -> None:
        if not isinstance(dependence, Family):
            raise DataError(
                f"dependence must be a family, such as br.BrownResnick(), not {dependence!r}."
            )
        is_tail = threshold is not None or getattr(margins, "threshold", None) is not None
        options = {"covariates": covariates, "crs": crs, "apart": not has_nugget(dependence)}
        maxima = as_maxima(maxima, may_be_daily=is_tail, **options)
        warn_unless_extremes(maxima, is_tail)
        pairs = select_pairs(
            maxima, max_distance=max_distance, neighbours=neighbours, weights=weights
        )
        super().__init__(DependenceSpec(maxima, dependence, margins, pairs, threshold))

    @property
    def maxima(self) -> xr.DataArray:
        """The data as (time, site), with `x`, `y` and the covariates as coordinates. Read-only."""
        return spec_of(self).maxima

    @property
    def dependence(self) -> Family:
        """The family, as it was given."""
        return spec_of(self).dependence

    @property
    def margins(self) -> Margins | str:
        """A `Margins`, "frechet" or "ranks", as it was given."""
        return spec_of(self).margins

    @property
    def threshold(self) -> float | None:
        """The probability below which the pairwise likelihood is censored, if it is."""
        return spec_of(self).threshold

    @property
    def pairs(self) -> Pairs:
        """The pairs of sites in the likelihood."""
        return spec_of(self).pairs

    @property
    def covariate_names(self) -> tuple[str, ...]:
        """The covariates that the dependence uses."""
        return spec_of(self).covariate_names

    @property
    def knots(self) -> dict[str, Array]:
        """The knots of each covariate in a spline, the range's where formulas differ."""
        designs = [one.design for one in reversed(spec_of(self).parameters.regressions.values())]
        return {name: at.copy() for design in designs for name, at in design.knots.items()}

    @property
    def priors(self) -> Priors:
        """The default priors, as a table. `priors=` replaces any of them by name."""
        return chosen_priors(spec_of(self))

    @property
    def n_margin_coefficients(self) -> int:
        """The length of `margin_coefficients` in a joint model."""
        return trend_surface(spec_of(self)).size

    def design(self, parameter: str = "range") -> pd.DataFrame:
        """The design matrix of a parameter's formula, with a row for each time.

        Its product with `range_coef` is the log range, and likewise for the other parameters.

        Examples
        --------
        >>> family = br.BrownResnick("~ spline(enso, 3)")
        >>> model = br.Model(br.example_maxima().isel(site=slice(12)), family)
        >>> model.design().shape
        (444, 3)
        """
        design, index = spec_of(self).design_of(parameter), spec_of(self).times.index
        return pd.DataFrame(design.matrix, index=index, columns=design.labels, copy=True)

    def penalties(self, parameter: str = "range") -> dict[str, Array]:
        """For each covariate in a spline, the matrix S that measures the spline's roughness.

        With e the parameter's effects, such as `range_effects`, e' S e is the mean squared second
        derivative in that covariate, which is measured in its standard deviations.

        Examples
        --------
        >>> family = br.BrownResnick("~ spline(enso, 3)")
        >>> model = br.Model(br.example_maxima().isel(site=slice(12)), family)
        >>> model.penalties()["enso"].shape
        (2, 2)
        """
        return spec_of(self).penalties(parameter)

    def loglik(self, **values: Any) -> float:
        """The pairwise log-likelihood at given numbers, on the Frechet margins of `fit`.

        Give each estimated parameter as `summary` names it: `smoothness=1.2` if it is constant,
        and a vector such as `range_coef=[...]` if it has covariates.

        Examples
        --------
        >>> model = br.Model(br.example_maxima().isel(site=slice(12)), br.BrownResnick())
        >>> model.loglik(range=100, smoothness=1) < model.fit().loglik
        True
        """
        spec = spec_of(self)
        psi = spec.parameters.from_numbers(values)
        return objective_of(spec, fit_step_one(spec).log_frechet).value(psi)

    def simulate(self, *, random_seed: RandomSeed = None, **values: Any) -> xr.DataArray:
        """One record on Frechet margins, at the data's sites and covariates, for given numbers.

        The numbers are named as for `loglik`. This is the way to data with a known truth, for a
        study of power or of coverage.

        Examples
        --------
        >>> model = br.Model(br.example_maxima().isel(site=slice(12)), br.BrownResnick())
        >>> model.simulate(range=100, smoothness=1, random_seed=1).shape
        (444, 12)
        """
        spec = spec_of(self)
        simulator = simulator_at(spec, spec.parameters.from_numbers(values))
        log_z = simulator.draw(generator_for(random_seed, "fields"))[0]
        return spec.on_frechet_margins(log_z).assign_attrs(simulated=1)

    def fit(self, *, joint: bool = False) -> Fit:
        """Fit the margins, and then the dependence by maximum pairwise likelihood.

        Parameters
        ----------
        joint
            Fit trend surfaces for the margins together with the dependence, by one pairwise
            likelihood. This needs `Margins(pooling="complete")`.

        Examples
        --------
        >>> model = br.Model(br.example_maxima().isel(site=slice(12)), br.BrownResnick())
        >>> model.fit().converged
        True
        """
        check_choice("joint", joint, (False, True))
        return Fit(self, (fit_jointly if joint else fit_two_step)(spec_of(self)))

    def to_pymc(
        self,
        *,
        calibration: "Calibrator" = "auto",
        priors: Mapping[str, Any] | None = None,
        joint: bool = False,
        exact: bool = True,
        random_seed: RandomSeed = None,
        executor: Executor | None = None,
        progressbar: bool = True,
    ) -> "pm.Model":
        """A plain PyMC model: the priors, and the calibrated likelihood as a Potential.

        The arguments are those of `sample`, but the likelihood is exact by default. With
        `exact=False` sampling is much faster: a cubic expansion stands in within the region where
        it has been checked to agree, and the likelihood itself is used beyond.

        Without a `random_seed`, the calibration takes 0, so the same call gives the same model.
        `posterior_from` turns its draws into a `Posterior`.

        Examples
        --------
        >>> model = br.Model(br.example_maxima().isel(site=slice(12)), br.BrownResnick())
        >>> model.to_pymc(random_seed=1, progressbar=False).free_RVs
        [range, smoothness]
        """
        from bayes_br.dependence.bayes.builder import build_model

        workers = Workers(executor, progressbar)
        return build_model(spec_of(self), calibration, priors, joint, exact, random_seed, workers)

    def sample(
        self,
        draws: int | None = None,
        *,
        calibration: "Calibrator" = "auto",
        priors: Mapping[str, Any] | None = None,
        joint: bool = False,
        method: str = "nuts",
        exact: bool = False,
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
            Where the likelihood takes its width and centre from. "auto" takes the width from a
            jackknife over years, and the centre from 50 parametric replicates; give
            `(bootstrap, jackknife)` to use results that you have run. "jackknife", or a
            `Jackknife`, simulates nothing. "bootstrap" runs 200 parametric replicates, and like
            such a `Bootstrap` it trusts the model. "sandwich" leaves out the margins'
            uncertainty, and "none" is far too sure of itself.
        priors
            Replacements by name for those in `Model.priors`. `{"range_effects": "smooth"}` learns
            the roughness of the range's splines.
        joint
            Estimate trend surfaces for the margins together with the dependence. This needs
            `Margins(pooling="complete")`.
        method
            "nuts", or "laplace" for a fast normal approximation, corrected by Pareto-smoothed
            importance sampling.
        exact
            Evaluate the likelihood itself at every step. By default a cubic expansion stands in,
            which takes the same time for any amount of data. `diagnostics.expansion_error` is its
            error at the posterior's own draws; if that is too large, they are drawn again exactly.
        executor
            Runs the refits, as in `Fit.bootstrap`.
        **keywords
            Handed to `pymc.sample`, such as `tune`, `chains` or `nuts_sampler="pymc"`.

        Examples
        --------
        >>> model = br.Model(br.example_maxima().isel(site=slice(12)), br.BrownResnick())
        >>> post = model.sample(random_seed=1)  # doctest: +SKIP
        """
        from bayes_br.dependence.bayes.sampling import Request, sample_posterior

        seed, workers = resolve_seed(random_seed), Workers(executor, progressbar)
        request = Request(draws, method, exact, seed, workers, keywords)
        return sample_posterior(self, request, calibration, priors, joint)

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

        Examples
        --------
        >>> model = br.Model(br.example_maxima().isel(site=slice(12)), br.BrownResnick())
        >>> model.sample_prior_predictive(5, random_seed=1)["prior_predictive"]["maxima"].shape
        (1, 5, 444, 12)
        """
        from bayes_br.dependence.bayes.predictive import prior_predictive

        return prior_predictive(spec_of(self), draws, priors, random_seed)

    def potential(
        self,
        name: str,
        *,
        calibration: "Calibrator",
        exact: bool = True,
        random_seed: RandomSeed = None,
        executor: Executor | None = None,
        progressbar: bool = True,
        **variables: Any,
    ) -> Any:
        """Add the calibrated likelihood, over your own variables, to the PyMC model in context.

        Name the variables either as `summary` does (`range` or `range_coef`, `smoothness`, `ratio`,
        `angle`, `dof`) or as `Model.priors` does. With `margin_coefficients`, the Potential is
        that of `joint=True`. `exact` and `random_seed` are as in `to_pymc`.

        The Potential is -inf outside a parameter's bounds. For several models whose data share
        years, use `joint_potential`.

        Examples
        --------
        >>> import pymc as pm
        >>> model = br.Model(br.example_maxima().isel(site=slice(12)), br.BrownResnick())
        >>> boot = model.fit().bootstrap(50, random_seed=1, progressbar=False)
        >>> with pm.Model():
        ...     own = {"range": pm.Gamma("rho", 2, 0.01), "smoothness": pm.Uniform("alpha", 0, 2)}
        ...     term = model.potential("pairwise", calibration=boot, **own)
        """
        from bayes_br.dependence.bayes.potential import add_potential

        spec, workers = spec_of(self), Workers(executor, progressbar)
        return add_potential(spec, name, variables, calibration, exact, random_seed, workers)

    def posterior_from(
        self, idata: Any, *, log_likelihood: Any = None, **names: Any
    ) -> "Posterior":
        """A `Posterior` from your own draws, for ranges, findings, risk, figures and saving.

        Parameters
        ----------
        idata
            What `pm.sample` returned for `to_pymc()`, or for a model of your own around
            `potential` or `joint_potential`.
        log_likelihood
            The name of a `pm.Deterministic` of the Potential, to keep it for `az.psense`.
        **names
            The keywords of `potential`, each with the name of your variable. One that you leave
            out is looked for under our name. For a part or a function of a variable, give a
            DataArray of its draws; and for one that you held fixed, its numbers.

        Examples
        --------
        >>> post = model.posterior_from(idata, range="rho", smoothness="alpha")  # doctest: +SKIP
        """
        from bayes_br.dependence.bayes.own_draws import posterior_from

        return posterior_from(self, idata, names, log_likelihood)

    def __card__(self) -> Card:
        return Card(
            "Model", {**spec_of(self).describe(), "parameters": spec_of(self).parameters.size}
        )
