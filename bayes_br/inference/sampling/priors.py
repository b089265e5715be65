"""From a `Prior` to PyMC."""

import inspect
import threading
from functools import lru_cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.utils import ParameterValueError

from bayes_br.errors import DataError, listing
from bayes_br.inference.priors import Prior
from bayes_br.kernels.compile import Array

# A PyTensor function keeps its inputs in shared storage.
_ONE_AT_A_TIME = threading.Lock()


def add_prior(name: str, prior: Prior, dims: Any = None, **keywords: Any) -> Any:
    """Add a variable with this prior to the PyMC model in context."""
    distribution, parameters = _resolve(prior)
    return distribution(name, dims=dims, **parameters, **keywords)


def check_prior(name: str, prior: Prior, size: int | None, low: float, high: float) -> None:
    """Refuse a prior of the wrong length, or with mass outside what its variable can be."""
    _, parameters = _resolve(prior)
    lengths = {len(value) for value in parameters.values() if value.ndim}
    if size is not None and not lengths <= ({size} if size > 1 else set()):
        raise DataError(f"{name} has {size} elements, which the prior {prior!r} does not match.")
    beyond = [bound + side * 1e-9 for bound, side in ((low, -1), (high, 1)) if np.isfinite(bound)]
    try:
        density = prior_log_density(prior, np.array(beyond or [0.0])[:, None])
    except ParameterValueError as error:
        needed = str(error).splitlines()[0]
        raise DataError(f"The prior {prior!r} for {name} needs {needed}.") from None
    if beyond and np.isfinite(density).any():
        raise DataError(
            f"{name} lies between {low:g} and {high:g}, but the prior {prior!r} reaches beyond. "
            "Use one that does not, such as TruncatedNormal with lower and upper."
        )


def prior_log_density(prior: Prior, values: Array) -> Array:
    """The log density at each element of a (draw, element) array."""
    with _ONE_AT_A_TIME, np.errstate(all="ignore"):
        return _log_density_function(prior)(values)


@lru_cache(maxsize=256)
def _log_density_function(prior: Prior) -> Any:
    values = pt.dmatrix()
    distribution, parameters = _resolve(prior)
    density = pm.logp(distribution.dist(**parameters), values)
    # Plain NumPy: compiling would take longer than all the calls together.
    return pytensor.function([values], density, mode=pytensor.compile.mode.Mode("py", "None"))


def _resolve(prior: Prior) -> tuple[Any, dict[str, Array]]:
    distribution: Any = vars(pm).get(prior.distribution)
    if pm.Continuous not in getattr(distribution, "__mro__", ()):
        raise DataError(
            f"PyMC has no continuous distribution called {prior.distribution!r}. "
            "Use one such as Normal, LogNormal, HalfNormal, Gamma or Uniform."
        )
    parameters = {name: np.asarray(value) for name, value in prior.parameters.items()}
    try:
        # PyMC 6 would pass over a keyword that it does not know.
        known = inspect.signature(distribution.dist).parameters
        if unknown := [name for name in parameters if name not in known]:
            raise TypeError(f"it has no parameter {listing(unknown)}")
        distribution.dist(**parameters)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"PyMC cannot build the prior {prior!r}: {error}. "
            f"See the keywords of pm.{prior.distribution}."
        ) from error
    return distribution, parameters
