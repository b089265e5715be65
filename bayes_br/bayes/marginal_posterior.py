"""The posterior of the margins."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.bayes.compat import InferenceData, idata_from
from bayes_br.bayes.marginal_pooling import COEFFICIENT_DIMS
from bayes_br.bayes.sampling import Diagnostics, diagnose
from bayes_br.errors import warn
from bayes_br.files import PathLike
from bayes_br.frequentist.marginal_fit import left_out_message
from bayes_br.frequentist.marginal_levels import level_of_largest
from bayes_br.frequentist.marginal_result import MarginalResult, interval_ends, summary_rows
from bayes_br.kernels.compile import Array
from bayes_br.kernels.gev import log_density
from bayes_br.parallel import child_seeds
from bayes_br.results.storage import Saved
from bayes_br.spec.margin_field import Fields, points_of
from bayes_br.spec.margin_report import reported, reported_coords
from bayes_br.spec.marginal import MarginalSpec
from bayes_br.spec.priors import Priors


class MarginalPosterior(MarginalResult):
    """The posterior of GEV margins: what `MarginalModel.sample` returns.

    Estimates are posterior medians, and intervals are equal-tailed.

    Attributes
    ----------
    idata
        What PyMC returns, for ArviZ: `loc`, `scale` and `shape` (or `loc_coef` and so on) in the
        data's units, beside the variables of `MarginalModel.to_pymc`.
    params
        `loc`, `scale` and `shape` at the median coefficients.
    priors, random_seed
        Those of the run.
    converged
        Whether R-hat is at most 1.01, bulk ESS is at least 400, and nothing diverged.

    Examples
    --------
    >>> margins = br.Margins(pooling="partial")
    >>> post = br.MarginalModel(maxima, margins).sample(random_seed=1)  # doctest: +SKIP
    >>> post.return_level(100, sites={"lon": [-90.2], "lat": [35.1]})  # doctest: +SKIP
    """

    _title = "Posterior of GEV margins"

    def __init__(
        self,
        model: MarginalSpec,
        groups: Mapping[str, xr.Dataset],
        priors: Priors | None = None,
        random_seed: int = 0,
        log_likelihood: bool = False,
    ) -> None:
        self.model = model
        self.priors = priors
        self.random_seed = random_seed
        self._groups = dict(groups)
        self._has_log_likelihood = log_likelihood

    @classmethod
    def from_draws(cls, spec: MarginalSpec, draws: Array) -> "MarginalPosterior":
        """Wrap (chain, draw, size) draws of a `TrendSurface`'s coefficients."""
        chains, n = draws.shape[:2]
        blocks = np.reshape(draws, (chains, n, *spec.coefficient_shape))
        posterior = xr.Dataset(
            {"coefficients": (("chain", "draw", *COEFFICIENT_DIMS), blocks)},
            coords={"chain": np.arange(chains), "draw": np.arange(n)},
        )
        return cls(spec, {"posterior": posterior})

    @classmethod
    def from_saved(cls, spec: MarginalSpec, saved: Saved) -> "MarginalPosterior":
        """The inverse of `save`."""
        settings = saved.settings
        groups = {name: group for name, group in saved.groups.items() if name != "maxima"}
        priors = Priors.from_dict(settings["priors"]) if settings["priors"] else None
        posterior = cls(spec, groups, priors, int(settings["seed"]), bool(settings["loo"]))
        posterior.diagnostics = Diagnostics(**settings["diagnostics"])
        return posterior

    def save(self, path: PathLike) -> None:
        """Write the data, the model and the draws to one NetCDF file, for `br.load`."""
        settings = {
            "priors": self.priors and self.priors.to_dict(),
            "seed": self.random_seed,
            "loo": self._has_log_likelihood,
            "diagnostics": asdict(self.diagnostics),
        }
        self._save(path, "marginal_posterior", settings, self._groups)

    @cached_property
    def idata(self) -> InferenceData:
        spec, sampled = self.model, self._groups["posterior"]
        named = self._reported.assign(sampled.data_vars).assign_attrs(sampled.attrs)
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

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """The worst R-hat and bulk ESS over the coefficients and the hierarchy's sds."""
        groups = {
            **self._groups,
            "posterior": self._groups["posterior"][["coefficients", *self._sd_names]],
        }
        return diagnose(idata_from(groups))

    @property
    def converged(self) -> bool:
        return self.diagnostics.converged

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was left out, and what went wrong in sampling."""
        return left_out_message(self.model) + self.diagnostics.problems

    @cached_property
    def _draws(self) -> Array:
        spec = self.model
        used = spec.used.any(axis=1, keepdims=True) if spec.is_surface else spec.used
        return np.where(np.expand_dims(used, -1), self._flat("coefficients"), np.nan)

    @cached_property
    def _coefficients(self) -> Array:  # type: ignore[override]
        return np.median(self._draws, axis=0)

    @cached_property
    def _fields(self) -> Fields:
        return Fields(self.model)

    @property
    def _sd_names(self) -> list[str]:
        return [str(name) for name in self._groups["posterior"] if str(name).endswith("_sd")]

    @cached_property
    def _reported(self) -> xr.Dataset:
        """The draws in the data's units, with the trends of a hierarchy."""
        spec, sampled = self.model, self._groups["posterior"]
        arrays, coords = reported(spec, self._draws), reported_coords(spec)
        for name, terms in spec.design.terms.items():
            if terms.has_trend:
                coords[f"{name}_covariate"] = list(terms.trend_labels)
                arrays[f"{name}_trend"] = (
                    (*("month",) * spec.by_month, f"{name}_covariate"),
                    self._trend(name),
                )
        lead = sampled.sizes["chain"], sampled.sizes["draw"]
        return xr.Dataset(
            {
                name: (("chain", "draw", *dims), values.reshape(*lead, *values.shape[1:]))
                for name, (dims, values) in arrays.items()
            },
            {"chain": sampled["chain"], "draw": sampled["draw"], **coords},
        )

    def _trend(self, name: str) -> Array:
        j = self.model.design.slices[name].start
        mean, sd = self._fields.each[j].slopes(*self._field_draws(j))
        rng = np.random.default_rng(child_seeds(self.random_seed, j + 1, "trend")[j])
        slopes = mean + sd * rng.standard_normal(mean.shape)
        slopes *= self.model.spread[:, :1] if name == "loc" else 1.0
        return slopes if self.model.by_month else slopes[:, 0]

    def _field_draws(self, j: int) -> tuple[Array, Array, Array]:
        """Coefficient j by (draw, group, site), and its two sds by (draw, group)."""
        values = self._flat("coefficients")[..., j]
        field_sd, site_sd = (
            np.concatenate(
                [
                    self._flat(f"{name}_{kind}_sd").reshape(*values.shape[:2], -1)
                    for name in self.model.design.terms
                ],
                axis=-1,
            )[..., j]
            for kind in ("field", "site")
        )
        return values, field_sd, site_sd

    def _at_sites(self, places: pd.DataFrame, columns: np.ndarray | None) -> Array:
        if columns is not None or self.model.is_surface:
            return super()._at_sites(places, columns)
        draws = []
        for j, seed in enumerate(child_seeds(self.random_seed, self.model.design.size, "kriging")):
            where = points_of(places), self._fields.covariates(j, places)
            mean, sd = self._fields.each[j].at(*where, *self._field_draws(j))
            # Places share their random numbers: each has its own law, and maps come out smooth.
            draws.append(
                mean + sd * np.random.default_rng(seed).standard_normal((*sd.shape[:2], 1))
            )
        stacked = np.stack(draws, axis=-1)
        stacked[:, ~self.model.used.any(axis=1)] = np.nan
        return np.concatenate([np.median(stacked, axis=0, keepdims=True), stacked])

    def _interval(self, gev: Any, rate: float, prob: float) -> Array:
        levels = level_of_largest(gev, rate)[1:]
        return np.array([np.median(levels, axis=0), *interval_ends(levels, prob)])

    def _check_year(self, incomplete: pd.Index) -> None:
        super()._check_year(incomplete)
        if self.model.margins.pooling == "none" and "shape" in self.model.design.terms:
            warn(
                "Each site and month has a shape of its own, and the year's return level follows "
                "whichever is heaviest, so it tends to come out too high. Use pooling='partial', "
                "or one shape for the year, as in Margins(loc='~ cyclic(month, 5)', "
                "scale='~ cyclic(month, 5)')."
            )

    def _further_rows(self, prob: float) -> list[pd.DataFrame]:
        trends = [name for name in self._reported if str(name).endswith("_trend")]
        shared = self._reported[trends].assign(self._groups["posterior"][self._sd_names].data_vars)
        tables = []
        for name, variable in shared.data_vars.items():
            draws = variable.values.reshape(-1, *variable.shape[2:])
            labels = {str(dim): variable[dim].values.tolist() for dim in variable.dims[2:]}
            rows = summary_rows(str(name), labels, np.median(draws, axis=0), draws, prob)
            tables.append(rows.assign(site="all"))
        return tables

    def _facts(self) -> dict[str, object]:
        return {"draws": f"{len(self._draws)}: {self.diagnostics}"}

    def _flat(self, name: str) -> Array:
        values = self._groups["posterior"][name].values
        return values.reshape(-1, *values.shape[2:])

    def _log_likelihood(self) -> Array:
        spec, sampled = self.model, self._groups["posterior"]
        seen = self._flat("coefficients" + "_with_error" * ("coefficients_with_error" in sampled))
        present = ~np.isnan(spec.values)
        densities = np.empty((len(seen), present.sum()))
        width = max(200_000 // present.size, 1)
        for start in range(0, len(seen), width):
            gev = spec.gev(seen[start : start + width], spec.design.basis, spec.group)
            densities[start : start + width] = log_density(spec.values, *gev)[:, present]
        return densities.reshape(sampled.sizes["chain"], sampled.sizes["draw"], -1)
