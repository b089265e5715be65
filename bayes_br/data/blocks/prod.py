"""The severe-storm index PROD, taken at each time step before the maxima."""

import numpy as np
import xarray as xr

from bayes_br.data.codes import without_certain_codes
from bayes_br.data.times import time_labels
from bayes_br.errors import DataError, Remedy, listing, warn


def prod(cape: xr.DataArray, srh: xr.DataArray) -> xr.DataArray:
    """The severe-storm index PROD = sqrt(CAPE) x SRH, at each time step.

    Take it before the maxima: the largest product in a month is not the product of the largest
    CAPE and the largest SRH. A lazy series stays lazy.

    Parameters
    ----------
    cape : xarray.DataArray
        Convective available potential energy, in J/kg. Small negative values, which packing
        leaves, count as 0.
    srh : xarray.DataArray
        Storm-relative helicity, in m2/s2, at the same places. Its sign is kept.

    Returns
    -------
    xarray.DataArray
        PROD in m3/s3, at the times that both have.

    Examples
    --------
    >>> cape = xr.DataArray([400.0, 2500.0], dims="time")
    >>> br.prod(cape, xr.DataArray([100.0, 200.0], dims="time")).values
    array([ 2000., 10000.])
    """
    for name, array in (("cape", cape), ("srh", srh)):
        if not isinstance(array, xr.DataArray):
            raise DataError(f"{name} must be an xarray.DataArray, not a {type(array).__name__}.")
        if "block" in array.attrs:
            raise DataError(
                f"{name} holds block maxima, and the product of maxima is not the maximum of the "
                "product. Apply prod to the series, then block_maxima to the result."
            )
    if str(cape.name).lower() in ("hlcy", "srh") or str(srh.name).lower() == "cape":
        raise DataError(f"prod takes CAPE and then SRH, but got {cape.name} and then {srh.name}.")
    if (both := _at_shared_times(cape, srh)) is None:
        raise DataError(
            f"cape {dict(cape.sizes)} and srh {dict(srh.sizes)} are not at the same places. Read "
            "both with the same ",
            Remedy("bounds"),
            " and ",
            Remedy("resolution"),
            ".",
        )
    if not both[0].size:
        raise DataError("cape and srh have no time in common. Read the same years of both.")
    if both[0].size < max(cape.size, srh.size):
        lone = cape.indexes["time"].symmetric_difference(srh.indexes["time"])
        warn(f"Only one of cape and srh has {listing(time_labels(lone.values), 3)}; left out.")
    result = xr.apply_ufunc(
        _product,
        *both,
        dask="parallelized",
        output_dtypes=[np.result_type(cape.dtype, srh.dtype, np.float32)],
        keep_attrs="drop_conflicts",
    )
    result.attrs = {"units": "m3 s-3", "long_name": "PROD", "missing_codes": "none"}
    if layer := listing(
        cape.attrs[key] for key in ("long_name", "level_desc") if key in cape.attrs
    ):
        result.attrs["cape"] = layer
    if cape.attrs.get("simulated") or srh.attrs.get("simulated"):
        result.attrs["simulated"] = 1
    return result.rename("prod")


def _at_shared_times(cape: xr.DataArray, srh: xr.DataArray) -> tuple[xr.DataArray, ...] | None:
    """Both series at the times that both have, or None if they are not at the same places."""
    try:
        xr.align(cape, srh, join="exact", exclude=["time"], copy=False)
        both = xr.align(cape, srh, join="inner", copy=False)
    except ValueError:
        return None
    shared = {"lon", "lat"} & set(cape.coords) & set(srh.coords)
    apart = any(np.abs(cape[name].variable - srh[name].variable).max() > 1e-3 for name in shared)
    return None if apart or set(cape.dims) != set(srh.dims) else both


def _product(cape: np.ndarray, srh: np.ndarray) -> np.ndarray:
    dtype = np.result_type(cape.dtype, srh.dtype, np.float32)
    cape, srh = (without_certain_codes(part.astype(dtype, copy=False)) for part in (cape, srh))
    return np.sqrt(np.where(cape < -50, np.nan, np.maximum(cape, 0))) * srh
