"""When a question is asked: its covariates, the blocks of a year, and what it is compared with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_br.data.layout import blocks_of_year
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import DataError, Remedy, check_choice, listing
from bayes_br.inference.grid import CovariateGrid
from bayes_br.kernels.compile import Indices
from bayes_br.margins.asked import warn_outside


def all_covariates(at: Any, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Those in `at={...}` and those given as keywords."""
    if at is not None and not isinstance(at, Mapping):
        raise DataError(f"at takes covariates by name, such as {{'enso': 1}}, not {at!r}.")
    if twice := set(at or ()) & set(keywords):
        raise DataError(f"{listing(twice)} is given both as a keyword and in at. Give it once.")
    return {**(at or {}), **keywords}


def grid_of(spec: DependenceSpec, needed: Sequence[str], given: Mapping[str, Any]) -> CovariateGrid:
    """Every combination of the covariates, with a warning for those beyond the data's."""
    grid = CovariateGrid(spec.maxima, list(dict.fromkeys(needed)), given)
    warn_outside(spec.times, grid.table, needed)
    return grid


@dataclass(frozen=True, eq=False)
class Conditions:
    """Each case is the rows of `table` for its blocks. Cases to compare with follow the grid's."""

    grid: CovariateGrid
    table: pd.DataFrame
    cases: list[Indices]
    compared: Mapping[str, Any] | None

    @classmethod
    def asked(
        cls,
        spec: DependenceSpec,
        needed: Sequence[str],
        given: Mapping[str, Any],
        over: str = "block",
        relative_to: Any = None,
    ) -> Self:
        check_choice("over", over, ("block", "year"))
        needed = list(dict.fromkeys(needed))
        year = _year(spec, needed) if over == "year" else pd.DataFrame(index=[0])
        grid = grid_of(spec, [name for name in needed if name in given or name not in year], given)
        settings = grid.table.to_dict("records") if grid.coords else [{}]
        if relative_to is not None:
            _check_comparison(spec, needed, relative_to)
            settings += [{**setting, **relative_to} for setting in settings]
        seasonal = set(blocks_of_year(spec.maxima)) & set(year)
        blocks = [_blocks_at(year, seasonal, setting)[needed] for setting in settings]
        table = pd.concat(blocks, ignore_index=True)
        rows = table.groupby(needed, sort=False).ngroup() if needed else np.zeros(len(table), int)
        cases = np.split(np.asarray(rows), np.cumsum([len(part) for part in blocks])[:-1])
        distinct = table.iloc[np.unique(rows, return_index=True)[1]]
        return cls(grid, distinct.reset_index(drop=True), cases, relative_to)


def _year(spec: DependenceSpec, needed: Sequence[str]) -> pd.DataFrame:
    """The blocks of a year, with the covariates that follow from the month."""
    year = blocks_of_year(spec.maxima)
    if "month" in year:
        for name in set(needed) - set(year):
            by_month = spec.times[name].groupby(spec.times["month"])
            if by_month.nunique().max() == 1:
                year[name] = year["month"].map(by_month.first())
    return year


def _blocks_at(year: pd.DataFrame, seasonal: set[Any], setting: Mapping[Any, Any]) -> pd.DataFrame:
    for name in seasonal & set(setting):
        year = year[year[name] == setting[name]]
        if year.empty:
            raise DataError(
                f"A year of these maxima has no block with {name}={setting[name]!r}. Ask for one "
                f"that it has, or leave {name} out."
            )
    return year.assign(**setting)


def _check_comparison(spec: DependenceSpec, needed: Sequence[str], relative_to: Any) -> None:
    is_mapping = isinstance(relative_to, Mapping) and relative_to
    if not is_mapping or any(map(np.ndim, relative_to.values())):
        raise DataError(
            Remedy("relative_to"),
            " takes one value for each covariate that changes, such as {'enso': 0}, not "
            f"{relative_to!r}.",
        )
    warn_outside(spec.times, CovariateGrid(spec.maxima, (), relative_to).table, needed)
    if not set(relative_to) & set(needed):
        raise DataError(
            f"Neither the margins nor the dependence depend on {listing(relative_to)}, so the "
            "ratio is 1 whatever the data say. Put it in a formula, such as ",
            Remedy("shared", f"~ {next(iter(relative_to))}"),
            " of the margins, and fit again.",
        )
