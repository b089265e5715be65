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
from bayes_br.margins.bayes.shared_error import site_pilot, slope_pilot, surface_pilot
from bayes_br.margins.field import Fields
from bayes_br.margins.reported import reported_coords, series_dims
from bayes_br.margins.spec import MarginalSpec

COEFFICIENT_DIMS = ("group", "series", "coefficient")
SHARED_DIM = "shared_coefficient"

# Takes a function's derivative in the lift, and gives the whole gradient in the free coefficients.
ThroughLift = Callable[[Array], Array]

_FLAT, _STANDARD_NORMAL = Prior("Flat"), Prior("Normal", mu=0, sigma=1)
# Stands for the variance of a trend when choosing the sampler's coordinates.
_WIDE = 1e4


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
        self.coords: dict[str, Any] = reported_coords(spec)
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
                self._add("shared_slopes_whitened", _FLAT, (SHARED_DIM,)),
                self._add("shared_slopes_error", _STANDARD_NORMAL, (SHARED_DIM,)),
            ]
            self.judged.append(Judged(priors["shared_slopes"], np.arange(-n, 0)))

    def shared(self, vector: Any) -> tuple[Any, Any]:
        """The shared slopes, and those that the likelihood sees. They end the judged array."""
        whitened, normals = (vector[places] for places in self.slope_inputs)
        seen = _times(self.slopes.root, whitened) + self.slopes.estimate
        return seen - _times(self.slopes.error_root, normals), seen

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

    def pull_back(
        self, state: Any, judged: Array, slope: Array, through: ThroughLift
    ) -> list[Array]:
        """The gradient in each input, given the priors' `slope` in the judged array."""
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
        self, state: Any, judged: Array, slope: Array, through: ThroughLift
    ) -> list[Array]:
        return [through(slope[..., 1]) + (slope[..., :1] + slope[..., 1:]) * self.moved]


class Surface(Pooling):
    """Sampled around the maximum, in coordinates that make the likelihood's curvature one."""

    def __init__(self, spec: MarginalSpec, priors: Priors) -> None:
        super().__init__(spec, priors)
        self.pilot = surface_pilot(spec, self.slopes.apart)
        self.root = np.linalg.cholesky(self.pilot.covariance)
        # The bend is about as wide as the standard error of the log scale.
        self.sharpness = float(np.ceil(np.sqrt(np.isfinite(spec.values).sum() / spec.n_groups)))
        self.inputs = [
            self._add("whitened", _FLAT, COEFFICIENT_DIMS),
            self._add("shared_error", _STANDARD_NORMAL, COEFFICIENT_DIMS),
        ]
        self._judge_coefficients(self.inputs[0] - self.inputs[0].min())

    def free(self, *inputs: Any) -> tuple[Any, Any]:
        whitened, normals = inputs
        free = _times(self.root, whitened) + self.pilot.estimate
        return free, free - _times(self.pilot.error_root, normals)

    def lifted(self, state: Any, lift: Any, log: Callable[[Any], Any]) -> tuple[Any, Any]:
        return state + lift[..., None] * self.moved, 0.0

    def coefficients(self, seen: Any, judged: Any) -> Any:
        return judged

    def pull_back(
        self, state: Any, judged: Array, slope: Array, through: ThroughLift
    ) -> list[Array]:
        in_free = through(slope @ self.moved) + slope
        return [np.vecmat(in_free, self.root), -np.vecmat(slope, self.pilot.error_root)]


