"""How the sampler's variables become the margins' coefficients, for each kind of pooling.

`density` explains the terms and puts the steps together. A step that takes `Any` runs on NumPy
arrays and on PyTensor variables alike, so it may use only what both have: operators, indexing,
array methods and simple ufuncs such as `np.log`. A `pull_back` is the chain rule backwards through
those steps, in NumPy. There `d_x` is the derivative of the log density with respect to x.
"""

from typing import Any, NamedTuple

import numpy as np

from bayes_br.errors import DataError
from bayes_br.inference.priors import Prior, Priors
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.gev.posterior import Lift, through_lift
from bayes_br.margins.arrays import Coefficients
from bayes_br.margins.bayes.priors import INTERCEPT_PRIORS
from bayes_br.margins.bayes.shared_error import slope_pilot, surface_pilot
from bayes_br.margins.spec import MarginalSpec
from bayes_br.margins.summary import named_coords, series_dims

COEFFICIENT_DIMS = ("group", "series", "coefficient")
SHARED_DIM = "shared_coefficient"

FLAT, STANDARD_NORMAL = Prior("Flat"), Prior("Normal", mu=0, sigma=1)


class Evaluation(NamedTuple):
    """The model at one value of the sampler's variables, from `density.evaluate`."""

    with_error: Coefficients  # for the likelihood
    parameters: Any
    slopes: Any  # the shared ones, without error
    log_density: Any  # the log Jacobians, and the density of any Gaussian process
    state: Any  # from `Pooling.unlifted`
    lift_gradient: Any


class Whitened(NamedTuple):
    """Coefficients that are sampled around a pilot estimate, in units of its standard errors."""

    estimate: Array
    root: Array  # of the estimate's covariance, as if the sites were independent
    error_root: Array  # of the shared error's covariance
    places: Indices  # of the whitened coefficients in the vector
    error_places: Indices  # of the shared error's standard normals

    def at(self, vector: Any) -> tuple[Any, Any]:
        """The coefficients with the shared error, and without it."""
        with_error = matvec(self.root, vector[self.places]) + self.estimate
        return with_error, with_error - matvec(self.error_root, vector[self.error_places])

    def pull_back(self, d_with_error: Array, d_without: Array, gradient: Array) -> None:
        """Fill in the gradient at these variables' places."""
        gradient[self.places] = np.vecmat(d_with_error + d_without, self.root)
        gradient[self.error_places] = -np.vecmat(d_without, self.error_root)


class Pooling:
    """The sampler's variables, their priors, and the steps from them to the coefficients.

    The `variables` are the free variables of the PyMC model, as (name, prior, dims). Laid end to
    end they are the *vector*, of length `size`. The `derived_priors` are on quantities that are
    computed from it, as (prior, places, sign). Their places index the vector, the flattened
    parameters and the shared slopes, laid end to end in that order.
    """

    sharpness: int
    """The power k of the lift. The larger it is, the nearer to the bound the lift begins."""

    def __init__(self, spec: MarginalSpec, priors: Priors) -> None:
        for name, prior in priors.items():
            if any(isinstance(value, tuple) for value in prior.parameters.values()):
                raise DataError(f"The prior for {name} must have single numbers, not lists.")
        self.spec, self.priors, self.size = spec, priors, 0
        self.coords: dict[str, Any] = named_coords(spec)
        for dim, n in zip(COEFFICIENT_DIMS, spec.coefficient_shape, strict=True):
            self.coords[dim] = list(range(n))
        self.variables: list[tuple[str, Prior, tuple[str, ...]]] = []
        self.derived_priors: list[tuple[Prior, Indices, float]] = []
        # The lift is added to the intercept of the log scale, and a fixed scale has none.
        scale = spec.design.slices.get("scale")
        self.is_log_scale = 1.0 * (np.arange(spec.design.size) == (scale.start if scale else -1))
        self.log_scale_at = int(self.is_log_scale.argmax())
        self.slope_pilot = pilot = slope_pilot(spec)
        if n := spec.shared.size:
            self.coords[SHARED_DIM] = list(range(n))
            places = self._add("shared_slopes_whitened", FLAT, (SHARED_DIM,))
            errors = self._add("shared_slopes_error", STANDARD_NORMAL, (SHARED_DIM,))
            self.slopes = Whitened(pilot.estimate, pilot.root, pilot.error_root, places, errors)
            self.derived_priors.append((priors["shared_slopes"], np.arange(-n, 0), 1.0))

    def unlifted(self, vector: Any) -> tuple[Any, Any]:
        """The coefficients with error before the lift, and a state that the later steps take.

        Unless a subclass overrides `lifted`, the state is the parameters before the lift.
        """
        raise NotImplementedError

    def lifted(self, state: Any, step: Any) -> tuple[Any, Any]:
        """The parameters once the coefficients have moved by the lift's `step`.

        The second result is any log density that the two lists of priors do not cover.
        """
        return state + step, 0.0

    def coefficients(self, parameters: Any) -> Any:
        """The (group, series, coefficient) coefficients that these parameters stand for."""
        return parameters

    def reported(self, found: Evaluation) -> Coefficients:
        """The coefficients that users see, which are without the shared error."""
        own = self.coefficients(found.parameters)
        if self.spec.shared.size:  # undo what the series did to make up for the slopes' error
            error = found.with_error.shared - found.slopes
            own = own - (error * self.slope_pilot.following).sum(axis=-1)
        return Coefficients(own, found.slopes)

    def pull_back(self, at: Evaluation, d_parameters: Array, lift: Lift, gradient: Array) -> None:
        """Complete the gradient in the vector, given that of the derived priors."""
        raise NotImplementedError

    def _add(self, name: str, prior: Prior, dims: tuple[str, ...]) -> Indices:
        """Add a variable, and return where its elements are in the vector."""
        places = _places(self.size, tuple(len(self.coords[dim]) for dim in dims))
        self.variables.append((name, prior, dims))
        self.size += places.size
        return places

    def _add_coefficient_priors(self, places: Indices) -> None:
        """Give the priors of intercepts and slopes to the parameters at (..., coefficient)."""
        for name, part in self.spec.design.slices.items():
            intercepts, slopes = places[..., part.start], places[..., part.start + 1 : part.stop]
            self.derived_priors.append((self.priors[INTERCEPT_PRIORS[name]], intercepts, 1.0))
            if slopes.size:
                self.derived_priors.append((self.priors[f"{name}_slopes"], slopes, 1.0))


