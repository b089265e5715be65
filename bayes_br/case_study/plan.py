"""A study's input, checked before any work: its settings, variables, regions and series."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.case_study.candidates import knot_choices
from bayes_br.checks.regions import by_site_label, cluster_sites
from bayes_br.data.covariates import with_covariates
from bayes_br.data.layout import as_blocks, as_series
from bayes_br.data.selections import coordinates_along
from bayes_br.dependence.families import Family
from bayes_br.dependence.families.base import varied
from bayes_br.dependence.resampling.bootstrap import MIN_REPLICATES
from bayes_br.errors import DataError, Remedy, check_choice, check_count, listing, warn
from bayes_br.formulas.design import formula_variables
from bayes_br.margins.description import Margins

WHOLE = "all"

Key = tuple[str, Any]
"""A case: its variable and region."""


@dataclass(frozen=True)
class Settings:
    """The keywords of `study` that bear on its numbers."""

    candidates: Mapping[str, str] | None
    family: Family
    margins: Margins | str
    max_distance: float | None
    neighbours: int | None
    crs: Any
    validation: float
    n: int
    draws: int | None
    method: str
    sampling: Mapping[str, Any]

    def __post_init__(self) -> None:
        if not isinstance(self.family, Family):
            raise DataError(f"family must be one such as br.ExtremalT(), not {self.family!r}.")
        check_count("The number of replicates", self.n, MIN_REPLICATES)
        check_choice("method", self.method, ("nuts", "laplace"))
        if self.draws is not None:
            check_count("draws", self.draws, 4 if self.method == "nuts" else 100)
        if self.method == "laplace" and self.sampling:
            raise DataError(
                Remedy("method", "laplace"), f" does not take {listing(self.sampling)}."
            )
        if not isinstance(self.validation, Real) or not 0 <= self.validation < 1:
            raise DataError(
                "validation must be the share of sites to hold out, such as 0.25, or 0 for none, "
                f"not {self.validation!r}."
            )
        if self.candidates is not None and not (
            isinstance(self.candidates, Mapping)
            and self.candidates
            and all(isinstance(text, str) for pair in self.candidates.items() for text in pair)
        ):
            raise DataError(
                "candidates must be formulas for the range by name, such as "
                f"{{'constant': '~ 1', 'linear': '~ enso'}}, not {self.candidates!r}."
            )

    def families(self, maxima: xr.DataArray) -> dict[str, Family]:
        formulas = self.candidates or knot_choices(maxima)
        return {name: varied(self.family, range=formula) for name, formula in formulas.items()}


@dataclass(frozen=True)
class Plan:
    """Maxima and series by variable, and the region of each site, by its label."""

    settings: Settings
    variables: dict[str, xr.DataArray]
    series: dict[str, xr.DataArray]
    regions: pd.Series
    chosen: list[Any]
    how: str

    def part(self, data: xr.DataArray, region: Any) -> xr.DataArray:
        return data.isel(site=np.isin(data["site"], self.regions.index[self.regions == region]))

    def name_of(self, key: Key) -> str:
        """A case's name, without the variable if there is only one."""
        name = case_name(*key)
        return name if len(self.variables) > 1 else name.removeprefix(f"{key[0]}, ")


def case_name(variable: str, region: Any) -> str:
    if region == WHOLE:
        return variable
    says_region = str(region).lower().startswith("region")
    return f"{variable}, {region}" if says_region else f"{variable}, region {region}"


def plan_study(
    maxima: Any,
    settings: Settings,
    *,
    covariates: Any,
    regions: Any,
    only_regions: Any,
    series: Any,
) -> Plan:
    variables = {name: as_blocks(values) for name, values in _by_variable(maxima, "maxima").items()}
    if covariates is not None:
        variables = {name: with_covariates(v, covariates) for name, v in variables.items()}
    for values in variables.values():
        _check_formulas(settings, values)
    labels, how = _regions(variables, regions, settings.crs)
    known = sorted(set(labels), key=lambda label: (isinstance(label, str), label))
    return Plan(
        settings, variables, _series(series, variables), labels, _chosen(known, only_regions), how
    )


