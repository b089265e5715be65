"""The sites' own coefficients, carried to new places by the Gaussian process of `field`."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayes_br.errors import DataError, Remedy
from bayes_br.inference.deviations import N_DRAWS
from bayes_br.inference.intervals import FIRST_DRAW
from bayes_br.kernels.compile import Array, Indices
from bayes_br.margins.field import FEWEST_SITES, Field, points_of, trend_covariates
from bayes_br.margins.fitting.maximum import MarginalMaximum

# The ratios of site_sd^2 to field_sd^2 among which the likelihood chooses.
_RATIOS = np.geomspace(1e-4, 1e2, 61)
_WAVES = 64


class _Process(NamedTuple):
    """That of one coefficient in one group."""

    field: Field
    sites: Indices  # those that were fitted
    sds: tuple[Array, Array]


class Kriging:
    """Each coefficient's two sds are those of restricted maximum likelihood."""

    def __init__(self, maximum: MarginalMaximum) -> None:
        self._own, self._spec = maximum.coefficients, maximum.spec
        design = self._spec.design
        if not {"x", "y"} <= set(design.sites.columns):
            raise DataError(
                "The data's sites have no positions, so the margins cannot reach new places. Give "
                "the maxima lon and lat, or x and y."
            )
        self._points = points_of(design.sites)
        self._n_kriged = design.slices["shape"].start if "shape" in design.slices else design.size
        self._fields: dict[tuple[bytes, bytes], Field] = {}
        self._processes: dict[tuple[int, int], _Process | None] = {}

    def at(
        self, own: Array, rows: Indices, errors: Array | None, places: pd.DataFrame, groups: Indices
    ) -> Array:
        """Some `rows` of an ensemble, from the sites to new places, for these groups only.

        Draws also get the error of kriging, less what the refits' `errors` account for already.
        """
        noise = None if errors is None else (errors, self._normals(points_of(places), rows))
        design, points = self._spec.design, points_of(places)
        found = np.zeros((*own.shape[:2], len(places), design.size))
        for j in range(design.size):
            covariates = trend_covariates(design, j, places)
            for g in groups:
                if j >= self._n_kriged:
                    found[:, g, :, j] = np.fmax.reduce(own[:, g, :, j], axis=1, keepdims=True)
                elif (process := self._process(g, j)) is None:
                    found[:, g, :, j] = np.nan
                else:
                    field, sites, sds = process
                    # A site whose draws are lost stays at its estimate.
                    drawn = own[:, g, :, j]
                    values = np.where(np.isnan(drawn), self._own[g, :, j], drawn)
                    mean, sd = field.at(points, covariates, values[:, sites], *sds)
                    if noise is not None:
                        share = _true_share(process, noise[0][:, g, sites, j])
                        mean += np.sqrt(share) * sd * noise[1][j]
                    found[:, g, :, j] = mean
        return found

    def _process(self, g: int, j: int) -> _Process | None:
        if (g, j) not in self._processes:
            sites = np.flatnonzero(~np.isnan(self._own[g, :, j]))
            self._processes[g, j] = self._fitted(g, j, sites) if len(sites) else None
        return self._processes[g, j]

    def _fitted(self, g: int, j: int, sites: Indices) -> _Process:
        design = self._spec.design
        covariates = trend_covariates(design, j, design.sites)[sites]
        if len(sites) < (fewest := FEWEST_SITES + covariates.shape[1]):
            raise DataError(
                f"To reach new places these margins need {fewest} fitted sites, and have "
                f"{len(sites)}. Use trend surfaces, with ",
                Remedy("pooling", "complete"),
                ".",
            )
        if (key := (sites.tobytes(), covariates.tobytes())) not in self._fields:
            self._fields[key] = Field(self._points[sites], covariates)
        field = self._fields[key]
        squares = (self._own[g, sites, j] @ field.modes[:, field.n_trend :]) ** 2 + 1e-30
        variances = field.spectrum[field.n_trend :] + _RATIOS[:, None]
        sizes = (squares / variances).mean(axis=1)
        best = np.argmin(np.log(sizes) + np.log(variances).mean(axis=1))
        return _Process(field, sites, (np.sqrt(sizes[best]), np.sqrt(sizes[best] * _RATIOS[best])))

    def _normals(self, points: Array, rows: Indices) -> Array:
        """(coefficient, draw, place) standard normals, alike for places between the same sites.

        They are sums of fixed waves, so a place gets the same ones whatever is asked with it.
        """
        spacing = np.median(KDTree(self._points).query(self._points, 2)[0][:, 1])
        rng = np.random.default_rng(0)
        phases = points @ rng.normal(0, 1 / spacing, (2, _WAVES))
        heights = rng.standard_normal((self._n_kriged, FIRST_DRAW + N_DRAWS, 2 * _WAVES))[:, rows]
        heights[:, rows < FIRST_DRAW] = 0
        return heights @ np.hstack([np.cos(phases), np.sin(phases)]).T / np.sqrt(_WAVES)


def _true_share(process: _Process, errors: Array) -> float:
    """How much of the roughness between sites is real. The rest is in the jackknife already."""
    field, (field_sd, site_sd) = process.field, process.sds
    variances = field_sd**2 * field.spectrum[field.n_trend :] + site_sd**2
    noise = ((np.nan_to_num(errors) @ field.modes[:, field.n_trend :]) ** 2).sum(axis=0)
    return max(1 - float(np.mean(noise / variances)), 0.0)
