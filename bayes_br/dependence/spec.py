"""Data, family, margins and pairs together: everything that a fit needs."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, Self

import numpy as np
import xarray as xr

from bayes_br.data.clustering import month_runs
from bayes_br.data.extremes import noun_for, sign_of
from bayes_br.data.layout import as_maxima, positions, site_table, time_table
from bayes_br.data.selections import check_covariate_names
from bayes_br.data.times import Block
from bayes_br.dependence.families import Family, family_from_dict, family_to_dict
from bayes_br.dependence.likelihood.parameters import Parameters
from bayes_br.dependence.pairs import Pairs, distance_units, pairs_between
from bayes_br.errors import DataError, Message, Remedy, listing
from bayes_br.formulas.design import Design
from bayes_br.inference.frozen import FrozenModel, spec_of
from bayes_br.kernels.compile import Array
from bayes_br.margins.description import Margins, check_threshold
from bayes_br.margins.margin import NEEDS_POOLING
from bayes_br.margins.spec import MarginalSpec
from bayes_br.margins.threshold import Thresholds

MIN_TIMES = 10


class DependenceSpec:
    """A model as checked data, from the output of `as_maxima`. It lies behind a `Model`."""

    def __init__(
        self,
        maxima: xr.DataArray,
        dependence: Family,
        margins: Margins | str,
        pairs: Pairs,
        threshold: float | None = None,
    ) -> None:
        _check_values(maxima, margins, pairs)
        maxima.values.flags.writeable = False
        self.maxima = maxima
        self.dependence = dependence
        self.margins = margins
        self.pairs = pairs
        self.times = time_table(maxima)
        self.positions = positions(maxima)
        self.marginal = MarginalSpec(maxima, margins) if isinstance(margins, Margins) else None
        self.parameters = Parameters(dependence, self.times, site_table(maxima), pairs)
        self.threshold = self.parameters.threshold = self._checked_threshold(threshold)
        self.parameters.month_runs = month_runs(maxima)
        self.places = self.parameters.sites.places
        check_covariate_names(self.covariate_names)
        self._check_identified()

    def varied(self, **changes: Any) -> "DependenceSpec":
        """The same model, but for some of its `maxima`, `dependence`, `margins` or `threshold`."""
        names = ("maxima", "dependence", "margins", "pairs", "threshold")
        return DependenceSpec(**{name: getattr(self, name) for name in names} | changes)

    @property
    def has_single_events(self) -> bool:
        """Whether the blocks are so short that one storm may last for several."""
        return bool(self.threshold and Block.of(self.maxima).days)

    @property
    def covariate_names(self) -> tuple[str, ...]:
        """The covariates that the dependence uses."""
        return self.parameters.variables()

    @property
    def all_covariates(self) -> tuple[str, ...]:
        """Those that the dependence or the margins use."""
        by_ranks = ("month",) if self.margins == "ranks" and "month" in self.times else ()
        return (*self.covariate_names, *(self.marginal.variables if self.marginal else by_ranks))

    @property
    def all_site_covariates(self) -> tuple[str, ...]:
        """What a new place must have, for the dependence or the margins."""
        of_margins = self.marginal.design.site_variables if self.marginal else ()
        return tuple(dict.fromkeys(("x", "y", *self.parameters.sites.variables, *of_margins)))

    @property
    def new_places_refusal(self) -> str | None:
        """Why the margins do not reach beyond the data's sites, if they do not."""
        if self.margins != "ranks":
            return self.marginal.new_places_refusal if self.marginal else None
        return Message(
            "Ranks exist only at the data's sites. Give a list of their labels, or refit with "
            "margins that reach new places, such as ",
            NEEDS_POOLING,
            ".",
        )

    @property
    def distance_units(self) -> str:
        return distance_units(self.maxima)

    def penalties(self, parameter: str) -> dict[str, Array]:
        """The roughness in each splined covariate, as a quadratic form in a parameter's effects."""
        design = self.design_of(parameter)
        effects = slice(int(design.has_intercept), None)
        return {name: form[effects, effects] for name, form in design.roughness().items()}

    def design_of(self, parameter: str) -> Design:
        if parameter not in self.parameters.regressions:
            raise DataError(
                f"{parameter!r} has no formula. This model estimates: "
                f"{listing(self.parameters.regressions) or 'nothing'}."
            )
        return self.parameters.regressions[parameter].design

    def on_frechet_margins(self, log_z: Array) -> xr.DataArray:
        """exp(log z), with the data's labels."""
        maxima = self.maxima
        keys = ("block", "start_month", "simulated")
        kept = {key: maxima.attrs[key] for key in keys if key in maxima.attrs}
        attrs = {"long_name": "maxima on Frechet margins", "units": "1", **kept}
        return xr.DataArray(np.exp(log_z), maxima.coords, maxima.dims, "frechet", attrs)

    def differences(self, other: "DependenceSpec") -> list[str]:
        """What differs, of the things that two likelihoods must share to be compared."""
        same_data = all(
            np.array_equal(self.maxima[name], other.maxima[name]) for name in ("time", "site")
        ) and np.array_equal(self.maxima.values, other.maxima.values, equal_nan=True)
        if sign_of(self.maxima) != sign_of(other.maxima):
            raise DataError(
                "One of these models is of maxima and another of minima, so they cannot be "
                "compared. Make both arrays with block_maxima, or both with block_minima."
            )
        if not (same_data and np.array_equal(self.positions, other.positions)):
            return ["data"]
        same_pairs = all(
            np.array_equal(getattr(self.pairs, name), getattr(other.pairs, name))
            for name in ("first", "second", "weights")
        )
        same_margins = self.margins == other.margins and all(
            np.array_equal(self.maxima[name], other.maxima[name])
            for name in (self.marginal.design.variables if self.marginal else ())
        )
        found = {"margins": same_margins, "pairs": same_pairs}
        found["threshold"] = self.threshold == other.threshold
        return [what for what, same in found.items() if not same]

    def is_same_model(self, other: "DependenceSpec") -> bool:
        return (
            self.dependence == other.dependence
            and not self.differences(other)
            and np.allclose(self.parameters.basis, other.parameters.basis)
            and np.allclose(self.places.axes, other.places.axes)
            and np.allclose(self.places.effects, other.places.effects)
        )

    def describe(self) -> dict[str, str]:
        """The model in a few lines."""
        simulated = "simulated " if self.maxima.attrs.get("simulated") else ""
        (n_times, n_sites), blocks = self.maxima.shape, Block.of(self.maxima).plural
        noun = "values" if Block.of(self.maxima).days == 1 else noun_for(self.maxima)
        missing = np.isnan(self.maxima.values).mean()
        margins = {"frechet": "known: standard Frechet", "ranks": "by ranks"}
        return {
            "data": f"{simulated}{noun}, {n_times} {blocks} at {n_sites} sites"
            + (f", {missing:.1%} missing" if missing else ""),
            "dependence": repr(self.dependence),
            "margins": margins.get(str(self.margins), repr(self.margins)),
            "pairs": f"{self.pairs!r}, {2 * len(self.pairs) / n_sites:.0f} neighbours a site",
        } | ({"censored": f"below the {self.threshold:g} quantile"} if self.threshold else {})

    def to_saved(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        """Settings and arrays from which `from_saved` rebuilds the model."""
        margins = asdict(self.margins) if isinstance(self.margins, Margins) else self.margins
        settings = {
            "dependence": family_to_dict(self.dependence),
            "margins": margins,
            "pair_rule": self.pairs.rule,
            "data_name": self.maxima.name,
            "threshold": self.threshold,
        }
        pairs = {
            name: ("pair", getattr(self.pairs, name)) for name in ("first", "second", "weights")
        }
        return settings, {"data": self.maxima.to_dataset(name="maxima"), "pairs": xr.Dataset(pairs)}

    @classmethod
    def from_saved(cls, settings: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> Self:
        maxima = as_maxima(groups["data"]["maxima"].rename(settings["data_name"]), apart=False)
        first, second, weights = (groups["pairs"][n].values for n in ("first", "second", "weights"))
        pairs = pairs_between(positions(maxima), first, second, weights, settings["pair_rule"])
        margins = settings["margins"]
        return cls(
            maxima,
            family_from_dict(settings["dependence"]),
            margins if isinstance(margins, str) else Margins(**margins),
            pairs,
            settings.get("threshold"),
        )

    def _checked_threshold(self, threshold: float | None) -> float | None:
        own = getattr(self.margins, "threshold", None)
        if threshold is None and own is None:
            return None
        threshold = own if threshold is None else threshold
        check_threshold(threshold)
        assert threshold is not None
        if own and threshold < own:
            raise DataError(
                Remedy("threshold", threshold),
                f" lies below the margins' own, {own:g}, where they say nothing. Raise it, or "
                "leave it out.",
            )
        if self.marginal and not own and Block.of(self.maxima).days == 1:
            raise DataError(
                "Daily values are no block maxima, so their margins need the threshold too: ",
                Remedy("threshold", threshold, f"margins=br.Margins(threshold={threshold:g})"),
                ".",
            )
        if not hasattr(self.parameters.max_stable, "censored"):
            raise DataError("This family has no censored likelihood. Use one of the library's own.")
        if threshold != own:  # The margins have checked theirs.
            by_month = self.margins == "ranks" and "month" in self.times
            Thresholds(self.maxima, threshold, by_month).check(1)
        return float(threshold)

    def _check_identified(self) -> None:
        """Refuse pairs whose directions and lengths are too few for what is estimated."""
        free, apart = set(self.parameters.regressions), self.pairs.distances > 0
        if not apart.any():
            raise DataError("The two sites of every pair are at one place. Add sites elsewhere.")
        lengths = self.pairs.distances[apart]
        twice_angle = 2 * np.arctan2(*self.pairs.lags[apart].T[::-1])
        directions = [np.ones(len(lengths)), np.cos(twice_angle), np.sin(twice_angle)]
        more_pairs = ("Raise ", Remedy("max_distance"), ", add sites, or ")
        if {"range", "ratio", "angle"} <= free and _rank(directions) < 3:
            raise DataError(
                "Anisotropy needs pairs in at least three directions, and these have fewer. ",
                *(*more_pairs, "use ", Remedy("anisotropic", False), "."),
            )
        max_stable = self.parameters.max_stable
        of_distance = *max_stable.variogram.declared, *max_stable.nugget_effect.declared
        shaping = [name for name in ("range", *(d.name for d in of_distance)) if name in free]
        gaps = np.diff(np.sort(self.pairs.distances))
        if (n_lengths := 1 + (gaps > 1e-6 * lengths.max()).sum()) < len(shaping):
            how = "are equally far apart" if n_lengths == 1 else f"have one of {n_lengths} lengths"
            raise DataError(
                f"All pairs {how}, so {', '.join(shaping[:-1])} and {shaping[-1]} cannot "
                f"{'both' if len(shaping) == 2 else 'all'} be estimated. ",
                *(*more_pairs, "fix one, as in ", Remedy("smoothness", 1), "."),
            )
        if len(self.times) < 2 * self.parameters.size:
            raise DataError(
                f"Too few years: {len(self.times)} times cannot support {self.parameters.size} "
                "dependence parameters. Use a longer record or a smaller formula."
            )


DependenceModel = FrozenModel[DependenceSpec]
"""`Model`, as the parts of the library below it know it."""


def is_dependence_model(value: object) -> bool:
    return isinstance(value, FrozenModel) and isinstance(spec_of(value), DependenceSpec)


def _rank(columns: list[Array]) -> int:
    return int(np.linalg.matrix_rank(np.column_stack(columns), rtol=1e-6))


def _check_values(maxima: xr.DataArray, margins: Margins | str, pairs: Pairs) -> None:
    if not isinstance(margins, Margins) and not (
        isinstance(margins, str) and margins in ("frechet", "ranks")
    ):
        raise DataError(f"margins must be a br.Margins, 'frechet' or 'ranks', not {margins!r}.")
    values = maxima.values
    present = ~np.isnan(values)
    # A sample of the pairs is enough to show that the records overlap.
    some = slice(None, None, max(1, len(pairs) // 5000))
    overlap = (present[:, pairs.first[some]] & present[:, pairs.second[some]]).any(axis=1).sum()
    if overlap < MIN_TIMES:
        raise DataError(
            f"Too few years: pairs of sites have values together at only {overlap} times, and a "
            f"fit needs {MIN_TIMES}. Use a longer record, or sites whose records overlap."
        )
    if margins != "frechet":
        return
    frechet = Remedy("margins", "frechet")
    fitted = ("Leave ", Remedy("margins", python="margins"), " out to have them fitted.")
    if sign_of(maxima) < 0:
        raise DataError(frechet, " is for maxima, and these are minima. ", *fitted)
    if (low := (values <= 0).any(axis=0)).any():
        raise DataError(
            frechet,
            f" needs values above 0, but {listing(maxima['site'].values[low])} have others. ",
            *fitted,
        )
    if not 0.2 < (median := np.nanmedian(values)) < 10:
        raise DataError(
            frechet,
            " expects standard Frechet values, whose median is 1.44, but the median is "
            f"{median:.3g}. ",
            *fitted,
        )
