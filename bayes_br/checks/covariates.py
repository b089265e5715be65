"""Covariates as groups of times, such as ENSO phases, and their typical values."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.layout import time_table
from bayes_br.data.times import SEASONS
from bayes_br.errors import DataError, Remedy, listing

PHASES = ("La Niña", "neutral", "El Niño")

_MOST_LEVELS = 24


def grouping(maxima: xr.DataArray, name: str, phase_threshold: float) -> pd.Categorical:
    """The level of each time, for a coordinate along time or for the ENSO phase."""
    table = time_table(maxima)
    if name == "phase" and "phase" not in table:
        return _phases(table, phase_threshold)
    if name not in table:
        raise DataError(
            f"by={name!r} is not a coordinate along time. Use 'phase' or one of "
            f"{listing(table.columns)}, or add it with covariates=."
        )
    levels = pd.Categorical(table[name])
    if set(levels.categories) <= set(SEASONS):
        return levels.set_categories(SEASONS).remove_unused_categories()
    if len(levels.categories) > _MOST_LEVELS:
        raise DataError(
            f"by={name!r} would make {len(levels.categories):,} groups, and the limit is "
            f"{_MOST_LEVELS}. Use by='phase' for ENSO, or pass a covariate with a few classes."
        )
    return levels


def _phases(table: pd.DataFrame, threshold: float) -> pd.Categorical:
    if "enso" not in table or not pd.api.types.is_numeric_dtype(table["enso"]):
        raise DataError(
            "by='phase' needs the Nino-3.4 anomaly as the covariate 'enso'. Pass ",
            Remedy("covariates", python="covariates={'enso': br.read_enso(path)}"),
            ".",
        )
    if not isinstance(threshold, int | float) or not 0 < threshold < np.inf:
        raise DataError(f"phase_threshold must be above 0, such as 0.5, not {threshold!r}.")
    enso = table["enso"].to_numpy()
    codes = np.where(np.isnan(enso), -1, 1 + (enso >= threshold) - (enso <= -threshold))
    return pd.Categorical.from_codes(codes, list(PHASES)).remove_unused_categories()


def typical(table: pd.DataFrame) -> dict[str, Any]:
    """One value of each covariate: its mean, or for months and classes its commonest level."""
    return {
        str(name): float(column.mean()) if is_continuous(column) else column.mode().tolist()[0]
        for name, column in table.items()
    }


def is_continuous(column: pd.Series) -> bool:
    """Whether a formula can be evaluated between the values: not so for a class coded 0 or 1."""
    if column.name == "month" or column.dtype.kind not in "fiu":
        return False
    return column.nunique() > 12 or bool((column % 1 != 0).any())