class Hierarchy(Pooling):
    """A Gaussian process for each coefficient, in arrays of (coefficient, group, mode).

    Given the standard deviations and the shared error, a normal approximation gives each mode a
    mean and an sd. NUTS moves in units of those, which is centred where the data decide and
    non-centred where the prior does, so there is no funnel in either case.
    """

    # Pooling ties the scale down, so the lift must stay small until the bound is near.
    sharpness = 16.0

    def __init__(self, spec: MarginalSpec, priors: Priors) -> None:
        super().__init__(spec, priors)
        fields = Fields(spec)
        pilot = site_pilot(spec, self.slopes.apart, fields.plain.modes)
        n_sites, n_shared = spec.maxima.sizes["site"], pilot.error_root.shape[1]
        # Modes are scaled so that the first is the mean over the sites, as the priors expect.
        modes = np.array([field.modes for field in fields.each]) / np.sqrt(n_sites)
        self.to_sites = np.ascontiguousarray(modes.swapaxes(1, 2)) * n_sites
        self.to_modes, self.n_sites = modes, n_sites
        self.spectrum = np.array([field.spectrum for field in fields.each])[:, None]
        in_field = np.array([np.arange(n_sites) >= field.n_trend for field in fields.each])
        self.in_field, self.wide = 1.0 * in_field[:, None], _WIDE * ~in_field[:, None]
        self.estimate = pilot.estimate.transpose(2, 0, 1) @ modes
        self.noise = np.einsum("gspp->pgs", pilot.covariance) @ modes**2
        self.error_root = pilot.error_root
        self.error_modes = fields.plain.modes[:, :n_shared].T @ modes

        self.coords |= {"mode": np.arange(n_sites), "shared_mode": np.arange(n_shared)}
        self.inputs = [
            self._add_sds("field"),
            self._add_sds("site"),
            self._add("shared_error", _STANDARD_NORMAL, ("group", "shared_mode", "coefficient")),
            self._add("whitened", _FLAT, ("coefficient", "group", "mode")),
        ]
        places = np.arange(self.noise.size).reshape(self.noise.shape).transpose(1, 2, 0)
        self._judge_coefficients(places[:, :1])
        for name, part in spec.design.slices.items():
            trend = places[:, 1 : fields.each[part.start].n_trend, part.start]
            if trend.size:
                self.judged.append(Judged(priors[f"{name}_slopes"], trend.ravel()))

    def free(self, *inputs: Any) -> tuple[Any, Any]:
        field_sd, site_sd, normals, whitened = inputs
        variance = (field_sd**2 * self.spectrum + site_sd**2) / self.n_sites + self.wide
        error = _times(self.error_root, normals).transpose(2, 0, 1) @ self.error_modes
        trust = variance / (variance + self.noise)
        sd = (trust * self.noise) ** 0.5
        mean = trust * (-error + self.estimate)
        by_mode = mean + sd * whitened
        free = ((by_mode + error) @ self.to_sites).transpose(1, 2, 0)
        return free, (by_mode, variance, sd, mean, trust, field_sd, site_sd)

    def lifted(self, state: Any, lift: Any, log: Callable[[Any], Any]) -> tuple[Any, Any]:
        by_mode, variance, sd = state[:3]
        by_mode = by_mode + (lift @ self.to_modes[self.scale_at]) * self.moved[:, None, None]
        field = (by_mode**2 / variance + log(variance)) * self.in_field
        return by_mode, (log(sd) - 0.5 * field).sum()

    def coefficients(self, seen: Any, judged: Any) -> Any:
        return (judged @ self.to_sites).transpose(1, 2, 0)

    def pull_back(
        self, state: Any, judged: Array, slope: Array, through: ThroughLift
    ) -> list[Array]:
        by_mode, variance, sd, mean, trust, field_sd, site_sd = state
        pull = self.in_field * judged / variance
        slope = slope - pull
        in_free = through(slope[self.scale_at] @ self.to_modes[self.scale_at].T)
        in_seen = np.ascontiguousarray(in_free.transpose(2, 0, 1)) @ self.to_sites.mT
        in_modes = slope + in_seen
        in_error = ((in_seen - trust * in_modes) @ self.error_modes.mT).transpose(1, 2, 0)
        # Twice the derivative in the variance, and then over n_sites: the sds enter as squares.
        twice = pull * judged - self.in_field + (1 - trust) * (in_modes * (by_mode + mean) + 1)
        twice /= variance * self.n_sites
        return [
            field_sd * (twice * self.spectrum).sum(axis=-1, keepdims=True),
            site_sd * twice.sum(axis=-1, keepdims=True),
            np.vecmat(in_error, self.error_root),
            in_modes * sd,
        ]

    def _add_sds(self, kind: str) -> Indices:
        blocks = []
        for name, terms in self.spec.design.terms.items():
            key, dims = f"{name}_{kind}_sd", self.spec.group_dims
            if len(terms.labels) > 1:
                self.coords[f"{name}_basis"] = np.arange(len(terms.labels))
                dims += (f"{name}_basis",)
            blocks.append(self._add(key, self.priors[key], dims).reshape(self.spec.n_groups, -1))
        return np.concatenate(blocks, axis=1).T[..., None]


POOLINGS: dict[str, type[Pooling]] = {"none": Unpooled, "complete": Surface, "partial": Hierarchy}


def _times(matrices: Array, vectors: Any) -> Any:
    """A small matrix product for each leading index."""
    return (vectors[..., None, :] * matrices).sum(axis=-1)
