"""The margins by maximum likelihood: a result of its own, and step one of the two-step fit."""

from collections.abc import Mapping
from concurrent.futures import Executor
from functools import cached_property

import numpy as np
import xarray as xr

from bayes_br.errors import ConvergenceError, DataError, listing, warn
from bayes_br.files import PathLike
from bayes_br.frequentist.marginal_estimation import estimate
from bayes_br.frequentist.marginal_goodness import goodness_of_fit
from bayes_br.frequentist.marginal_levels import level_of_largest
from bayes_br.frequentist.marginal_replicates import confidence_draws
from bayes_br.frequentist.marginal_result import MarginalResult, interval_ends
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.gev import log_density, to_log_frechet
from bayes_br.kernels.gev_newton import (
    FAILED,
    HIGHEST_SHAPE,
    LOWEST_SHAPE,
    ON_BOUND,
    TOO_FEW,
    TOO_TIED,
)
from bayes_br.parallel import RandomSeed
from bayes_br.spec.marginal import GEVParameters, MarginalSpec

_NAMED = 12


def fit_margins(spec: MarginalSpec) -> "MarginalFit":
    """Fit the margins, and warn of what is left out."""
    if spec.margins.pooling == "partial":
        raise DataError(
            "pooling='partial' is a Bayesian hierarchy, with no maximum likelihood fit. Use "
            "MarginalModel.sample(), or pooling='none' or 'complete' here."
        )
    check_usable(spec)
    coefficients, _, status = estimate(spec, spec.batch())
    if (status > ON_BOUND).all() or (spec.is_surface and (status == FAILED).any()):
        raise ConvergenceError(
            "The margins' likelihood has no maximum that could be found. Use fewer terms in "
            "their formulas, and check that any fixed loc, scale or shape suits the data."
        )
    fit = MarginalFit(spec, coefficients, status)
    for message in fit.warnings:
        warn(message)
    return fit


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


