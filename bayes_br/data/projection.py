"""Longitude and latitude to kilometres on a plane."""

from typing import Any, NamedTuple

import numpy as np
import pyproj

from bayes_br.errors import DataError, Remedy, warn

MAX_DISTORTION = 0.02
_GLOBE = pyproj.Geod(ellps="WGS84")
_COMPARED_SITES = 101


class Projected(NamedTuple):
    """Positions in km, and the coordinate reference system that they are in."""

    x: np.ndarray
    y: np.ndarray
    crs: str


def wrapped(lon: Any, west: float = -180.0) -> Any:
    """Longitudes in the 360 degrees that start at `west`; those already there are unchanged."""
    return lon - 360 * np.floor((lon - west) / 360)


def longitude_span(lon: np.ndarray) -> tuple[float, float]:
    """The narrowest (west, east) that holds the longitudes; east exceeds 180 across that line."""
    ordered = np.unique(wrapped(np.asarray(lon, dtype=float)))
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    first = int(np.argmax(gaps.round(3)))
    return float(ordered[first]), float(ordered[first] + 360 - gaps[first])


def project(lon: np.ndarray, lat: np.ndarray, crs: Any = None) -> Projected:
    """Project with `crs`, or else with UTM, or else with whatever distorts these sites least."""
    chosen = _suited_crs(lon, lat) if crs is None else crs
    try:
        target = pyproj.CRS.from_user_input(chosen)
    except pyproj.exceptions.CRSError:
        raise DataError(
            Remedy("crs", crs),
            " is not a coordinate reference system. Give one such as 'EPSG:5070'.",
        ) from None
    if not target.is_projected:
        raise DataError(
            Remedy("crs", crs),
            " is in degrees, and distances need a plane. Give a projected system such "
            "as 'EPSG:5070', or leave ",
            Remedy("crs", python="crs"),
            " out.",
        )
    x, y = pyproj.Transformer.from_crs("EPSG:4326", target, always_xy=True).transform(
        wrapped(lon).tolist(), lat.tolist()
    )
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise DataError(
            f"Some sites lie outside what {chosen} can map. Give another ", Remedy("crs"), "."
        )
    if (worst := distortion(target, lon, lat)) > MAX_DISTORTION:
        warn(
            f"The projection ({chosen}) distorts distances among these sites by up to "
            f"{worst:.0%}. Split the sites into regions, or choose another ",
            Remedy("crs"),
            ".",
        )
    km = target.axis_info[0].unit_conversion_factor / 1000
    return Projected(np.array(x) * km, np.array(y) * km, target.to_string())


def distortion(crs: Any, lon: np.ndarray, lat: np.ndarray) -> float:
    """The largest relative error in a short distance, at any site and in any direction."""
    factors = pyproj.Proj(crs).get_factors(wrapped(lon), np.clip(lat, -89.99, 89.99))
    errors = np.abs(np.array([factors.tissot_semimajor, factors.tissot_semiminor]) - 1)
    return float(errors.max()) if np.isfinite(errors).all() else np.inf


def stretch(places: np.ndarray, km: float | None) -> float:
    """The largest relative error in a distance on x and y, from rows of (lon, lat, x, y).

    It is 0 if all are within the allowed distortion and what rounded degrees could explain.
    `km` is the length of their unit. If it is not known, it is the one that suits most pairs.
    """
    places = places[np.isfinite(places).all(axis=1) & (np.abs(places[:, 1]) <= 90)]
    lon, lat, x, y = places[:: max(1, len(places) // _COMPARED_SITES)].T
    i, j = np.triu_indices(len(lon), 1)
    true = np.asarray(_GLOBE.inv(*(a.tolist() for a in (lon[i], lat[i], lon[j], lat[j])))[2]) / 1000
    planar = np.hypot(x[i] - x[j], y[i] - y[j])
    apart = (true > 0) & (planar > 0)
    if not apart.any():
        return 0.0
    true, planar = true[apart], planar[apart]
    errors = np.abs(planar * (km or np.median(true / planar)) - true)
    # Two decimals of a degree can put a distance out by 1.5 km, and three by a tenth of that.
    slack = 1.5 if np.allclose(lat, lat.round(2), rtol=0, atol=1e-5) else 0.15
    return float((errors / true)[errors > slack + MAX_DISTORTION * true].max(initial=0))


def _suited_crs(lon: np.ndarray, lat: np.ndarray) -> str:
    west, east = longitude_span(lon)
    south, north = float(lat.min()), float(lat.max())
    lon_0, lat_0 = float(wrapped((west + east) / 2)), (south + north) / 2
    utm = f"EPSG:{(32601 if lat_0 >= 0 else 32701) + int((lon_0 + 180) // 6)}"
    if east - west < 90 and distortion(utm, lon, lat) <= MAX_DISTORTION:
        return utm
    # Conformal projections come first: they make no direction look longer than another.
    inset = (north - south) / 6
    shapes = [
        f"stere +lat_0={lat_0:.4f}",
        f"stere +lat_0={np.copysign(90, lat_0)} +lat_ts={lat_0 + np.copysign(inset, lat_0):.4f}",
    ]
    if east - west < 180:  # A cone or cylinder is cut open, which parts sites round a pole.
        shapes.append(f"merc +lat_ts={max(abs(south), abs(north)) * 0.7:.4f}")
        if 1 < abs(lat_0) < 80:
            parallels = f"+lat_1={south + inset:.4f} +lat_2={north - inset:.4f}"
            shapes.append(f"lcc +lat_0={lat_0:.4f} {parallels}")
    shapes.append(f"aeqd +lat_0={lat_0:.4f}")
    candidates = [f"+proj={shape} +lon_0={lon_0:.4f} +datum=WGS84" for shape in shapes]
    errors = [distortion(candidate, lon, lat) for candidate in candidates]
    if min(errors[:-1]) <= MAX_DISTORTION:
        errors.pop()
    return candidates[int(np.argmin(errors))]
