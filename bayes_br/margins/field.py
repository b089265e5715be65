"""The Gaussian process of partial pooling and of kriging, in coordinates that make it diagonal.

Over the sites, a coefficient is a trend plus a field with covariance field_sd^2 K + site_sd^2 I.
K is the Matern 3/2 correlation, with a length of a quarter of the region's diameter: data in a
bounded region tell a field's sd from its length only poorly, so the sd alone is learned.
"""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from bayes_br.errors import DataError, Remedy
from bayes_br.kernels.compile import Array
from bayes_br.margins.description import PARAMETERS
from bayes_br.margins.design import MarginDesign
from bayes_br.margins.spec import MarginalSpec

FEWEST_SITES = 5
MOST_SITES = 2_000

_LENGTH_IN_DIAMETERS = 0.25


class Field:
    """Orthonormal `modes` over the sites: those of the trend, then the eigenvectors of K.

    The later modes are independent, with variances field_sd^2 `spectrum` + site_sd^2.
    """

    def __init__(self, points: Array, covariates: Array) -> None:
        self.points = points
        self.length = _LENGTH_IN_DIAMETERS * cdist(points, points).max()
        self.correlation = self._correlation_to(points)
        trend = np.column_stack([np.ones(len(points)), covariates])
        self.n_trend = n = trend.shape[1]
        axes, triangle = np.linalg.qr(trend, mode="complete")
        signs = np.sign(np.diag(triangle))
        rest = axes[:, n:]
        variances, vectors = np.linalg.eigh(rest.T @ self.correlation @ rest)
        self.modes = np.column_stack([axes[:, :n] * signs, rest @ vectors[:, ::-1]])
        self.spectrum = np.r_[np.zeros(n), variances[::-1].clip(0)]
        self._least_squares = np.linalg.solve(triangle[:n], axes[:, :n].T)

    def at(
        self, points: Array, covariates: Array, values: Array, field_sd: Array, site_sd: Array
    ) -> tuple[Array, Array]:
        """The mean and sd at new places, given (..., site) values and the (...) sds."""
        weights = np.column_stack([np.ones(len(points)), covariates]) @ self._least_squares
        return self._kriged(weights, self._correlation_to(points), 1.0, values, field_sd, site_sd)

    def slopes(self, values: Array, field_sd: Array, site_sd: Array) -> tuple[Array, Array]:
        """The mean and sd of the coefficients of the trend's covariates."""
        weights = self._least_squares[1:]
        return self._kriged(weights, np.zeros_like(weights), 0.0, values, field_sd, site_sd)

    def _kriged(
        self,
        weights: Array,
        cross: Array,
        own: float,
        values: Array,
        field_sd: Array,
        site_sd: Array,
    ) -> tuple[Array, Array]:
        """Universal kriging: least squares, corrected by what the later modes say of its error."""
        modes, spectrum = self.modes[:, self.n_trend :], self.spectrum[self.n_trend :]
        field, site = field_sd[..., None] ** 2, site_sd[..., None] ** 2
        smoothed = weights @ self.correlation
        shared = ((cross - smoothed) @ modes).T
        gain = field / (field * spectrum + site)
        mean = values @ weights.T + (gain * (values @ modes)) @ shared
        in_field = own + (weights * (smoothed - 2 * cross)).sum(axis=1) - gain @ shared**2
        return mean, np.sqrt(field * in_field.clip(0) + site * (own + (weights**2).sum(axis=1)))

    def _correlation_to(self, points: Array) -> Array:
        scaled = np.sqrt(3) * cdist(points, self.points) / self.length
        return (1 + scaled) * np.exp(-scaled)


class Fields:
    """The `Field` of each coefficient. Only intercepts have a trend in the sites' covariates."""

    def __init__(self, spec: MarginalSpec) -> None:
        design = spec.design
        points = points_of(design.sites)
        self.plain = Field(points, np.empty((len(points), 0)))
        self.each = []
        for j in range(design.size):
            covariates = trend_covariates(design, j, design.sites)
            self.each.append(Field(points, covariates) if covariates.size else self.plain)


def trend_covariates(design: MarginDesign, j: int, sites: pd.DataFrame) -> Array:
    """The (site, term) covariates of coefficient j's trend."""
    name = PARAMETERS[design.owner[j]]
    is_intercept = j == design.slices[name].start
    return design.terms[name].trend_at(sites) if is_intercept else np.empty((len(sites), 0))


def points_of(sites: pd.DataFrame) -> Array:
    """The (site, 2) array of x and y."""
    points = sites[["x", "y"]].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    if not np.isfinite(points).all():
        raise DataError("Some sites have no finite x and y. Give every site its position.")
    return points


def check_partial(spec: MarginalSpec) -> None:
    """Refuse sites that are too few or too many for the Gaussian process."""
    n_sites = spec.maxima.sizes["site"]
    fewest = FEWEST_SITES + max(len(terms.trend_labels) for terms in spec.design.terms.values())
    if n_sites < fewest:
        raise DataError(
            Remedy("pooling", "partial"),
            f" needs at least {fewest} sites to learn how they differ, and there "
            f"{'is' if n_sites == 1 else 'are'} {n_sites}. Use ",
            Remedy("pooling", "none"),
            " or ",
            Remedy("pooling", "complete"),
            ".",
        )
    if n_sites > MOST_SITES:
        raise DataError(
            Remedy("pooling", "partial"),
            f" takes at most {MOST_SITES:,} sites, and there are {n_sites:,}. "
            "Split them into regions, or use ",
            Remedy("pooling", "complete"),
            ".",
        )
