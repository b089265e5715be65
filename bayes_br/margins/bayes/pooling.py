"""How the sampler's variables become the margins' coefficients, for each kind of pooling.

The variables give *free* coefficients, whose scale is then lifted so that the data are inside the
support (see `kernels.gev.posterior`). The forward steps use only operators, so they run on NumPy
arrays and on PyTensor variables alike; `pull_back` is their gradient in NumPy.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayes_br.errors import DataError
from bayes_br.inference.priors import Prior, Priors
from bayes_br.kernels.compile import Array, Indices
from bayes_br.margins.bayes.priors import INTERCEPT_PRIORS
from bayes_br.margins.bayes.shared_error import slope_pilot, surface_pilot
from bayes_br.margins.spec import MarginalSpec
from bayes_br.margins.summary import named_coords, series_dims

COEFFICIENT_DIMS = ("group", "series", "coefficient")
SHARED_DIM = "shared_coefficient"

# Takes a function's derivative in the lift, and gives the whole gradient in the free coefficients.
ThroughLift = Callable[[Array], Array]

FLAT, STANDARD_NORMAL = Prior("Flat"), Prior("Normal", mu=0, sigma=1)


class Variable(NamedTuple):
    """A free variable of the PyMC model."""

    name: str
    prior: Prior
    dims: tuple[str, ...]


class Judged(NamedTuple):
    """A prior on quantities that are not free variables: where they are, and with what sign."""

    prior: Prior
    places: Indices
    sign: float = 1.0


class Pooling:
    """The variables, laid end to end, are one vector; each of `inputs` indexes it."""

    sharpness: float
    """How sharply the lift bends."""

    def __init__(self, spec: MarginalSpec, priors: Priors) -> None:
        for name, prior in priors.items():
            if any(isinstance(value, tuple) for value in prior.parameters.values()):
                raise DataError(f"The prior for {name} must have single numbers, not lists.")
        self.spec, self.priors = spec, priors
        self.coords: dict[str, Any] = named_coords(spec)
        self.coords |= {
            dim: list(range(n))
            for dim, n in zip(COEFFICIENT_DIMS, spec.coefficient_shape, strict=True)
        }
        self.variables: list[Variable] = []
        self.inputs: list[Indices] = []
        self.judged: list[Judged] = []
        self.size = 0
        scale = spec.design.slices.get("scale")
        self.moved = 1.0 * (np.arange(spec.design.size) == (scale.start if scale else -1))
        self.scale_at = int(self.moved.argmax())
        self.slopes = slope_pilot(spec)
        self.slope_inputs: list[Indices] = []
        if n := spec.shared.size:
            self.coords[SHARED_DIM] = list(range(n))
            self.slope_inputs = [
                self._add("shared_slopes_whitened", FLAT, (SHARED_DIM,)),
                self._add("shared_slopes_error", STANDARD_NORMAL, (SHARED_DIM,)),
            ]
            self.judged.append(Judged(priors["shared_slopes"], np.arange(-n, 0)))

    def shared(self, vector: Any) -> tuple[Any, Any]:
        """The shared slopes, and those that the likelihood sees. They end the judged array."""
        whitened, normals = (vector[places] for places in self.slope_inputs)
        seen = times(self.slopes.root, whitened) + self.slopes.estimate
        return seen - times(self.slopes.error_root, normals), seen

    def followed(self, coefficients: Any, slopes: Any, seen: Any) -> Any:
        """The series' coefficients, rid of what they did to make up for the slopes' error."""
        return coefficients + ((slopes - seen) * self.slopes.following).sum(axis=-1)

    def free(self, *inputs: Any) -> tuple[Any, Any]:
        """The free (group, series, coefficient) coefficients, and what later steps need."""
        raise NotImplementedError

    def lifted(self, state: Any, lift: Any, log: Callable[[Any], Any]) -> tuple[Any, Any]:
        """The array that `judged` indexes, and the log density of what it does not cover."""
        raise NotImplementedError

    def coefficients(self, seen: Any, judged: Any) -> Any:
        """The coefficients, from those that the likelihood sees and the array of `lifted`."""
        raise NotImplementedError

    def free_at(self, vector: Array) -> tuple[Array, Any]:
        """`free` for numbers, as an array of its own."""
        free, state = self.free(*(vector[places] for places in self.inputs))
        return np.array(free, order="C"), state

    def lifted_at(self, state: Any, lift: Array) -> tuple[Array, float]:
        """`lifted` for numbers."""
        return self.lifted(state, lift, np.log)

    def pull_back(
        self, state: Any, judged: Array, slope: Array, through: ThroughLift, gradient: Array
    ) -> None:
        """Fill in the gradient in the inputs, given the priors' `slope` in the judged array."""
        raise NotImplementedError

    def _add(self, name: str, prior: Prior, dims: tuple[str, ...]) -> Indices:
        """Add a variable, and return where its elements are in the vector."""
        shape = tuple(len(self.coords[dim]) for dim in dims)
        places = self.size + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self.variables.append(Variable(name, prior, dims))
        self.size += places.size
        return places

    def _judge_coefficients(self, places: Indices) -> None:
        for name, part in self.spec.design.slices.items():
            intercepts, slopes = places[..., part.start], places[..., part.start + 1 : part.stop]
            self.judged.append(Judged(self.priors[INTERCEPT_PRIORS[name]], intercepts.ravel()))
            if slopes.size:
                self.judged.append(Judged(self.priors[f"{name}_slopes"], slopes.ravel()))


