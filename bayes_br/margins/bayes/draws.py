"""A posterior's draws of the margins, as the rows of an ensemble."""

from functools import cached_property

import numpy as np
import xarray as xr

from bayes_br.inference.ensemble import chains_mixed
from bayes_br.inference.intervals import FIRST_DRAW
from bayes_br.inference.new_data import Places
from bayes_br.kernels.compile import Array, Indices
from bayes_br.margins.arrays import Coefficients
from bayes_br.margins.draws import GevDraws
from bayes_br.margins.field import Fields, points_of, trend_covariates
from bayes_br.margins.spec import MarginalSpec
from bayes_br.parallel import child_seeds


class PosteriorGevDraws(GevDraws):
    """The estimate and the centre are the medians. `chains` has the draws in their own order."""

    def __init__(self, spec: MarginalSpec, posterior: xr.Dataset, seed: int) -> None:
        self.spec, self._posterior, self._seed = spec, posterior, seed
        own, shared = sampled_coefficients(posterior)
        used = spec.used.any(axis=1, keepdims=True) if spec.is_surface else spec.used
        self.chains = Coefficients(np.where(np.expand_dims(used, -1), own, np.nan), shared)
        self._order = np.r_[[0] * FIRST_DRAW, chains_mixed(len(own))]

    def coefficients(self, rows: Indices, series: slice | Indices = slice(None)) -> Coefficients:
        own, shared = self.chains
        return Coefficients(self._rows_of(own[:, :, series], rows), self._rows_of(shared, rows))

    def interpolated(self, rows: Indices, places: Places, groups: Indices) -> Coefficients:
        spec, columns = self.spec, []
        seeds = child_seeds(self._seed, spec.design.size, "kriging")
        for j, field in enumerate(self.fields.each):
            where = points_of(places.table), trend_covariates(spec.design, j, places.table)
            mean, sd = field.at(*where, *(self._rows_of(p, rows) for p in self.field_draws(j)))
            # Places share their random numbers, so that maps come out smooth.
            size = len(self._order), spec.n_groups, 1
            normals = np.random.default_rng(seeds[j]).standard_normal(size)
            normals[:FIRST_DRAW] = 0
            columns.append(mean + sd * normals[rows])
        own = np.stack(columns, axis=-1)
        own[:, ~spec.used.any(axis=1)] = np.nan
        return Coefficients(own, self._rows_of(self.chains.shared, rows))

    @cached_property
    def fields(self) -> Fields:
        return Fields(self.spec)

    def field_draws(self, j: int) -> tuple[Array, Array, Array]:
        """Coefficient j by (draw, group, site), and its two sds by (draw, group)."""
        values = _flat(self._posterior["coefficients"])[..., j]

        def sd(kind: str) -> Array:
            parts = [_flat(self._posterior[f"{name}_{kind}_sd"]) for name in self.spec.design.terms]
            return np.dstack([part.reshape(*values.shape[:2], -1) for part in parts])[..., j]

        return values, sd("field"), sd("site")

    def _rows_of(self, draws: Array, rows: Indices) -> Array:
        found = draws[self._order[rows]]
        if (is_median := rows < FIRST_DRAW).any():
            found[is_median] = np.median(draws, axis=0)
        return found


def sampled_coefficients(posterior: xr.Dataset, suffix: str = "") -> Coefficients:
    """The coefficients in a group `posterior`, with its chains end to end."""
    own, shared = _flat(posterior[f"coefficients{suffix}"]), f"shared_coefficients{suffix}"
    return Coefficients(own, _flat(posterior[shared]) if shared in posterior else own[:, 0, 0, :0])


def _flat(draws: xr.DataArray) -> Array:
    return draws.values.reshape(-1, *draws.shape[2:])
