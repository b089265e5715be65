"""A simulated stand-in for the paper's data, whose true parameters are known."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import Proj
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter
from scipy.spatial.distance import pdist, squareform

from bayes_br.data.layout import as_maxima, positions
from bayes_br.errors import check_choice
from bayes_br.kernels.compile import Array
from bayes_br.kernels.gev.distribution import from_log_frechet
from bayes_br.kernels.simulation import LogGaussian, sampler_from_matrix
from bayes_br.parallel import RandomSeed, generator_for, resolve_seed

_CRS = "EPSG:32615"  # UTM zone 15, as in the paper
_ENSO_KNOTS = (-1.06, 0.05, 1.16)


class _Variable(NamedTuple):
    long_name: str
    units: str
    typical: float  # the GEV location in the middle of the domain, on average over the year
    peak_month: float
    season: float  # the amplitude of the log location over the year
    shape: float
    smoothness: float
    range_km: float
    el_nino: tuple[float, ...]  # by region: the rise of the log range in a strong El Nino April


_VARIABLES = {
    "prod": _Variable("PROD", "m3 s-3", 7000, 5.5, 0.6, 0.04, 1.15, 190, (0, 0, 0.45, 0.45)),
    "cape": _Variable("CAPE", "J kg-1", 1500, 7, 0.8, -0.12, 1.25, 230, (0, 0, 0.4, 0.35)),
    "srh": _Variable("SRH", "m2 s-2", 520, 2, 0.3, -0.03, 1.35, 260, (0, 0.35, 0.45, 0)),
}
_RATIO_AND_ANGLE = {1: (0.8, -0.1), 2: (1.1, -0.15), 3: (1.35, 0.3), 4: (1.45, 0.25)}

# Cells over water: by latitude, the first and last longitude.
_WATER = [
    *((30, -89, -84), (30, -81, -80), (31, -81, -80), (32, -80, -80)),  # the Gulf and the Atlantic
    *((42, -87, -87), (43, -87, -87), (44, -87, -87), (45, -86, -86), (42, -82, -80)),
    *((44, -82, -82), (45, -83, -80), (46, -83, -83), (47, -91, -89), (47, -87, -85)),
    (48, -88, -87),
]


def example_maxima(
    variable: str = "prod", region: int | None = 4, *, random_seed: RandomSeed = 0
) -> xr.DataArray:
    """Simulated monthly maxima, 1979-2015, on the paper's 1-degree grid. They are not observations.

    The fields are Brown-Resnick with seasonal GEV margins. The range is shorter in summer and, in
    some regions, longer in El Nino springs. Its logarithm lies exactly in the span of
    "~ spline(enso, 3) * cyclic(month, 4)".

    Parameters
    ----------
    variable : str
        "prod", "cape" or "srh". Each is simulated apart from the others.
    region : int or None
        1 (south-west), 2 (north-west), 3 (north-east) or 4 (south-east), of 140, 154, 164 and 161
        sites. None gives all 619, with the regions independent of each other.
    random_seed : int, optional
        Another seed gives new fields with the same truth and the same simulated ENSO index.

    Returns
    -------
    xarray.DataArray
        (time, site). Along time it carries `enso` and `true_range` (km); along site, `region`;
        and along both, `true_loc` and `true_scale`. Its `attrs` hold `true_smoothness`,
        `true_ratio`, `true_angle` and `true_shape`. For all regions, what differs between them is
        given by site.

    Examples
    --------
    >>> maxima = br.example_maxima("prod", region=4)
    >>> maxima.shape, maxima.attrs["true_smoothness"]
    ((444, 161), 1.15)
    """
    variable = variable.lower() if isinstance(variable, str) else variable
    check_choice("variable", variable, _VARIABLES)
    region = int(region) if isinstance(region, np.integer) else region
    check_choice("region", region, (1, 2, 3, 4, None))
    seed = resolve_seed(random_seed)
    if region is not None:
        return _simulate(variable, region, seed)
    parts = []
    for number in _RATIO_AND_ANGLE:
        part = _simulate(variable, number, seed)
        truth = {name: part.attrs.pop(name) for name in ("true_ratio", "true_angle")}
        by_site = {name: ("site", np.full(part.sizes["site"], truth[name])) for name in truth}
        ranges = part["true_range"].variable.set_dims(part.sizes).transpose(*part.dims)
        parts.append(part.assign_coords(by_site | {"true_range": ranges}))
    return xr.concat(parts, "site", coords="minimal", compat="override")


def true_range(variable: str, region: int, enso: Array, month: Array) -> Array:
    """The range of the example in km, at any ENSO and month."""
    about = _VARIABLES[variable]
    month_knots = np.linspace(0.5, 12.5, 4)
    season = CubicSpline(month_knots, [0.15, 0.15, -0.35, 0.15], bc_type="periodic")
    spring = CubicSpline(month_knots, [0.45, 1, 0, 0.45], bc_type="periodic")
    warmth = CubicSpline(_ENSO_KNOTS, [0.05, 0, 1], bc_type="natural")
    inside = np.clip(enso, _ENSO_KNOTS[0], _ENSO_KNOTS[-1])
    el_nino = about.el_nino[region - 1] * (warmth(inside) + (enso - inside) * warmth(inside, 1))
    return about.range_km * np.exp(season(month) + el_nino * spring(month))


def _simulate(variable: str, region: int, seed: int) -> xr.DataArray:
    about, (ratio, angle) = _VARIABLES[variable], _RATIO_AND_ANGLE[region]
    sites = _sites().query("region == @region")
    times = pd.date_range("1979-01-01", "2015-12-01", freq="MS", unit="us")
    month, enso = times.month.to_numpy(), _simulated_enso(len(times))
    ranges = true_range(variable, region, enso, month)

    north, east = (sites["lat"].to_numpy() - 40) / 10, (sites["lon"].to_numpy() + 95) / 15
    wave = np.cos(2 * np.pi * (month[:, None] - about.peak_month) / 12)
    loc = about.typical * np.exp(about.season * (wave * (1 + north / 3) - north / 2) - east**2 / 2)
    scale = loc * (0.3 - 0.06 * wave)

    name = f"simulated {about.long_name}"
    maxima = as_maxima(
        xr.DataArray(
            loc,
            dims=("time", "site"),
            coords={"time": times, "site": sites.index}
            | {column: ("site", sites[column].to_numpy()) for column in sites},
            name=variable,
            attrs={"long_name": name, "units": about.units, "simulated": 1},
        )
    )
    for axis in ("x", "y"):
        maxima[axis].attrs = {"units": "km", "crs": _CRS}
    cos, sin = np.cos(angle), np.sin(angle)
    turned = positions(maxima) @ np.array([[cos, -sin], [ratio * sin, ratio * cos]]).T
    variogram = (squareform(pdist(turned)) / about.range_km) ** about.smoothness
    rng = generator_for(seed, f"{variable}{region}")
    scales = (about.range_km / ranges) ** (about.smoothness / 2)
    log_z = sampler_from_matrix(LogGaussian(variogram)).draw(scales, rng)

    enso_attrs = {"long_name": "simulated Nino-3.4 anomaly", "units": "degC"}
    return (
        maxima.copy(data=from_log_frechet(log_z, loc, scale, about.shape))
        .assign_coords(
            enso=("time", enso, enso_attrs),
            true_range=("time", ranges, {"units": "km"}),
            true_loc=(maxima.dims, loc),
            true_scale=(maxima.dims, scale),
        )
        .assign_attrs(
            true_smoothness=about.smoothness,
            true_ratio=ratio,
            true_angle=angle,
            true_shape=about.shape,
        )
    )


def _sites() -> pd.DataFrame:
    """The land cells of 110W-80W, 30N-50N, cut into regions of the paper's sizes."""
    water = {(lat, lon) for lat, west, east in _WATER for lon in range(west, east + 1)}
    cells = [(lat, lon) for lon in range(-110, -79) for lat in range(30, 51)]
    sites = pd.DataFrame([cell for cell in cells if cell not in water], columns=["lat", "lon"])
    sites.index = pd.Index([f"{lat}N{-lon}W" for lat, lon in sites.to_numpy()], name="site")
    west, east = (part.sort_values(["lat", "lon"]).index for part in (sites[:294], sites[294:]))
    regions = {1: west[:140], 2: west[140:], 3: east[161:], 4: east[:161]}
    numbers = {site: number for number, members in regions.items() for site in members}
    x, y = Proj(_CRS)(sites["lon"].to_numpy(), sites["lat"].to_numpy())
    return sites.astype(float).assign(x=x / 1000, y=y / 1000, region=sites.index.map(numbers))


def _simulated_enso(n: int) -> Array:
    """A damped four-year oscillation, scaled to the 10% and 90% quantiles of the real index."""
    noise = np.random.default_rng(1979).standard_normal(n + 100)
    index = lfilter([1.0], [1.0, -2 * 0.85 * np.cos(2 * np.pi / 48), 0.85**2], noise)[100:]
    low, high = np.quantile(index, [0.1, 0.9])
    return _ENSO_KNOTS[0] + (index - low) * (_ENSO_KNOTS[-1] - _ENSO_KNOTS[0]) / (high - low)
