"""`Risk`: the distribution of a total, and the answers that it gives."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_br.data.limits import MAX_LEVELS, check_size
from bayes_br.data.selections import exceedance_rates
from bayes_br.dependence.risk.totals import curves
from bayes_br.errors import DataError, Remedy, quietly, warn
from bayes_br.files import PathLike
from bayes_br.inference.display import Card, Displayed
from bayes_br.inference.ensemble import Evaluation
from bayes_br.inference.intervals import COMMONER, ESTIMATE, Percentile, Transform
from bayes_br.inference.new_data import as_answer, coordinate
from bayes_br.inference.storage import Saved, library_versions, write_result
from bayes_br.kernels.compile import Array
from bayes_br.margins.questions import to_probability

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# As shares of the estimate: the Monte Carlo error, and the part of a mean that is out of reach.
_TOO_NOISY, _UNRESOLVED = 0.25, 0.05
_SAMPLES = 20_000


@dataclass(frozen=True)
class Description:
    """What a total is. Its curves are those of `sign` times it, so that the rare end is high."""

    name: str
    units: str
    sign: int
    prob: float
    reference: str
    attrs: Mapping[str, Any]
    period: str = "year"


class Risk(Displayed):
    """The distribution of a loss, or of any other statistic, over a period: what `risk` returns.

    Each answer has an `estimate`, an interval from `lower` to `upper` that allows for the error of
    the margins and of the dependence, and `mc_error`, the Monte Carlo standard error. With
    `relative_to`, each is a ratio. Asking simulates nothing more.

    Attributes
    ----------
    record : xarray.DataArray or None
        The same total in each year of the record, along `record_year`, whatever its covariates
        were. A gap is taken to be as rare as the nearest value. It is None at new places.
    versions : dict
        Of the libraries that computed the result.

    Examples
    --------
    >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((3, 3))), 60, random_seed=1)
    >>> fit = br.Model(fields, br.BrownResnick(), margins="frechet").fit()
    >>> risk = fit.risk(lambda z: (z > 10).mean("site"), size=2000, progressbar=False)
    >>> list(risk.mean())
    ['estimate', 'lower', 'upper', 'mc_error']
    """

    def __init__(
        self,
        found: curves.Curves,
        coords: Mapping[str, xr.Variable],
        described: Description,
        record: xr.DataArray | None,
    ) -> None:
        self._curves, self._coords, self._described = found, coords, described
        self.record = record if record is None else record.assign_attrs(self._about(described.name))
        self.versions: Mapping[str, str] = dict(library_versions())

    def mean(self) -> xr.Dataset:
        """The mean total, such as the average yearly loss.

        If the tail is so heavy that the mean does not exist, or rests on periods too rare to
        simulate, a warning says so. The estimate is then NaN, and only one limit is finite.

        Examples
        --------
        >>> risk.mean()["estimate"]  # doctest: +SKIP
        """
        return self._tail_mean("mean", np.array([np.inf]), {})

    def return_level(self, years: ArrayLike) -> xr.Dataset:
        """The total that is passed once in `years` periods, on average: a number, or a list.

        Examples
        --------
        >>> risk.return_level([10, 200])["estimate"]  # doctest: +SKIP
        """
        leading = coordinate("return_period", years, f"{self._described.period}s")
        return self._of_rates("return level", curves.levels, _rates(years), leading)

    def shortfall(self, years: ArrayLike) -> xr.Dataset:
        """The expected shortfall: the mean total of the worst 1 in `years` periods.

        A heavy tail is treated as in `mean`.

        Examples
        --------
        >>> risk.shortfall(200)["estimate"]  # doctest: +SKIP
        """
        leading = coordinate("return_period", years, f"{self._described.period}s")
        return self._tail_mean("expected shortfall", _rates(years), leading)

    def exceedance(self, level: ArrayLike) -> xr.Dataset:
        """The probability that the total is above a level, or below it if low totals are rare.

        Examples
        --------
        >>> risk.exceedance([1e6, 1e7])["estimate"]  # doctest: +SKIP
        """
        levels, described = np.asarray(level), self._described
        is_list = levels.dtype.kind in "fiu" and levels.ndim < 2 and levels.size
        if not is_list or not np.isfinite(levels).all():
            raise DataError(f"level must be a finite number, or a list of them, not {level!r}.")
        check_size("levels", levels.size, MAX_LEVELS)
        totals = described.sign * levels.ravel().astype(float)
        evaluation, batches = self._curves.evaluated(partial(curves.chances, totals=totals))
        name = "threshold" if "level" in self._coords else "level"
        leading = coordinate(name, levels, described.units)
        passes = "passes" if described.sign > 0 else "falls below"
        about = self._about(f"probability that the {described.name} {passes} the level", "1")
        if described.reference:
            return self._ratio(evaluation, batches, leading, about)
        with np.errstate(divide="ignore"):
            log_rates = np.log(-np.log1p(-np.minimum(evaluation.values, 1 - 1e-16)))
        evaluation = replace(evaluation, values=log_rates)
        return self._answer(evaluation, batches, to_probability, leading, about)

    @cached_property
    def draws(self) -> xr.DataArray:
        """20,000 equally likely totals along `sample`, for a histogram or a summary of your own.

        They are at the fitted parameters. For the rarest totals, `return_level` is more precise.
        """
        sizes = {name: c.size for name, c in self._coords.items() if c.ndim}
        chances = (np.random.default_rng(0).permutation(_SAMPLES) + 0.5) / _SAMPLES
        totals = self._described.sign * curves.levels(self._curves.estimate, chances)
        totals = totals[:, : int(np.prod([*sizes.values()]))].reshape(-1, *sizes.values())
        attrs = self._about(self._described.name) | {"simulated": 1}
        return xr.DataArray(totals, self._coords, ("sample", *sizes), "total", attrs)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The figure of `br.plot.loss_curve`.

        Examples
        --------
        >>> ax = risk.plot()  # doctest: +SKIP
        """
        from bayes_br.plot.risk import loss_curve

        return loss_curve(self, ax=ax)

    def save(self, path: PathLike) -> None:
        """Write one NetCDF file that `bayes_br.load` opens. It holds the totals, and no code."""
        found, rule = self._curves, self._curves.rule
        assert isinstance(rule, Percentile)
        arrays = {
            "estimate": (("period", "cell"), found.estimate),
            "batches": (("batch", "period", "cell"), found.batches),
            "rows": (("row", "period", "cell"), found.rows),
        }
        groups = {"curves": xr.Dataset(arrays), "periods": xr.Dataset(coords=self._coords)}
        groups |= {"rule": rule.to_saved()}
        groups |= {} if self.record is None else {"record": self.record.to_dataset()}
        settings = {"total": asdict(self._described), "about": found.about}
        write_result(path, "risk", settings | {"order": list(self._coords)}, groups, self.versions)

    def _of_rates(
        self, what: str, function: Callable[[Array, Array], Array], rates: Array, leading: Any
    ) -> xr.Dataset:
        """A total that is a function of the cells and of how often it is passed."""
        described, sign = self._described, self._described.sign

        def at(rates: Array) -> tuple[Evaluation, Array]:
            upright, batches = self._curves.evaluated(lambda c: function(c, -np.expm1(-rates)))
            return replace(upright, values=sign * upright.values), sign * batches

        (evaluation, batches), about = at(rates), self._about(f"{what} of the {described.name}")
        if described.reference:
            return self._ratio(evaluation, batches, leading, about)
        if np.isfinite(rates).all():
            evaluation = evaluation.of_levels(
                lambda: at(np.outer(COMMONER, rates).ravel())[0].values
            )
        elif not (evaluation.values <= 0).any():
            evaluation = replace(evaluation, values=np.log(evaluation.values))
            return self._answer(evaluation, batches, np.exp, leading, about)
        # An interval does not reach below 0 if no draw does.
        floor = -np.inf if (evaluation.values < 0).any() else 0
        return self._answer(evaluation, batches, partial(np.maximum, floor), leading, about)

    def _tail_mean(self, what: str, rates: Array, leading: Any) -> xr.Dataset:
        found, described, chances = self._curves, self._described, -np.expm1(-rates)
        is_lost = curves.unseen_share(found.estimate, chances) > _UNRESOLVED
        if not is_lost.any():
            return self._of_rates(what, curves.tail_means, rates, leading)
        warn(
            f"The tail of the {described.name} is so heavy that its {what} does not exist, or "
            "rests on periods too rare to simulate. So it has no estimate, and the true value may "
            "be any amount beyond its one limit. Go by return levels, or cap the damage."
        )
        with quietly():
            answer = self._of_rates(what, curves.tail_means, rates, leading)
        if described.reference:
            is_lost = np.logical_or(*np.split(is_lost, 2, axis=-1))
        ends = {"upper": np.inf} if described.sign > 0 else {"lower": -np.inf}
        ends = {"lower": np.nan, "upper": np.nan} if described.reference else ends
        for name, value in {"estimate": np.nan, "mc_error": np.nan, **ends}.items():
            answer[name] = answer[name].where(~is_lost.reshape(answer[name].shape), value)
        return answer

    def _ratio(
        self, evaluation: Evaluation, batches: Array, leading: Any, about: Any
    ) -> xr.Dataset:
        """Of the first half of the periods to the second."""
        if (evaluation.values[ESTIMATE] < 0).any():
            raise DataError(
                "These totals are negative, so their ratio means nothing. Ask for exceedance, or "
                "leave out ",
                Remedy("relative_to"),
                " and give the covariate a list of both values.",
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.subtract(*np.split(np.log(np.maximum(evaluation.values, 0)), 2, axis=-1))
            here, there = np.split(batches, 2, axis=-1)
            errors = (here - np.exp(logs[ESTIMATE]) * there) / there.mean(axis=0)
        if (evaluation.values[ESTIMATE][..., logs.shape[-1] :] == 0).any():
            warn("What this is relative to is 0, so there is no ratio. Ask for each case alone.")
        name = f"{about['long_name']}, relative to {self._described.reference}"
        evaluation = replace(evaluation, values=logs)
        return self._answer(evaluation, errors, np.exp, leading, self._about(name, "1"))

    def _answer(
        self, evaluation: Evaluation, batches: Array, back: Transform, leading: Any, about: Any
    ) -> xr.Dataset:
        described, coords = self._described, {**leading, **self._coords}
        found = evaluation.estimates(described.prob, back)
        found = found._replace(estimate=back(evaluation.values[ESTIMATE]))
        with np.errstate(divide="ignore", invalid="ignore"):
            error = batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
            # Beside a wide interval, or about 0, an error may be a large share and not matter.
            scale = np.fmax(np.abs(found.estimate), (found.upper - found.lower) / 2)
            noise = np.nanmax(np.where(scale > 0, error / scale, 0), initial=0)
        if noise > _TOO_NOISY:
            warn(
                f"The Monte Carlo error is up to {noise:.0%} of the answer. For less, raise ",
                Remedy("size"),
                ", the number of fields.",
            )
        sizes = {name: c.size for name, c in coords.items() if c.ndim}
        attrs = evaluation.attrs(described.prob) | dict(described.attrs)
        return as_answer(found, sizes, coords, about, attrs, mc_error=error)

    def _about(self, name: str, units: str | None = None) -> dict[str, Any]:
        return {"long_name": name, "units": units or self._described.units}

    def __card__(self) -> Card:
        described = self._described
        with quietly():
            answers = {"mean": self.mean()}
            answers |= {
                f"{n}-{described.period} level": self.return_level(n) for n in (10, 50, 200)
            }
            answers |= {f"200-{described.period} shortfall": self.shortfall(200)}
        joined = xr.concat([a.reset_coords(drop=True) for a in answers.values()], "_row")
        joined = joined.assign_coords(_row=list(answers)).rename(_row="answer")
        facts: dict[str, Any] = {
            "relative to": described.reference,
            "units": described.units * (described.units != "1"),
        }
        facts |= {name: c.values.item() for name, c in self._coords.items() if not c.ndim}
        facts |= {n: described.attrs.get(n) for n in ("outlook", "places", "backtest")}
        facts |= {"data": "simulated" * described.attrs["simulated"], **self._curves.about}
        title = f"The {described.name}, with {100 * described.prob:g}% intervals"
        shown = {name: fact for name, fact in facts.items() if fact not in (None, "", "fields")}
        table: pd.DataFrame = joined.to_dataframe()
        notes = ["NaN: the tail is too heavy for a mean."] * bool(table["estimate"].isna().any())
        return Card(title, shown, table, notes)


def with_verdict(risk: Risk, verdict: str) -> Risk:
    """With the back-test's verdict among the attributes of its answers."""
    described = risk._described
    risk._described = replace(described, attrs={**described.attrs, "backtest": verdict})
    return risk


def description_of(risk: Risk) -> Description:
    return risk._described


def restore_risk(saved: Saved) -> Risk:
    """A saved result of the kind "risk"."""
    settings, groups = saved.settings, saved.groups
    estimate, batches, rows = (groups["curves"][n].values for n in ("estimate", "batches", "rows"))
    rule = Percentile.from_saved(groups["rule"])
    found = curves.Curves(estimate, batches, rows, rule, settings["about"])
    coords = {name: groups["periods"][name].variable for name in settings["order"]}
    record = groups["record"]["record"] if "record" in groups else None
    return Risk(found, coords, Description(**settings["total"]), record)


def _rates(years: Any) -> Array:
    rates = exceedance_rates(years)
    if (rates < curves.RAREST).any():
        warn(f"Return periods over {1 / curves.RAREST:,.0f} years are not simulated, and are NaN.")
    return rates
