"""The generalised extreme-value distribution for PyMC."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.basic import gumbel
from pytensor.tensor.random.utils import normalize_size_param

from bayes_br.inference.sampling.compat import PYMC_6

# Below this, log1p(x) / x and expm1(x) / x are series, whose gradients do not cancel.
_SERIES_BELOW = 1e-3
_LOG_SERIES = (1, -1 / 2, 1 / 3, -1 / 4, 1 / 5, -1 / 6, 1 / 7)
_EXP_SERIES = (1, 1 / 2, 1 / 6, 1 / 24, 1 / 120, 1 / 720)
# Keep infinite values, such as open censoring limits, out of the gradient.
_LARGEST_VALUE = 1e100
_LARGEST_EXPONENT = 700.0


class GEVRV(SymbolicRandomVariable):
    """The random variable behind `GEV`: a transformed Gumbel, so every backend can draw it."""

    name = "gev"
    extended_signature = "[rng],[size],(),(),()->[rng],()"
    _print_name = ("GEV", "\\operatorname{GEV}")

    @classmethod
    def rv_op(cls, loc: Any, scale: Any, xi: Any, *, size: Any = None, rng: Any = None) -> Any:
        loc, scale, xi = map(pt.as_tensor, (loc, scale, xi))
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(loc, scale, xi, ndims_params=cls.ndims_params)
        draw: Any = gumbel  # its stubs differ between the generations
        if PYMC_6:
            next_rng, log_z = draw(0.0, 1.0, size=size, rng=rng, return_next_rng=True)
        else:
            next_rng, log_z = draw(0.0, 1.0, size=size, rng=rng).owner.outputs
        inputs = [rng, size, loc, scale, xi]
        return cls(inputs=inputs, outputs=[next_rng, _level(log_z, loc, scale, xi)])(*inputs)


class GEV(pm.Continuous):
    """The generalised extreme-value distribution, as a PyMC distribution.

    With t = 1 + shape (y - loc) / scale, the distribution function is exp(-t^(-1 / shape)) where
    t > 0, and its limit exp(-exp(-(y - loc) / scale)) at shape 0. Value and gradient are exact
    through shape 0, and the log density is -inf outside the support.

    Parameters
    ----------
    name
        The variable's name in the model.
    loc, scale
        The location, and the positive scale, in the units of the data.
    shape
        The tail parameter. Positive is a heavy tail, the opposite of SciPy's `c`. It is not the
        shape of the array, as in other PyMC distributions: give that as `size=` or `dims=`.
    **keywords
        `observed`, `dims`, `size` and the other keywords of PyMC's distributions.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     shape = pm.Normal("shape", 0, 0.2)
    ...     maxima = br.GEV("maxima", loc=30, scale=10, shape=shape, observed=[28.0, 41.5, 66.0])
    >>> model.observed_RVs
    [maxima]
    """

    rv_type = GEVRV
    rv_op = GEVRV.rv_op

    def __new__(
        cls, name: str, loc: Any = 0.0, scale: Any = 1.0, shape: Any = 0.0, **keywords: Any
    ) -> Any:
        # PyMC hands `dist` the array's shape as `shape=`, so the tail goes by another name.
        return super().__new__(cls, name, loc, scale, _tail=shape, **{**keywords, "shape": None})

    @classmethod
    def dist(cls, loc: Any = 0.0, scale: Any = 1.0, shape: Any = 0.0, **keywords: Any) -> Any:
        """A variable outside any model, for `pm.logp`, `pm.draw` or `pm.Censored`."""
        if "_tail" in keywords:
            shape, keywords["shape"] = keywords.pop("_tail"), shape
        if isinstance(shape, tuple):
            raise TypeError(
                f"GEV's shape is its tail parameter, not the array's shape {shape}. Use size= for "
                "that, and a list or an array for several tail parameters."
            )
        parameters = [pt.as_tensor_variable(part).astype("float64") for part in (loc, scale, shape)]
        return super().dist(parameters, **keywords)

    def support_point(rv: Any, size: Any, loc: Any, scale: Any, xi: Any) -> Any:
        """The median, which always exists."""
        median = _level(-np.log(np.log(2.0)), loc, scale, xi)
        return median if rv_size_is_none(size) else pt.full(size, median)

    def logp(value: Any, loc: Any, scale: Any, xi: Any) -> Any:
        log_z, rate, inside = log_frechet(value, loc, scale, xi)
        density = pt.switch(inside, -pt.log(scale) - (1 + xi) * log_z - rate, -np.inf)
        return check_parameters(density, scale > 0, msg="scale > 0")

    def logcdf(value: Any, loc: Any, scale: Any, xi: Any) -> Any:
        _, rate, inside = log_frechet(value, loc, scale, xi)
        beyond = pt.switch(value > loc, 0.0, -np.inf)
        return check_parameters(pt.switch(inside, -rate, beyond), scale > 0, msg="scale > 0")

    def logccdf(value: Any, loc: Any, scale: Any, xi: Any) -> Any:
        log_z, _, inside = log_frechet(value, loc, scale, xi)
        # Far in the tail 1 - exp(-1 / z) is 1 / z, which may itself underflow.
        near = pt.log1mexp(-pt.exp(-pt.clip(log_z, -6.0, 40.0)))
        beyond = pt.switch(value > loc, -np.inf, 0.0)
        survival = pt.switch(inside, pt.switch(log_z < 40.0, near, -log_z), beyond)
        return check_parameters(survival, scale > 0, msg="scale > 0")

    def icdf(value: Any, loc: Any, scale: Any, xi: Any) -> Any:
        interior = (value > 0) & (value < 1)
        level = _level(-pt.log(-pt.log(pt.switch(interior, value, 0.5))), loc, scale, xi)
        side = 2.0 * value - 1.0
        bounded = side * xi < 0
        end = pt.switch(bounded, loc - scale / pt.switch(bounded, xi, 1.0), side * np.inf)
        level = check_icdf_value(pt.switch(interior, level, end), value)
        return check_icdf_parameters(level, scale > 0, msg="scale > 0")


def log_frechet(value: Any, loc: Any, scale: Any, xi: Any) -> tuple[Any, Any, Any]:
    """log z, 1 / z, and whether the value is in the support. Outside it they are merely finite."""
    finite = ~(pt.abs(value) > _LARGEST_VALUE)
    standard = (pt.switch(finite, value, loc) - loc) / scale
    inside = finite & ~(xi * standard <= -1)
    standard = pt.switch(inside, standard, 0.0)
    log_z = standard * _over_x(pt.log1p, _LOG_SERIES, xi * standard)
    return log_z, pt.exp(pt.minimum(-log_z, _LARGEST_EXPONENT)), inside


def _level(log_z: Any, loc: Any, scale: Any, xi: Any) -> Any:
    return loc + scale * log_z * _over_x(pt.expm1, _EXP_SERIES, xi * log_z)


def _over_x(function: Any, series: tuple[float, ...], x: Any) -> Any:
    """function(x) / x. Each branch gets a harmless x where it is not taken, for the gradient."""
    small = pt.abs(x) < _SERIES_BELOW
    near, far = pt.switch(small, x, 0.0), pt.switch(small, 1.0, x)
    total: Any = np.float64(series[-1])
    for coefficient in series[-2::-1]:
        total = np.float64(coefficient) + near * total
    return pt.switch(small, total, function(far) / far)
