"""The real records of NOAA NCEI and Deutscher Wetterdienst, from the folder BAYES_BR_DATA."""

import os
from functools import cache
from pathlib import Path

import xarray as xr

import bayes_br as br
from benchmarks.evidence.runner import Study, main

FILES = {
    "rain": "ushcn/rain_monthly_max_mm.csv",
    "heat": "ushcn/tmax_monthly_max_degF.csv",
    "gusts": "dwd/gust_daily.nc",
    "frost": "dwd/tmin_daily.nc",
}


@cache
def monthly(name: str) -> xr.DataArray:
    """Monthly maxima, or for frost minima."""
    path = Path(os.environ["BAYES_BR_DATA"]) / FILES[name]
    if path.suffix == ".csv":
        return br.read_maxima(path, sites=path.with_name("sites.csv"))
    return (br.block_minima if name == "frost" else br.block_maxima)(br.read_series(path))


@cache
def daily(name: str) -> xr.DataArray:
    file = "ushcn/rain_daily.nc" if name == "rain" else FILES[name]
    return br.read_series(Path(os.environ["BAYES_BR_DATA"]) / file).load()


def main_with_data(study: Study) -> None:
    if "BAYES_BR_DATA" in os.environ:
        main(study)
    else:
        print("BAYES_BR_DATA is not set, so there are no real records to study: 0 run, 0 failed")