class MarginalFit(MarginalResult):
    """GEV margins fitted by maximum likelihood: what `MarginalModel.fit` returns.

    The intervals of a site alone come from a parametric bootstrap, which runs when they are first
    asked for. Those of a trend surface come from the sandwich H^-1 J H^-1, in which the scores of
    all sites at one time are summed, so that they allow for dependent sites.

    Attributes
    ----------
    params
        `loc`, `scale` and `shape`, in the data's units.
    loglik
        The log-likelihood, summed over sites as if they were independent.
    warnings
        What was left out, and which fits lie on a bound of the shape.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> simulated = pd.Series(rng.gumbel(50, 10, size=60), index=range(1961, 2021))
    >>> fit = br.MarginalModel(simulated).fit()
    >>> level = fit.return_level(100).squeeze()
    >>> bool(level["lower"] < 50 + 10 * 4.6 < level["upper"])
    True
    """

    _title = "GEV margins by maximum likelihood"

    def __init__(self, model: MarginalSpec, coefficients: Array, status: Indices) -> None:
        self.model = model
        self._coefficients = coefficients
        self._status = status

    @property
    def coefficients(self) -> Array:
        """The standardised coefficients as one vector, in the order (month, site, term)."""
        return self._coefficients.flatten()

    @property
    def variables(self) -> tuple[str, ...]:
        """The covariates in time that `gev_at` needs."""
        return self.model.variables

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What was left out, and which fits lie on a bound of the shape."""
        messages = left_out_message(self.model, self._status == FAILED)
        if (bound := self._status == ON_BOUND).any():
            messages += (
                f"In {bound.sum()} of {bound.size} GEV fits the shape lies on a bound "
                f"({LOWEST_SHAPE} or {HIGHEST_SHAPE}), so their tails are unreliable: "
                f"{listing(self.model.named(bound))}. Pooling the margins steadies the shape.",
            )
        return messages

    @cached_property
    def log_frechet(self) -> Array:
        """The data on the log Frechet scale, (time, site), with NaN where they are left out."""
        return to_log_frechet(self.model.values, *self.gev_at())

    @cached_property
    def loglik(self) -> float:
        """The log-likelihood, summed over sites as if they were independent."""
        return float(np.nansum(log_density(self.model.values, *self.gev_at())))

    def goodness_of_fit(
        self,
        n: int = 200,
        *,
        random_seed: RandomSeed = None,
        executor: Executor | None = None,
        progressbar: bool = True,
    ) -> xr.Dataset:
        """The Anderson-Darling `statistic` and its `pvalue`, by site and month.

        Each of the `n` replicates is simulated from the fit, given the data's gaps, rounded as
        each site's record is, and fitted again; p = (1 + exceedances) / (1 + replicates).
        Rounded values are spread evenly over the probability of the cell that they stand for.
        Replicates have independent sites, so with a trend surface the test is approximate.
        """
        fitted = self.model, self.gev_at(), self._refit
        return goodness_of_fit(*fitted, n, random_seed, executor, progressbar)

    def save(self, path: PathLike) -> None:
        """Write the data, the model and the fit to one NetCDF file, for `br.load`."""
        self._save(path, "marginal_fit", {}, self.to_groups())

    def refit_log_frechet(self, values: Array, rows: Indices | None = None) -> Array:
        """Fit new values, whose row r has the covariates of time `rows[r]`, and transform them."""
        log_z = to_log_frechet(values, *self._refit(values, rows))
        group = self.model.group
        log_z[~self.model.used[group if rows is None else group[rows]]] = np.nan
        return log_z

    def to_groups(self) -> dict[str, xr.Dataset]:
        """The estimates, for saving."""
        variables = {
            "coefficients": (("group", "series", "coefficient"), self._coefficients),
            "status": (("group", "series"), self._status),
        }
        return {"margins": xr.Dataset(variables)}

    @classmethod
    def from_groups(cls, spec: MarginalSpec, groups: Mapping[str, xr.Dataset]) -> "MarginalFit":
        """The inverse of `to_groups`."""
        saved = groups["margins"]
        coefficients = saved["coefficients"].values.reshape(spec.coefficient_shape)
        return cls(spec, coefficients, saved["status"].values.astype(np.int64))

    def _refit(self, values: Array, rows: Indices | None = None) -> GEVParameters:
        spec = self.model
        rows = np.arange(len(spec.group)) if rows is None else np.asarray(rows)
        coefficients, _, status = estimate(spec, spec.batch(values, rows), self._coefficients)
        fitted = self._status <= ON_BOUND
        lost = (fitted & (status > ON_BOUND)).sum()
        if lost > (0 if spec.is_surface else fitted.sum() / 2):
            raise ConvergenceError(f"{lost} of {fitted.sum()} GEV fits failed in a replicate.")
        coefficients[~fitted] = np.nan
        return spec.gev(coefficients, spec.design.basis[:, rows], spec.group[rows])

    @cached_property
    def _draws(self) -> Array:
        draws = confidence_draws(self.model, self._coefficients, self._status)
        if (lost := np.isnan(draws[0, ..., 0]) & (self._status <= ON_BOUND)).any():
            warn(
                f"The intervals are NaN at {listing(self.model.named(lost))}, where the fit is too "
                "unstable to give any. Use fewer terms in the formulas, or MarginalModel.sample()."
            )
        return draws

    def _interval(self, gev: GEVParameters, rate: float, prob: float) -> Array:
        if not self.model.by_month or gev[0].shape[-2] == 1:
            return super()._interval(gev, rate, prob)
        # The year's level follows whichever month's tail came out heaviest. Noise therefore lifts
        # the estimate above the truth, and the draws above the estimate by as much again. The
        # second lift can be measured, as a factor in the rate of exceedance. Both come off the
        # lower limit; the upper keeps the first, which is uncertain, to err on the safe side.
        estimate = level_of_largest((gev[0][0], gev[1][0], gev[2][0]), rate)
        draws = gev[0][1:], gev[1][1:], gev[2][1:]
        loc, scale, shape = (np.median(part, axis=0) for part in draws)
        central = level_of_largest((loc, scale, shape), rate)
        rates = np.exp(-to_log_frechet(central, *draws)).sum(axis=-2)
        lift = np.maximum(np.median(rates, axis=0) / rate, 1.0)
        lower = interval_ends(level_of_largest(draws, rate * lift**2), prob)[0]
        upper = interval_ends(level_of_largest(draws, rate * lift), prob)[1]
        return np.array([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])

    def _facts(self) -> dict[str, object]:
        return {"log-likelihood": f"{self.loglik:.2f}"}