class Unpooled(Pooling):
    """No pooling: each coefficient of each site is a variable, with its own prior."""

    sharpness = 4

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
        self.places = np.concatenate([block.reshape(*lead, -1) for block in blocks], axis=-1)
        if self.is_log_scale.any():
            # The scale's prior is meant for the lifted scale, so it is taken off the variable.
            prior, at = priors[INTERCEPT_PRIORS["scale"]], self.log_scale_at
            lifted = _places(self.size, spec.coefficient_shape)[..., at]
            self.derived_priors += [(prior, self.places[..., at], -1.0), (prior, lifted, 1.0)]

    def unlifted(self, vector: Any) -> tuple[Any, Any]:
        coefficients = vector[self.places]
        return coefficients, coefficients

    def pull_back(self, at: Evaluation, d_parameters: Array, lift: Lift, gradient: Array) -> None:
        d_unlifted = through_lift(lift, d_parameters[..., self.log_scale_at].copy())
        gradient[self.places] += d_unlifted + d_parameters


class Surface(Pooling):
    """Complete pooling: one trend surface for all sites, sampled around its maximum likelihood."""

    def __init__(self, spec: MarginalSpec, priors: Priors) -> None:
        super().__init__(spec, priors)
        pilot = surface_pilot(spec, self.slope_pilot.apart)
        # The bend is about as wide as the standard error of the log scale.
        self.sharpness = int(np.ceil(np.sqrt(self.slope_pilot.apart.counts.sum() / spec.n_groups)))
        places = self._add("whitened", FLAT, COEFFICIENT_DIMS)
        errors = self._add("shared_error", STANDARD_NORMAL, COEFFICIENT_DIMS)
        root = np.linalg.cholesky(pilot.covariance)
        self.surface = Whitened(pilot.estimate, root, pilot.error_root, places, errors)
        self._add_coefficient_priors(_places(self.size, spec.coefficient_shape))

    def unlifted(self, vector: Any) -> tuple[Any, Any]:
        return self.surface.at(vector)

    def pull_back(self, at: Evaluation, d_parameters: Array, lift: Lift, gradient: Array) -> None:
        d_unlifted = through_lift(lift, d_parameters[..., self.log_scale_at].copy())
        self.surface.pull_back(d_unlifted, d_parameters, gradient)


def matvec(matrices: Array, vectors: Any) -> Any:
    """A matrix times a vector for each leading index, like `np.matvec`."""
    return (matrices @ vectors[..., None])[..., 0]


def _places(start: int, shape: tuple[int, ...]) -> Indices:
    """The places of an array's elements, when it is flattened into another from `start` on."""
    return start + np.arange(np.prod(shape, dtype=int)).reshape(shape)
