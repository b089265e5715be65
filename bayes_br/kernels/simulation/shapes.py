"""The shape of each kind of storm, stated once for simulation, risk and conditioning.

Seen from an anchor site k, a storm is a function of the residuals R = G - slope G[k] of a Gaussian
vector G. It has a latent form T, which is Gaussian for a given scale:

    log-Gaussian  slope 1  T = T[k] + R - Var(R) / 2  Y = exp(T)
    Student       slope c  T = T[k] c + scale R       Y = max(0, T)^dof

Here c is the correlation with the anchor, and `spread` is the variance of G - G[k]. Kernels call
these methods, and are compiled once for each kind.
"""

from functools import wraps
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import models, overload_method, register_model, typeof_impl
from scipy.special import gammaincinv

from bayes_br.kernels import special
from bayes_br.kernels.compile import Array

NOTHING = -1e30
"""The logarithm of a storm that does not reach a site."""


class LogGaussianShape(NamedTuple):
    """Its scale is given: it multiplies G, as a change of a power variogram's range does."""

    unused: float = 0.0  # Numba has no empty named tuple

    def slope(self, covariance: Any) -> Any:
        return 1.0

    def residual_covariance(self, pair: Any, first: Any, second: Any, variance: Any) -> Any:
        """Of R at two sites, from their covariance, theirs with the anchor, and its variance."""
        return pair - first - second + variance

    def latent(self, at_anchor: Any, covariance: Any, spread: Any, scale: Any, rest: Any) -> Any:
        return at_anchor + scale * (rest - 0.5 * scale * spread)

    def unit(self) -> float:
        """The latent value where the storm is 1."""
        return 0.0

    def log_of(self, latent: float) -> float:
        return latent

    def draw_scale(self, given: float, square: float, count: int, rng: Any) -> float:
        return given

    def scales(self, given: Any, uniforms: Array) -> Array:
        """Of storms seen from one site each, as a smooth function of the parameters."""
        return np.full(len(uniforms), given)


class StudentShape(NamedTuple):
    """Each storm draws its own scale."""

    dof: float

    def slope(self, covariance: Any) -> Any:
        return covariance

    def residual_covariance(self, pair: Any, first: Any, second: Any, variance: Any) -> Any:
        return pair - first * second

    def latent(self, at_anchor: Any, covariance: Any, spread: Any, scale: Any, rest: Any) -> Any:
        return at_anchor * covariance + scale * rest

    def unit(self) -> float:
        return 1.0

    def log_of(self, latent: float) -> float:
        return self.dof * special.log(max(latent, 1e-300)) if latent > 0.0 else NOTHING

    def draw_scale(self, given: float, square: float, count: int, rng: Any) -> float:
        """Given `count` latent values whose squared Mahalanobis length is `square`."""
        return np.sqrt(square) / np.sqrt(2.0 * rng.standard_gamma(0.5 * (self.dof + count)))

    def scales(self, given: Any, uniforms: Array) -> Array:
        return 1 / np.sqrt(2 * gammaincinv((self.dof + 1) / 2, uniforms))


Shape = LogGaussianShape | StudentShape


class _ShapeType(types.NamedUniTuple):
    """Numba's type for the shapes, so that no other named tuple gains their methods."""


def _offer_to_kernels(name: str) -> None:
    options = {"forceinline": True, "error_model": "numpy"}
    overload: Any = overload_method

    @overload(_ShapeType, name, strict=False, jit_options=options)
    @wraps(getattr(StudentShape, name))  # Numba reads the signature
    def method(shape: Any, *arguments: Any) -> Any:
        return getattr(shape.instance_class, name, None)


register_model(_ShapeType)(models.UniTupleModel)
for _kind in (LogGaussianShape, StudentShape):
    typeof_impl.register(_kind)(lambda shape, _: _ShapeType(types.float64, 1, type(shape)))
for _name in ("slope", "residual_covariance", "latent", "unit", "log_of", "draw_scale"):
    _offer_to_kernels(_name)