def _by_variable(data: Any, what: str) -> dict[str, Any]:
    if isinstance(data, xr.Dataset):
        data = data.set_coords([name for name in data if data[name].ndim < 2])
    if not isinstance(data, Mapping):
        return {str(getattr(data, "name", None) or "maxima"): data}
    if not data:
        raise DataError(
            f"The {what} hold no variable. Give a DataArray, or a dict of them by name."
        )
    return {str(name): values for name, values in data.items()}


def _check_formulas(settings: Settings, maxima: xr.DataArray) -> None:
    """A misspelt name is the user's mistake, not a candidate that the data cannot support."""
    known = [*coordinates_along(maxima, "time"), *coordinates_along(maxima, "site")]
    for name, formula in (settings.candidates or {}).items():
        if unknown := [n for n in formula_variables(formula) if n not in {*known, "x", "y"}]:
            raise DataError(
                f"The candidate {name!r} uses {listing(unknown)}, but the covariates are "
                f"{listing(known, 16)}. Correct it, or give ",
                Remedy("covariates", python=f"covariates={{{unknown[0]!r}: ...}}"),
                ".",
            )


def _regions(variables: dict[str, xr.DataArray], regions: Any, crs: Any) -> tuple[pd.Series, str]:
    name, first = next(iter(variables.items()))
    sites = pd.Index(pd.unique(np.concatenate([v["site"].values for v in variables.values()])))
    if regions is None and "region" in first.coords:
        regions = "region"
    is_count = isinstance(regions, Integral) and not isinstance(regions, bool)
    if regions is None or (is_count and regions == 1):
        return pd.Series(WHOLE, sites), "all sites together"
    how = "as given"
    if is_count:
        check_count("regions", regions)
        regions = cluster_sites(first, regions, crs=crs)
        how = f"clustered by the madogram of {name}"
    elif isinstance(regions, str):
        columns = coordinates_along(first, "site")
        if regions not in columns:
            raise DataError(
                f"regions={regions!r} is neither a number of clusters nor something known of the "
                f"sites, which have {listing(columns, 12) or 'only their names'}."
            )
        having = [v[regions].to_series() for v in variables.values() if regions in v.coords]
        regions, how = pd.concat(having).groupby(level=0).first(), f"by the sites' {regions}"
    return _labels(regions, sites), how


def _labels(regions: Any, sites: pd.Index) -> pd.Series:
    if (given := by_site_label(regions)) is None:
        raise DataError(
            "regions must be a number of clusters, the name of a coordinate of the sites, or a "
            f"Series or dict of each site's region, not a {type(regions).__name__}."
        )
    given = given.dropna()
    if (twice := given.index.duplicated()).any():
        raise DataError(f"regions lists {listing(given.index[twice])} twice. Give each site once.")
    given = given[given.index.isin(sites) & (given != "")]
    if given.empty:
        raise DataError(f"regions names none of the sites, which are {listing(sites)}.")
    if len(absent := sites.difference(given.index)):
        warn(f"These sites have no region, and are left out: {listing(absent)}.")
    # A table's whole numbers arrive as floats, and should read as "region 1".
    whole = given.dtype.kind in "fiu" and (given % 1 == 0).all()
    return given.astype(int if whole else str)


def _chosen(known: list[Any], only: Any) -> list[Any]:
    if only is None:
        return known
    wanted = [str(label) for label in np.ravel(list(only) if isinstance(only, set) else only)]
    if not wanted or (unknown := set(wanted) - set(map(str, known))):
        raise DataError(
            f"There is no region {listing(sorted(unknown)) if wanted else 'to study'}. Choose "
            f"among {listing(known, 12)}."
        )
    return [label for label in known if str(label) in wanted]


def _series(series: Any, variables: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    if series is None:
        return {}
    named = _by_variable(series, "series")
    if not isinstance(series, Mapping) and len(variables) == 1:
        named = dict.fromkeys(variables, series)
    if unknown := [name for name in named if name not in variables]:
        raise DataError(
            f"The series {listing(unknown)} belongs to none of the variables, which are "
            f"{listing(variables)}. Give a dict of series with those names."
        )
    found = {name: as_series(values) for name, values in named.items()}
    for name, values in found.items():
        ours, theirs = variables[name]["site"].values, values["site"].values
        if not np.isin(theirs, ours).any():
            raise DataError(
                f"The series of {name} has the sites {listing(theirs, 3)}, but its maxima have "
                f"{listing(ours, 3)}. Give them the same labels."
            )
    return found