class Unpooled(Pooling):
    """Each coefficient is a variable with its prior; the scale's then moves to the lifted one."""

    sharpness = 4.0

    def __init__(self, spec: MarginalSpec, priors: Priors) -> None:
        super().__init__(spec, priors)
        dims, blocks = series_dims(spec), []
        for name, terms in spec.design.terms.items():
            key = INTERCEPT_PRIORS[name]
            blocks.append(self._add(f"{key}_raw", priors[key], dims))
            if len(terms.labels) > 1:
                key, slope = f"{name}_slopes", f"{name}_slope"
                self.coords[slope] = np.arange(1, len(terms.labels))
                blocks.append(self._add(f"{key}_raw", priors[key], (*dims, slope)))
        lead = spec.coefficient_shape[:2]
        self.inputs = [np.concatenate([block.reshape(*lead, -1) for block in blocks], axis=-1)]
        if self.moved.any():
            prior, places = priors[INTERCEPT_PRIORS["scale"]], 2 * np.arange(np.prod(lead))
            self.judged += [Judged(prior, places, -1.0), Judged(prior, places + 1)]

    def free(self, *inputs: Any) -> tuple[Any, Any]:
        return inputs[0], inputs[0]

    def lifted(self, state: Any, lift: Any, log: Callable[[Any], Any]) -> tuple[Any, Any]:
        return state[..., self.scale_at][..., None] + lift[..., None] * np.arange(2.0), 0.0

    def coefficients(self, seen: Any, judged: Any) -> Any:
        return seen

    def pull_back(
        self, state: Any, judged: Array, slope: Array, through: ThroughLift, gradient: Array
    ) -> None:
        in_scale = slope[..., :1] + slope[..., 1:]
        gradient[self.inputs[0]] = through(slope[..., 1]) + in_scale * self.moved


class Surface(Pooling):
    """Sampled around the maximum, in coordinates that make the likelihood's curvature one."""

    def __init__(self, spec: MarginalSpec, priors: Priors) -> None:
        super().__init__(spec, priors)
        self.pilot = surface_pilot(spec, self.slopes.apart)
        self.root = np.linalg.cholesky(self.pilot.covariance)
        # The bend is about as wide as the standard error of the log scale.
        self.sharpness = float(np.ceil(np.sqrt(np.isfinite(spec.values).sum() / spec.n_groups)))
        self.inputs = [
            self._add("whitened", FLAT, COEFFICIENT_DIMS),
            self._add("shared_error", STANDARD_NORMAL, COEFFICIENT_DIMS),
        ]
        self._judge_coefficients(self.inputs[0] - self.inputs[0].min())

    def free(self, *inputs: Any) -> tuple[Any, Any]:
        whitened, normals = inputs
        free = times(self.root, whitened) + self.pilot.estimate
        return free, free - times(self.pilot.error_root, normals)

    def lifted(self, state: Any, lift: Any, log: Callable[[Any], Any]) -> tuple[Any, Any]:
        return state + lift[..., None] * self.moved, 0.0

    def coefficients(self, seen: Any, judged: Any) -> Any:
        return judged

    def pull_back(
        self, state: Any, judged: Array, slope: Array, through: ThroughLift, gradient: Array
    ) -> None:
        in_free = through(slope @ self.moved) + slope
        gradient[self.inputs[0]] = np.vecmat(in_free, self.root)
        gradient[self.inputs[1]] = -np.vecmat(slope, self.pilot.error_root)


def times(matrices: Array, vectors: Any) -> Any:
    """A small matrix product for each leading index."""
    return (vectors[..., None, :] * matrices).sum(axis=-1)
