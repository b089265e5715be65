"""The Brown-Resnick family."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from bayes_br.dependence.copulas.base import PairData, Values
from bayes_br.dependence.copulas.declared import EXPONENT, IDENTITY, MIXING, Declared
from bayes_br.dependence.copulas.geometry import Geometry
from bayes_br.dependence.copulas.max_stable import Censored, MaxStable, Step
from bayes_br.dependence.families.base import Family, Parameter, has_nugget
from bayes_br.inference.newton import Terms
from bayes_br.inference.priors import Prior
from bayes_br.kernels.compile import Array
from bayes_br.kernels.pairwise import brown_resnick, product, variograms
from bayes_br.kernels.simulation import LogGaussian, Storms

NUGGET = Declared(
    "nugget",
    Prior("HalfNormal", sigma=1),
    link=IDENTITY,
    limits=(-0.5, np.inf),
    starts=(0.02, 0.2, 0.6),
)


class LogGaussianStorms(MaxStable):
    """Storms that are log-Gaussian. The argument is the semivariogram."""

    density = Step(brown_resnick.density)
    mixed_density = Step(brown_resnick.mixed_density, (MIXING,))
    censored = Censored.of(brown_resnick)

    def share(self, argument: Array, values: Values, log_ratio: float) -> Array:
        a = np.sqrt(np.maximum(2 * argument, 1e-300))
        return ndtr(a / 2 + log_ratio / a)

    def storms(self, argument: Array, values: Values) -> Storms:
        return LogGaussian(argument)


class PowerVariogram(LogGaussianStorms):
    """The semivariogram nugget + u^smoothness, in which the range is a mere factor."""

    variogram = Step(variograms.power, (EXPONENT,))
    nugget_effect = Step(variograms.added_nugget, (NUGGET,))
    has_correlation = False

    def __init__(self, has_nugget: bool) -> None:
        self.has_nugget = has_nugget
        self.scales_with_range = self._has_own_kernels and not has_nugget

    @cached_property
    def _has_own_kernels(self) -> bool:
        """The shortcuts below do not hold for a subclass that changes a kernel."""
        steps = ("variogram", "nugget_effect", "density")
        return all(getattr(self, step) is getattr(PowerVariogram, step) for step in steps)

    def shared_scales(self, places: Geometry | Array, settings: Array) -> tuple[Array, Array]:
        (shared, ones), size = super().shared_scales(places, settings), self.column["range"]
        if not self.scales_with_range:
            return shared, ones
        shared[:, size] = np.log(np.ptp(Geometry.of(places).points, axis=0).max() or 1)
        log_scales = self.values(settings)["smoothness"] * (shared - settings)[:, size] / 2
        return shared, np.exp(np.clip(log_scales, -30, 30))

    def has_hessian(self, settings: Array) -> bool:
        return self._has_own_kernels and bool((settings[:, 1:] == settings[0, 1:]).all())

    def log_likelihood(
        self, data: PairData, places: Geometry | None, settings: Array, hessian: bool, by_z: bool
    ) -> Terms:
        """In product form, which has the Hessian, if nothing but the range changes with time."""
        if not self.has_hessian(settings):
            return super().log_likelihood(data, places, settings, hessian, by_z)
        pairs, features = data.pairs, data.features(places)[0]
        (n_times, n_columns), (n_sites, _, n) = settings.shape, data.fields.shape
        values, gradient = self.values(settings[0]), np.zeros(settings.shape)
        curvature = np.zeros((n_times if hessian else 0, n_columns, n_columns))
        by_site = np.zeros((n_sites, n)) if by_z else None
        value = product.product_sums(
            *(data.fields, pairs.first, pairs.second, pairs.weights, features),
            self._planar(settings[:1]).reshape(6, -1),
            settings[0, len(self.declared) :].copy(),
            settings[:, self.column["range"]].copy(),
            float(values["smoothness"]),
            float(values["nugget"]) if self.has_nugget or values["nugget"] else None,
            *(gradient, curvature, by_site),
        )
        by_fields = None if by_site is None else by_site.T[:n_times]
        return Terms(value, gradient, curvature if hessian else None, by_fields)


@dataclass(frozen=True, repr=False)
class BrownResnick(Family):
    r"""The Brown-Resnick field (Kabluchko, Schlather and de Haan, 2009).

    Its semivariogram and extremal coefficient are

        gamma(h) = nugget + (|A h| / range)^smoothness,    theta(h) = 2 Phi(sqrt(gamma(h) / 2)),

    where A has the rows (cos angle, -sin angle) and ratio * (sin angle, cos angle). With no nugget,
    theta is 1.52 at one range. Each parameter is a number, which is held fixed, or a formula in
    covariates of time, which is estimated.

    Parameters
    ----------
    range
        In the units of the sites' `x` and `y`. A formula describes its logarithm.
    smoothness
        Above 0 and at most 2. A formula with covariates describes logit(smoothness / 2).
    anisotropic
        Estimate `ratio` and `angle`, unless they are given.
    ratio
        Above 1, events reach further along the first axis than along the second. A formula
        describes its logarithm.
    angle
        The first axis lies this many radians clockwise from east.
    nugget
        At least 0: how much two sites differ however close they are. "~ 1" estimates it, and a
        formula with covariates describes its logarithm.
    axes
        Site covariates that count as distance, such as `["elevation"]`. Each has an estimated
        `axis_scale`: the distance that one of its units is worth.

    Examples
    --------
    >>> br.BrownResnick(range="~ spline(enso, 3) * cyclic(month, 4)", anisotropic=True)
    BrownResnick(range='~ spline(enso, 3) * cyclic(month, 4)', anisotropic=True)
    """

    range: Parameter = "~ 1"
    smoothness: Parameter = "~ 1"
    anisotropic: bool = False
    ratio: Parameter | None = None
    angle: Parameter | None = None
    _: KW_ONLY
    nugget: Parameter = 0
    axes: Sequence[str] = ()

    @property
    def _copula(self) -> MaxStable:
        return PowerVariogram(has_nugget(self))
