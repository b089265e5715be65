"""The posterior of the margins."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.errors import listing
from bayes_br.inference.frozen import FrozenModel, spec_of
from bayes_br.inference.intervals import FIRST_DRAW, POSTERIOR
from bayes_br.inference.priors import Priors, priors_from_dict, priors_to_dict
from bayes_br.inference.sampling.compat import InferenceData, idata_from
from bayes_br.inference.sampling.diagnostics import Diagnostics
from bayes_br.inference.storage import Saved
from bayes_br.kernels.compile import Array
from bayes_br.kernels.gev.newton import HIGHEST_SHAPE, LOWEST_SHAPE
from bayes_br.margins.arrays import Coefficients
from bayes_br.margins.bayes.draws import PosteriorGevDraws, sampled_coefficients
from bayes_br.margins.bayes.pooling import COEFFICIENT_DIMS, SHARED_DIM
from bayes_br.margins.fitting.maximum import left_out_message
from bayes_br.margins.result import MarginalResult
from bayes_br.margins.spec import MarginalSpec
from bayes_br.margins.summary import named_coefficients, named_coords, summary_rows
from bayes_br.parallel import child_seeds

WITH_ERROR = "_with_error"
"""Ends the names of the coefficients that the likelihood sees: they carry the shared error."""


class MarginalPosterior(MarginalResult):
    """The posterior of GEV margins: what `MarginalModel.sample` returns.

    Estimates are posterior medians, and intervals are equal-tailed.

    Attributes
    ----------
    diagnostics : Diagnostics
        The worst R-hat and bulk ESS over the coefficients and the hierarchy's sds.
    priors : Priors or None
        Those in force. None for a joint model, whose `Posterior` has them.
    random_seed : int
        Reproduces the draws.
    model : MarginalModel or Model
        The one that you built: for the `margins` of another result, its `Model`.
    versions : dict
        Of the libraries that computed the result.

    Examples
    --------
    >>> simulated, margins = br.example_maxima(), br.Margins(pooling="partial")
    >>> post = br.MarginalModel(simulated, margins).sample(random_seed=1)  # doctest: +SKIP
    >>> post.return_level(100, sites={"lon": [-90.2], "lat": [35.1]})  # doctest: +SKIP
    """

    _title = "Posterior of GEV margins"

    def __init__(
        self,
        model: FrozenModel[Any],
        spec: MarginalSpec,
        groups: Mapping[str, xr.Dataset],
        *,
        diagnostics: Diagnostics,
        random_seed: int,
        priors: Priors | None = None,
        log_likelihood: bool = False,
    ) -> None:
        self._sampled = draws = PosteriorGevDraws(spec, groups["posterior"], random_seed)
        super().__init__(model, draws, "posterior", POSTERIOR, FIRST_DRAW + len(draws.chains.own))
        self.diagnostics = diagnostics
        self.priors = priors
        self.random_seed = random_seed
        self._groups = dict(groups)
        self._has_log_likelihood = log_likelihood

    @cached_property
    def idata(self) -> InferenceData:
        """What the installed PyMC returns, for ArviZ.

        It has `loc`, `scale` and `shape` (or `loc_coef` and so on) in the data's units, beside the
        variables of `MarginalModel.to_pymc`.
        """
        spec, sampled = self._spec, self._groups["posterior"]
        named = self._named.assign(sampled.data_vars).assign_attrs(sampled.attrs)
        times, sites = np.nonzero(~np.isnan(spec.values))
        coords = {
            "observation": np.arange(len(times)),
            "observed_time": ("observation", spec.maxima["time"].values[times]),
            "observed_site": ("observation", spec.maxima["site"].values[sites]),
        }
        observed = xr.Dataset({"maxima": ("observation", spec.values[times, sites])}, coords)
        groups = {**self._groups, "posterior": named, "observed_data": observed}
        if self._has_log_likelihood:
            groups["log_likelihood"] = xr.Dataset(
                {"maxima": (("chain", "draw", "observation"), self._log_likelihood())},
                {"chain": sampled["chain"], "draw": sampled["draw"], **coords},
            )
        return idata_from(groups)

    @property
    def converged(self) -> bool:
        """R-hat at most 1.01, bulk ESS at least 400, and no divergences."""
        return self.diagnostics.converged

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was left out, which shapes lie on a bound, and what went wrong in sampling."""
        return left_out_message(self._spec) + self._bound_message + self.diagnostics.problems

    @cached_property
    def _bound_message(self) -> tuple[str, ...]:
        """Shapes that are pressed against their prior's limits, or beyond those of `fit`."""
        if (part := self._spec.design.slices.get("shape")) is None:
            return ()
        given: Mapping[str, Any] = {} if self.priors is None else self.priors["shape"].parameters
        low, high = given.get("lower", LOWEST_SHAPE), given.get("upper", HIGHEST_SHAPE)
        shapes = self._sampled.chains.own[..., part.start]
        first, median, last = np.quantile(shapes, [0.25, 0.5, 0.75], 0)
        # A density that is highest at its bound has its median nearer to it than this.
        bound = np.minimum(median - low, high - median) < 0.8 * (last - first)
        if not bound.any():
            return ()
        return (
            f"In {bound.sum()} of {bound.size} GEVs the posterior of the shape lies on a bound "
            f"({low:g} or {high:g}) or past it, so their tails are unreliable, however narrow the "
            f"intervals: {listing(self._spec.named(bound))}. Check that the values are maxima with "
            "no cap, or pool the margins to steady the shape.",
        )

    def _to_saved(self) -> tuple[str, dict[str, Any], dict[str, xr.Dataset]]:
        settings = {
            "priors": None if self.priors is None else priors_to_dict(self.priors),
            "seed": self.random_seed,
            "loo": self._has_log_likelihood,
            "diagnostics": asdict(self.diagnostics),
        }
        return "marginal_posterior", settings, self._groups

    @cached_property
    def _named(self) -> xr.Dataset:
        """The draws in the data's units, with the trends of a hierarchy."""
        spec, sampled = self._spec, self._groups["posterior"]
        arrays, coords = named_coefficients(spec, self._sampled.chains), named_coords(spec)
        for name, terms in spec.design.terms.items():
            if terms.has_trend:
                coords[f"{name}_covariate"] = list(terms.trend_labels)
                arrays[f"{name}_trend"] = (*spec.group_dims, f"{name}_covariate"), self._trend(name)
        lead = sampled.sizes["chain"], sampled.sizes["draw"]
        return xr.Dataset(
            {
                name: (("chain", "draw", *dims), values.reshape(*lead, *values.shape[1:]))
                for name, (dims, values) in arrays.items()
            },
            {"chain": sampled["chain"], "draw": sampled["draw"], **coords},
        )

    def _trend(self, name: str) -> Array:
        j = self._spec.design.slices[name].start
        mean, sd = self._sampled.fields.each[j].slopes(*self._sampled.field_draws(j))
        rng = np.random.default_rng(child_seeds(self.random_seed, j + 1, "trend")[j])
        slopes = mean + sd * rng.standard_normal(mean.shape)
        slopes *= self._spec.spread[:, :1] if name == "loc" else 1.0
        return slopes if self._spec.by_month else slopes[:, 0]

    def _further_rows(self, prob: float) -> list[pd.DataFrame]:
        trends = [name for name in self._named if str(name).endswith("_trend")]
        sampled = self._groups["posterior"]
        shared = self._named[trends].assign(sampled[sd_names(sampled)].data_vars)
        tables = []
        for name, variable in shared.data_vars.items():
            draws = variable.values.reshape(-1, *variable.shape[2:])
            labels = {str(dim): variable[dim].values.tolist() for dim in variable.dims[2:]}
            found = POSTERIOR(np.concatenate([draws[:FIRST_DRAW], draws]), prob, np.asarray)
            tables.append(summary_rows(str(name), labels, found))
        return tables

    def _facts(self) -> dict[str, object]:
        return {"draws": f"{len(self._sampled.chains.own)}: {self.diagnostics}"}

    def _log_likelihood(self) -> Array:
        spec, sampled = self._spec, self._groups["posterior"]
        suffix = WITH_ERROR if f"coefficients{WITH_ERROR}" in sampled else ""
        seen, shared = sampled_coefficients(sampled, suffix)
        present = ~np.isnan(spec.values)
        densities = np.empty((len(seen), present.sum()))
        width = max(200_000 // present.size, 1)
        for start in range(0, len(seen), width):
            part = slice(start, start + width)
            gev = spec.gev(Coefficients(seen[part], shared[part]), spec.rows)
            densities[part] = spec.log_density(gev)[:, present]
        return densities.reshape(sampled.sizes["chain"], sampled.sizes["draw"], -1)


def sd_names(posterior: xr.Dataset) -> list[str]:
    """The variables that are standard deviations of a hierarchy."""
    return [str(name) for name in posterior if str(name).endswith("_sd")]


def surface_draws(spec: MarginalSpec, draws: Array) -> xr.Dataset:
    """The group `posterior` for (chain, draw, size) draws of a `TrendSurface`'s coefficients."""
    coords = {"chain": np.arange(draws.shape[0]), "draw": np.arange(draws.shape[1])}
    return xr.Dataset(coefficient_variables(spec.split(draws)), coords)


def coefficient_variables(draws: Coefficients, suffix: str = "") -> dict[str, Any]:
    """The variables of a group `posterior` for (chain, draw, ...) coefficients."""
    variables: dict[str, Any] = {
        f"coefficients{suffix}": (("chain", "draw", *COEFFICIENT_DIMS), draws.own)
    }
    if draws.shared.size:
        variables[f"shared_coefficients{suffix}"] = ("chain", "draw", SHARED_DIM), draws.shared
    return variables


def restore_marginal_posterior(model: FrozenModel[MarginalSpec], saved: Saved) -> MarginalPosterior:
    """A saved result of the kind "marginal_posterior"."""
    settings = saved.settings
    return MarginalPosterior(
        model,
        spec_of(model),
        {name: group for name, group in saved.groups.items() if name != "maxima"},
        diagnostics=Diagnostics(**settings["diagnostics"]),
        random_seed=int(settings["seed"]),
        priors=priors_from_dict(settings["priors"]) if settings["priors"] else None,
        log_likelihood=bool(settings["loo"]),
    )
