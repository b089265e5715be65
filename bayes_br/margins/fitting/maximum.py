"""The margins at their maximum likelihood: behind `MarginalFit`, and step one of a `Fit`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.errors import ConvergenceError, DataError, Message, Remedy, listing, warn, warn_each
from bayes_br.inference.deviations import Deviations, jackknife_groups
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.gev.newton import (
    FAILED,
    HIGHEST_SHAPE,
    LOWEST_SHAPE,
    ON_BOUND,
    TOO_FEW,
    TOO_TIED,
)
from bayes_br.margins.arrays import Coefficients, GEVParameters
from bayes_br.margins.fitting.estimation import estimate, following
from bayes_br.margins.fitting.site_bootstrap import SiteBootstrap
from bayes_br.margins.spec import MarginalSpec
from bayes_br.parallel import run_tasks

_NAMED = 12
_EVENTS_FOR_A_SHAPE = 50


@dataclass(frozen=True, eq=False)
class MarginalMaximum:
    """Standardised (group, series, coefficient) coefficients, how each ended, and shared slopes."""

    spec: MarginalSpec
    coefficients: Array
    status: Indices
    shared: Array

    @property
    def found(self) -> Coefficients:
        return Coefficients(self.coefficients, self.shared)

    @property
    def vector(self) -> Array:
        return self.found.vector

    @cached_property
    def jackknife_refits(self) -> Array:
        """The `vector` without each of the `jackknife_groups`, or NaN where that fit fails.

        The jackknife of the dependence goes on from these, so that the two are one.
        """
        return np.array(run_tasks(_without, self, jackknife_groups(self.spec.maxima)))

    def jackknife(self) -> Deviations:
        """How far the fit may be off, allowing for the dependence of sites and of months."""
        refits = self.jackknife_refits
        if (fitted := (~np.isnan(refits).all(axis=1)).sum()) < 0.9 * len(refits):
            raise ConvergenceError(
                f"The margins could be fitted again without only {fitted} of {len(refits)} parts "
                "of the record, too few for intervals. Use fewer terms in their formulas."
            )
        found = Deviations.of_jackknife(refits - self.vector)
        # Sites fitted alone take their bias from `site_bootstrap`, which has far less noise.
        return replace(found, bias=0 * found.bias) if self.spec.has_site_bootstrap else found

    @cached_property
    def site_bootstrap(self) -> SiteBootstrap:
        """For margins without pooling."""
        found = SiteBootstrap(self.spec, self.found)
        if (lost := found.has_failed & (self.status <= ON_BOUND)).any():
            warn(
                f"The intervals are NaN at {listing(self.spec.named(lost))}, where the fit is too "
                "unstable to give any. Use fewer terms in the formulas, or MarginalModel.sample()."
            )
        return found

    @cached_property
    def following(self) -> Array:
        """How the series' coefficients move with the shared slopes, (group, series, p, slope)."""
        if not self.shared.size:
            return np.empty((*self.coefficients.shape, 0))
        return following(self.spec, estimate(self.spec, self.spec.batch(), self.found, warm=True))

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        messages = left_out_message(self.spec, self.status == FAILED)
        if (bound := self.status == ON_BOUND).any():
            is_own = self.spec.has_own_shapes
            remedy = (" One shape for all sites is steadier: ", Remedy("pooling", "shape"), ".")
            message = Message(
                f"In {bound.sum()} of {bound.size} GEV fits the shape lies on a bound "
                f"({LOWEST_SHAPE} or {HIGHEST_SHAPE}), so their tails are unreliable: "
                f"{listing(self.spec.named(bound))}.",
                *(remedy if is_own and bound.shape[1] > 1 else ()),
            )
            messages += (message,)
        return messages + _few_events_message(self.spec)

    @cached_property
    def log_frechet(self) -> Array:
        """The data on the log Frechet scale, (time, site), with NaN where they are left out."""
        return self.spec.log_frechet(self.found, self.spec.values)

    def gev_at(self, table: pd.DataFrame | None = None) -> GEVParameters:
        """(loc, scale, shape), each (row, site), at the data's times or at new covariates."""
        return self.spec.gev_at(self.found, table)

    def refitted(
        self, values: Array, rows: Indices | None = None, *, warm: bool = False
    ) -> Coefficients:
        """Fit new values, whose row r has the covariates of time `rows[r]`.

        `warm` starts each site from this fit, and is for values that are mostly the data's own.
        """
        spec = self.spec
        found, status = estimate(spec, spec.batch(values, rows), self.found, warm=warm)[:2]
        fitted = self.status <= ON_BOUND
        lost = (fitted & (status > ON_BOUND)).sum()
        if lost > (0 if spec.is_surface else fitted.sum() / 2):
            raise ConvergenceError(f"{lost} of {fitted.sum()} GEV fits failed in a replicate.")
        found.own[~fitted] = np.nan
        return found

    def refit(self, values: Array) -> GEVParameters:
        """The GEV of each value of a new record, under its own fit."""
        return self.spec.gev(self.refitted(values), self.spec.rows)

    def log_frechet_under(self, found: Coefficients, values: Array, rows: Indices | None) -> Array:
        """New values, transformed by a refit. Those of a site with too few to fit become gaps."""
        spec = self.spec
        group, used = spec.group if rows is None else spec.group[rows], spec.used
        if not spec.is_surface and not spec.thresholds:
            counts = np.eye(spec.n_groups)[group].T @ ~np.isnan(values)
            used = used & (counts >= spec.fewest)
        log_z = spec.log_frechet(found, values, rows)
        if not used.all():
            log_z[~used[group]] = np.nan
        return log_z

    def to_groups(self) -> dict[str, xr.Dataset]:
        """The estimates, for saving."""
        variables = {
            "coefficients": (("group", "series", "coefficient"), self.coefficients),
            "status": (("group", "series"), self.status),
        }
        shared = {"shared": ("shared_function", self.shared)} if self.shared.size else {}
        return {"margins": xr.Dataset(variables | shared)}

    @classmethod
    def from_groups(cls, spec: MarginalSpec, groups: Mapping[str, xr.Dataset]) -> Self:
        """The inverse of `to_groups`."""
        saved = groups["margins"]
        coefficients = saved["coefficients"].values.reshape(spec.coefficient_shape)
        shared = (
            saved["shared"].values.reshape(spec.shared.size) if spec.shared.size else np.empty(0)
        )
        return cls(spec, coefficients, saved["status"].values.astype(np.int64), shared)


