"""`Loss`: the exposure of each place times the fraction of it that a field destroys."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.sites import site_labels
from bayes_br.errors import DataError, Remedy, listing, warn
from bayes_br.inference.new_data import Places
from bayes_br.kernels.compile import Array

_EXPOSURE, _DAMAGE = Remedy("exposure", python="exposure"), Remedy("damage", python="damage")


@dataclass(frozen=True, eq=False)
class Loss:
    """A statistic for `risk`: the sum over the places of exposure times damage.

    It can also be called on any fields, such as the record's or simulated ones.

    Parameters
    ----------
    exposure
        The value at each place, which may be 0: a Series, a dict or a DataArray by site, a
        DataArray on the grid, or the name of a column of the places.
    damage
        The fraction that is lost. Either a function of a DataArray of values, which has the places'
        columns as coordinates along `site`; or a table of intensity and fraction lost, as two
        columns, a Series or a dict. A table is interpolated in straight lines, and is held at its
        first and last fraction beyond its ends.

    Examples
    --------
    >>> loss = br.Loss({"a": 100, "b": 300}, {20: 0.0, 40: 0.5})
    >>> float(loss(xr.DataArray([30, 40], {"site": ["a", "b"]})))
    175.0
    """

    exposure: Any
    damage: Any

    def __post_init__(self) -> None:
        if isinstance(self.exposure, Mapping):
            object.__setattr__(self, "exposure", pd.Series(self.exposure))
        if not callable(self.damage):
            object.__setattr__(self, "damage", _checked_table(self.damage))

    def __call__(self, fields: xr.DataArray) -> xr.DataArray:
        """The loss of each field. It is NaN where an exposed place has no value."""
        if not isinstance(fields, xr.DataArray):
            raise DataError(f"Expected fields as a DataArray, not a {type(fields).__name__}.")
        exposure = self.exposure
        if "site" in fields.dims:
            table = fields["site"].to_dataframe("_").drop(columns="_")
            exposure = xr.DataArray(exposure_at(self, Places(table, table, None, {})), dims="site")
        else:
            exposure = fields.coords.get(exposure) if isinstance(exposure, str) else exposure
            if not isinstance(exposure, xr.DataArray) or not set(exposure.dims) <= set(fields.dims):
                raise DataError(_EXPOSURE, " must be a DataArray on the grid of these fields.")
            exposure = xr.align(exposure, fields, join="exact")[0]
            if (exposure < 0).any():
                raise DataError(_EXPOSURE, " is negative in places. Give 0 if nothing is there.")
        losses = fields.copy(data=fractions_lost(self, fields)) * exposure
        losses = losses.where(exposure > 0, 0).sum(exposure.dims, skipna=False)
        return losses.rename("loss").drop_attrs(deep=False).assign_attrs(loss_attrs(self))


def loss_attrs(loss: Loss) -> dict[str, str]:
    """The units are those of the exposure, if it says."""
    return {"long_name": "loss", "units": getattr(loss.exposure, "attrs", {}).get("units", "1")}


def fractions_lost(loss: Loss, fields: xr.DataArray) -> Array:
    """In the shape of the fields."""
    if not callable(loss.damage):
        return np.interp(fields.values, loss.damage.index, loss.damage)
    found = loss.damage(fields)
    if isinstance(found, xr.DataArray) and set(found.dims) == set(fields.dims):
        found = found.transpose(*fields.dims)
        is_aligned = all(
            found.get_index(dim).equals(index) for dim, index in fields.indexes.items()
        )
        found = found if is_aligned or found.shape != fields.shape else found.reindex_like(fields)
    if np.shape(found) != fields.shape:
        raise DataError(
            _DAMAGE,
            f" must return a fraction for each value, but it made the shape {np.shape(found)} from "
            f"{fields.shape}. Any array that it uses must have every place, along site.",
        )
    return np.asarray(found, float)


def warn_of_odd_damage(loss: Loss, mild: xr.DataArray, rare: xr.DataArray) -> None:
    """Warn of damage that can hardly be meant, from what it does to calm and to extreme fields."""
    calm, extreme = fractions_lost(loss, mild), fractions_lost(loss, rare)
    typical = f"Calm values are near {float(mild.median()):.4g}"
    typical += f", and rare ones near {float(rare.median()):.4g}."
    if np.mean(calm < 0) > 0.1:
        warn(
            _DAMAGE, " is negative in calm blocks, which then count as gains. End it with .clip(0)."
        )
    elif np.mean(extreme > 1) > 0.5:
        warn(_DAMAGE, f" is above 1, so more than the exposure is lost. {typical} Check its units.")
    elif np.mean(calm > extreme) > 0.5:
        warn(_DAMAGE, f" is larger in calm blocks than in extreme ones. {typical} Check its order.")
    elif not callable(loss.damage):
        beyond = (mild.values < loss.damage.index[0]) | (mild.values > loss.damage.index[-1])
        if np.mean(beyond & (calm > 0)) > 0.5:
            warn(
                f"The damage table is held level beyond its ends, so even calm blocks lose "
                f"{100 * np.median(calm):.3g}%. {typical} Check its units, or add a row with 0."
            )


def exposure_at(loss: Loss, places: Places) -> Array:
    """One number for each place. None of the exposure may be left out."""
    exposure, labels = loss.exposure, places.table.index
    if isinstance(exposure, xr.DataArray) and exposure.dims == ("site",) and exposure.indexes:
        exposure = exposure.to_series()
    if isinstance(exposure, pd.Series):
        named = pd.Index(site_labels(exposure.index))
        if named.has_duplicates:
            twice = listing(named[named.duplicated()].unique())
            raise DataError(
                _EXPOSURE, f" names {twice} more than once. Add up each place's values."
            )
        if len(unknown := named.difference(site_labels(labels))):
            raise DataError(
                *(_EXPOSURE, f" lies at {listing(unknown)}, which the places do not include: "),
                *(f"they are {listing(labels, 3)}. Correct those labels, or add the places to "),
                *(Remedy("sites"), "."),
            )
    elif isinstance(exposure, xr.DataArray) and exposure.ndim > 1 and places.grid is None:
        raise DataError(_EXPOSURE, " is on a grid. Give that grid as ", Remedy("sites"), " too.")
    elif places.grid is not None and not isinstance(exposure, str | xr.DataArray):
        raise DataError(
            _EXPOSURE, " on a grid needs labels. Give a DataArray, or the name of a variable of it."
        )
    values = places.by_place(exposure, "exposure")
    if not pd.api.types.is_numeric_dtype(values):
        raise DataError(_EXPOSURE, f" must be numbers, not {listing(map(repr, values), 3)}.")
    found = values.to_numpy(float, na_value=np.nan)
    for wrong, fault in ((~np.isfinite(found), "missing or infinite"), (found < 0, "negative")):
        if wrong.any():
            raise DataError(
                _EXPOSURE,
                f" is {fault} at {listing(labels[wrong])}. Give each place its value, or 0 if "
                "there is nothing to lose there.",
            )
    if isinstance(exposure, xr.DataArray) and not np.isclose(exposure.sum(), found.sum(), 1e-5, 0):
        raise DataError(
            _EXPOSURE,
            f" adds up to {float(exposure.sum()):.6g}, but the places hold {found.sum():.6g}. Give "
            "it the same cells as ",
            *(Remedy("sites"), ", or set it to 0 beyond them."),
        )
    if not found.any():
        raise DataError(_EXPOSURE, " is 0 at every place, so there is nothing to lose.")
    return found


def _checked_table(table: Any) -> pd.Series:
    """The fraction lost, by rising intensity."""
    intensity, fraction = _columns(table)
    steps = np.diff(intensity) * np.sign(intensity[-1] - intensity[0])
    if (steps <= 0).any():
        at = int(np.argmax(steps <= 0))
        raise DataError(
            f"The damage table is out of order: the intensity {intensity[at + 1]:g} follows "
            f"{intensity[at]:g}. Sort it by intensity, with each once."
        )
    if ((fraction < 0) | (fraction > 1)).any():
        raise DataError(
            f"The damage table's fractions run from {fraction.min():g} to {fraction.max():g}, "
            "and must lie between 0 and 1. Put intensity first, and divide percentages by 100."
        )
    if (np.diff(fraction) > 0).any() and (np.diff(fraction) < 0).any():
        raise DataError(
            "The damage table is out of order: its fractions both rise and fall. Check them, "
            "or if that is meant, give the damage as a function."
        )
    return pd.Series(fraction, pd.Index(intensity, name="intensity"), name="fraction").sort_index()


def _columns(table: Any) -> Array:
    """Intensity and fraction, as two rows."""
    if isinstance(table, Mapping):
        table = pd.DataFrame(table) if all(map(np.ndim, table.values())) else pd.Series(table)
    if isinstance(table, xr.DataArray) and table.ndim == 1:
        table = table.to_series()
    if isinstance(table, pd.DataFrame) and table.shape[1] == 1 and table.index.name:
        table = table.iloc[:, 0]
    if isinstance(table, pd.Series):
        table = np.column_stack([table.index, table])
    if isinstance(table, pd.DataFrame) and str(table.columns[-1]).lower().startswith("intensity"):
        table = table.iloc[:, ::-1]
    try:
        rows = np.array(table, float)
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.ndim != 2 or rows.shape[1] != 2 or len(rows) < 2 or not np.isfinite(rows).all():
        raise DataError(
            _DAMAGE,
            " must be a function, or a table with a column of intensity and one of the fraction "
            "lost, in two rows or more and with no gaps, such as {20: 0, 40: 0.5}.",
        )
    return rows.T
