"""Maps of the sites: regions, one field, and return levels."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize

from bayes_br.data.projection import longitude_span, wrapped
from bayes_br.data.selections import site_indices
from bayes_br.data.sites import along_sites
from bayes_br.data.times import time_labels
from bayes_br.errors import DataError, listing
from bayes_br.kernels.compile import Array
from bayes_br.plot import style
from bayes_br.plot.empirical import subject
from bayes_br.plot.margins import best_levels, setting_of
from bayes_br.plot.outlines import draw_outlines


def regions(regions: xr.DataArray, *, held_out: Any = None, ax: Axes | None = None) -> Axes:
    """A map of the sites, coloured by region, with a black dot on those held out.

    Parameters
    ----------
    regions : xarray.DataArray
        From `br.cluster_sites`; or maxima, whose coordinate `region` is used if they have one.
    held_out : xarray.DataArray or list, optional
        The held-out maxima from `br.split_sites`, the labels of their sites, or a mask.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> maxima = br.example_maxima("prod", region=None)  # simulated
    >>> _, held_out = br.split_sites(maxima, regions=maxima.region, random_seed=1)
    >>> ax = br.plot.regions(maxima, held_out=held_out)
    """
    if isinstance(regions, xr.DataArray) and "time" in regions.dims:
        sites = _one_a_site(regions.notnull().any("time").where(lambda seen: seen), "the regions")
        labels = sites["region"].values if "region" in sites.coords else np.full(sites.size, "")
    else:
        sites = _one_a_site(regions, "the regions")
        labels = sites.values
    ax, x, y = _map_axes(sites, ax)
    names = sorted({name for name in labels.tolist() if pd.notna(name)})
    cells, size = _cells(x, y), _marker_size(ax, len(x))
    for index, (name, colour) in enumerate(zip(names, style.colours_for(None, names), strict=True)):
        rows, label = labels == name, style.level_name("Region", name) if name != "" else "sites"
        if cells is None:
            marker = style.marker_for(index)
            ax.scatter(
                x[rows], y[rows], size, color=colour, marker=marker, label=label, lw=0, zorder=2
            )
        else:
            tiles = PolyCollection(list(cells[rows]), fc=colour, ec="white", lw=0.4, label=label)
            ax.add_collection(tiles)
    if "medoid" in sites.coords:
        rows = sites["medoid"].values
        look: dict[str, Any] = {"fc": "white", "ec": style.INK, "lw": 0.8}
        ax.scatter(x[rows], y[rows], 1.6 * size + 40, marker="*", label="medoid", zorder=3, **look)
    if held_out is not None:
        rows = site_indices(sites, held_out)
        ax.scatter(x[rows], y[rows], size / 4, color="black", lw=0, label="validation", zorder=4)
    style.legend_below(ax, 5)
    return style.caption(ax, subject(sites), regions.attrs.get("simulated"))


def field(values: xr.DataArray, *, log: bool = False, ax: Axes | None = None) -> Axes:
    """A map of one value a site, such as one month's maxima or a simulated field.

    Parameters
    ----------
    values : xarray.DataArray
        With positions, and no dimension longer than 1 besides the sites or the grid.
    log : bool
        Use a logarithmic colour scale, which suits Frechet margins.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> maxima = br.example_maxima("prod", region=4)  # simulated
    >>> ax = br.plot.field(maxima.isel(time=3))
    """
    sites = _one_a_site(values, "the field")
    if log and float(sites.min()) <= 0:
        raise DataError(
            f"log=True needs values above 0, and the least is {float(sites.min()):g}. Leave it out."
        )
    when = []
    if "time" in values.coords and values["time"].size == 1:
        date = time_labels(np.ravel(values["time"].values))[0]
        when = [date[: {"month": 7, "year": 4}.get(values.attrs.get("block", ""))]]
    ax = _colour_map(sites, style.quantity(values, "value"), LogNorm() if log else Normalize(), ax)
    return style.caption(ax, when, values.attrs.get("simulated"))


def return_level_map(
    result: Any,
    years: float | None = None,
    *,
    month: int | None = None,
    sites: Any = None,
    ax: Axes | None = None,
    **covariates: Any,
) -> Axes:
    """A map of the level that is exceeded once in `years` years, on average.

    Parameters
    ----------
    result : MarginalFit, MarginalPosterior, Fit or xarray.Dataset
        Fitted margins, or what their `.return_level` returned.
    years : float, optional
        The return period; by default 100, or the one that `result` holds.
    month : int, optional
        One calendar month. By default the year as a whole.
    sites : list or table, optional
        Some of the sites, or new places, as for `.return_level`. By default all the sites.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.
    **covariates
        One value for each, as for `.return_level`.

    Examples
    --------
    >>> maxima = br.example_maxima("prod", region=4).isel(site=slice(30))  # simulated
    >>> ax = br.plot.return_level_map(br.MarginalModel(maxima).fit(), 50, month=4)
    """
    if years is None and not (isinstance(result, xr.Dataset) and result["return_period"].size == 1):
        years = 100
    levels = best_levels(result, years, month, sites, **covariates)
    values = _one_a_site(levels["estimate"], "the return levels")
    label = style.with_units(f"{levels['return_period'].item():g}-year return level", values.attrs)
    ax = _colour_map(values, label, Normalize(), ax)
    return style.caption(ax, setting_of(levels), levels.attrs.get("simulated"))


def _one_a_site(values: Any, what: str) -> xr.DataArray:
    if not isinstance(values, xr.DataArray):
        raise DataError(
            f"Expected {what} as a DataArray with positions, not a {type(values).__name__}."
        )
    values = values.squeeze([dim for dim in values.dims if dim != "site" and values[dim].size == 1])
    spare = [d for d in values.dims if d != "site" and ("site" in values.dims or d == "time")]
    if spare:
        raise DataError(
            f"A map shows one value a site, but {what} also vary along {listing(spare)}. Choose "
            f"one, as in .isel({spare[0]}=0)."
        )
    lone = values.drop_vars("time", errors="ignore").expand_dims("time")
    sites, is_grid = along_sites(lone, what)
    sites = sites.isel(time=0)
    return sites.dropna("site") if is_grid and sites.notnull().any() else sites


def _map_axes(sites: xr.DataArray, ax: Axes | None) -> tuple[Axes, Array, Array]:
    """Axes in degrees if the sites have them, at their true shape in the middle latitude."""
    if "lon" in sites.coords and "lat" in sites.coords:
        lon, y = sites["lon"].values.astype(float), sites["lat"].values.astype(float)
        x = wrapped(lon, longitude_span(lon)[0] - 1e-6)
        aspect = 1 / max(np.cos(np.radians((y.min() + y.max()) / 2)), 0.1)
        labels = ["Longitude", "Latitude"]
    elif "x" in sites.coords and "y" in sites.coords:
        x, y, aspect = sites["x"].values.astype(float), sites["y"].values.astype(float), 1.0
        labels = [style.with_units(name, sites[name].attrs) for name in ("x", "y")]
    else:
        raise DataError("A map needs positions. Give the sites lon and lat, or x and y.")
    tallness = max(aspect * np.ptp(y) / (np.ptp(x) or 1), 0.1)
    height = np.clip(5 * tallness + 1.1, 2.8, 5.2)
    ax = style.axes_for(ax, (6.4, height), grid=None)
    ax.set(aspect=aspect, xlabel=labels[0], ylabel=labels[1])
    if labels[0] == "Longitude":
        ax.xaxis.set_major_formatter(lambda lon, _: _degrees(wrapped(lon), "EW"))
        ax.yaxis.set_major_formatter(lambda lat, _: _degrees(lat, "NS"))
        draw_outlines(ax, x, y)
    ax.locator_params("y", nbins=6)
    ax.locator_params("x", nbins=int(np.clip(5 / tallness, 1, 6)), min_n_ticks=1)
    ax.margins(0.03)
    return ax, x, y


def _degrees(value: float, sides: str) -> str:
    return f"{abs(value):g}°{sides[int(value < 0)] if 0 < abs(value) < 180 else ''}"


def _colour_map(sites: xr.DataArray, label: str, norm: Normalize, ax: Axes | None) -> Axes:
    if not sites.notnull().any():
        raise DataError("Every site's value is missing. Choose another time or month.")
    ax, x, y = _map_axes(sites, ax)
    values, cells, size = sites.values.astype(float), _cells(x, y), _marker_size(ax, len(x))
    seen = np.isfinite(values)
    colours: dict[str, Any] = {"cmap": style.SEQUENTIAL, "norm": norm}
    if cells is None:
        drawn: Any = ax.scatter(x[seen], y[seen], size, values[seen], lw=0, zorder=2, **colours)
    else:
        drawn = PolyCollection(list(cells[seen]), array=values[seen], ec="face", lw=0.3, **colours)
        ax.add_collection(drawn)
    if not seen.all():
        ax.scatter(x[~seen], y[~seen], size / 3, style.GREY, marker="x", lw=0.8, label="missing")
        style.legend_below(ax)
    style.colour_bar(ax, drawn, label)
    return ax


def _cells(x: Array, y: Array) -> Array | None:
    """The corners of each site's cell, if the sites fill a good part of a regular grid."""
    steps = []
    for values in (x, y):
        gaps = np.diff(np.unique(values))
        if not gaps.size or np.abs(gaps / gaps.min() - np.round(gaps / gaps.min())).max() > 0.02:
            return None
        steps.append(gaps.min())
    if (np.ptp(x) / steps[0] + 1) * (np.ptp(y) / steps[1] + 1) > 4 * len(x):
        return None
    corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * steps / 2
    return np.column_stack([x, y])[:, None] + corners


def _marker_size(ax: Axes, n_sites: int) -> float:
    return float(np.clip(30_000 / n_sites, 4, 64)) * min(1, style.width_in_inches(ax) / 5) ** 2
