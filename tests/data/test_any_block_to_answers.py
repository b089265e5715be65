"""Fortnights of a summer, and half-years of a water year, from a series to a saved answer."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import gumbel_r

import bayes_br as br

pytestmark = pytest.mark.filterwarnings("ignore::bayes_br.errors.BayesBRWarning")

YEARS = range(1961, 2001)


@pytest.mark.parametrize(
    ("block", "start_month", "first_day", "n_days", "per_year"),
    [("14D", 1, "06-01", 84, 6), ("6M", 10, "10-01", None, 2)],
)
def test_a_year_has_the_blocks_of_the_record(
    block, start_month, first_day, n_days, per_year, tmp_path
):
    """The 10-year level is passed by none of a year's simulated peaks with probability 0.9."""
    if n_days:
        days = np.concatenate([pd.date_range(f"{y}-{first_day}", periods=n_days) for y in YEARS])
    else:
        days = pd.date_range(f"1960-{first_day}", "2000-09-30")
    sites = np.argwhere(np.ones((3, 2))).astype(float)
    coords = {"time": days, "x": ("site", sites[:, 0]), "y": ("site", sites[:, 1])}
    series = xr.DataArray(np.zeros((len(days), 6)), coords, ("time", "site"))
    starts = br.block_maxima(series, block, start_month=start_month)["time"]
    fields = br.BrownResnick(2, 1).simulate(sites, len(starts), random_seed=1)
    series.loc[starts] = 30 + np.log(fields.values)
    maxima = br.block_maxima(series, block, start_month=start_month)

    fit = br.Model(maxima, br.BrownResnick(smoothness=1), margins=br.Margins(shape=0)).fit()
    assert np.unique(fit.model.maxima["year"], return_counts=True)[1].tolist() == [per_year] * 40
    level = fit.margins.return_level(10)["estimate"]
    peaks, months = maxima.values[:, 0], maxima["month"].values
    laws = [gumbel_r(*gumbel_r.fit(peaks[months == month])) for month in months[:per_year]]
    assert np.prod([law.cdf(level[0]) for law in laws]) == pytest.approx(0.9, abs=1e-4)

    results = [
        fit.bootstrap(20, kind="years", random_seed=1, progressbar=False),
        fit.jackknife(progressbar=False),
    ]
    for result in results:
        result.save(tmp_path / "result.nc")
        loaded = br.load(tmp_path / "result.nc")
        xr.testing.assert_identical(loaded.model.maxima, fit.model.maxima)
        xr.testing.assert_allclose(loaded.range(), result.range())
        xr.testing.assert_allclose(loaded.margins.return_level(10)["estimate"], level)
        assert loaded.range()["estimate"].item() == pytest.approx(2, rel=0.4)