def _without(maximum: MarginalMaximum, left_out: Indices) -> Array:
    rows = np.delete(np.arange(len(maximum.spec.times)), left_out)
    try:
        return maximum.refitted(maximum.spec.values[rows], rows, warm=True).vector
    except ConvergenceError:
        return np.full(maximum.vector.shape, np.nan)


def fit_margins(spec: MarginalSpec) -> MarginalMaximum:
    """Fit the margins, and warn of what is left out."""
    if spec.margins.pooling == "partial":
        raise DataError(
            Remedy("pooling", "partial"),
            " is a Bayesian hierarchy, with no maximum likelihood fit. Use MarginalModel.sample(), "
            "or here ",
            Remedy("pooling", "shape"),
            ", which also steadies the tails and reaches new places.",
        )
    check_usable(spec)
    found, status = estimate(spec, spec.batch())[:2]
    if (status > ON_BOUND).all() or (spec.is_surface and (status == FAILED).any()):
        raise ConvergenceError(
            "The margins' likelihood has no maximum that could be found. Use fewer terms in "
            "their formulas, and check that any fixed loc, scale or shape suits the data."
        )
    maximum = MarginalMaximum(spec, found.own, status, found.shared)
    warn_each(maximum.warnings)
    return maximum


def _few_events_message(spec: MarginalSpec) -> tuple[str, ...]:
    if not (spec.thresholds and spec.by_month and "shape" in spec.design.slices):
        return ()
    events = np.median(spec.thresholds.n_above[spec.used]) * spec.extremal_index
    if events >= _EVENTS_FOR_A_SHAPE:
        return ()
    season = "~ cyclic(month, 5)"
    together = f"loc={season!r}, scale={season!r}" if len(spec.months) == 12 else "by=None"
    return (
        f"Each month has a shape of its own, from only about {events:.0f} separate events a site. "
        "Such tails tend to be too light, and their intervals often miss. Fit the months together, "
        f"with {together} in Margins.",
    )


def check_usable(spec: MarginalSpec) -> None:
    """Refuse data in which every series would be left out."""
    if not spec.used.any():
        raise DataError(
            "Every site's values are too few or too tied for a GEV. Expected maxima of a "
            "continuous quantity: check the variable and its rounding, or use longer blocks."
        )


def left_out_message(spec: MarginalSpec, failed: np.ndarray | None = None) -> tuple[str, ...]:
    """One message that names whatever is left out, or none."""
    reasons = {
        f"Fewer than {spec.fewest} values": ~spec.used & (spec.status == TOO_FEW),
        "Too many tied values": spec.status == TOO_TIED,
        "No maximum found": np.zeros_like(spec.used) if failed is None else failed,
    }
    count = sum(int(flagged.sum()) for flagged in reasons.values())
    named = " ".join(
        f"{reason}: {listing(spec.named(flagged), _NAMED)}."
        for reason, flagged in reasons.items()
        if flagged.any()
    )
    what = "site-months" if spec.by_month else "sites"
    message = f"The margins leave out {count} of {spec.used.size} {what}, as gaps. {named}"
    return (message,) if count else ()
