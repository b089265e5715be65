"""Files laid out as weather services and river agencies lay them out. The values are made up."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import genextreme

import bayes_br as br

pytestmark = pytest.mark.filterwarnings("error::bayes_br.errors.BayesBRWarning")

FILES = Path(__file__).with_name("agencies")


def warns(match):
    return pytest.warns(br.BayesBRWarning, match=match)


@pytest.mark.parametrize("block", [None, "year"])
def test_one_peak_a_winter_is_a_yearly_maximum(block):
    with warns("of a year, with years that start in October.*start_month=10"):
        peaks = br.read_maxima(FILES / "winter_peaks.csv", block=block)
    assert peaks["year"].values.tolist() == list(range(1960, 2020))
    level = br.MarginalModel(peaks).fit().return_level(100)["estimate"].item()
    assert level == pytest.approx(1769, abs=1)
    start = {"loc": 450, "scale": 150}
    assert level == pytest.approx(
        genextreme.isf(0.01, *genextreme.fit(peaks.values.ravel(), 0, **start)), abs=1
    )


def test_water_years_keep_every_peak():
    peaks = br.read_maxima(FILES / "water_year_peaks.csv", start_month=10)
    assert peaks["year"].values.tolist() == list(range(1990, 2004))
    np.testing.assert_array_equal(peaks[:, 0], pd.read_csv(FILES / "water_year_peaks.csv")["flow"])
    with warns("start in October"):
        assert br.read_maxima(FILES / "water_year_peaks.csv").identical(peaks)
    with pytest.raises(br.DataError, match="start_month="):
        br.read_maxima(FILES / "water_year_peaks.csv", start_month=1)


def test_the_peaks_of_a_file_for_each_gauge_meet_in_their_water_year(saved):
    saved("date,A\n2000-11-03,1\n2002-01-09,2\n2002-10-20,3\n", "a.csv")
    folder = saved("date,B\n2001-03-01,4\n2003-09-09,6\n", "b.csv").parent
    peaks = br.read_maxima(folder, block="year", start_month=10)
    np.testing.assert_array_equal(peaks, [[1, 4], [2, np.nan], [3, 6]])
    assert peaks["year"].values.tolist() == [2001, 2002, 2003]
    with warns("October"), pytest.raises(br.DataError, match="different blocks"):
        br.read_maxima(folder)


def test_identifiers_and_flags_are_no_sites():
    files = [FILES / f"RR_STAID09900{n}.txt" for n in (1, 2)]
    with warns("columns 'SOUID', 'Q_RR'"):
        assert br.read_series(files[0]).max("time").to_series().to_dict() == {"99001": 555}
    both = br.read_series(files, columns={"site": "staid", "value": "RR"})
    assert both.max("time").to_series().to_dict() == {"99001": 555, "99002": 556}
    with warns("columns 'SOUID', 'Q_RR'"):
        assert br.read_series(files).identical(both)


def test_a_station_number_under_a_long_heading():
    with warns("columns 'Product code', 'Period over .*'Quality'"):
        rain = br.read_series(FILES / "IDC_*.csv")
    assert rain.max("time").to_series().to_dict() == {"099001": 55.5, "099002": 56.5}


def test_half_years_are_known_by_their_bounds():
    maxima = br.read_maxima(FILES / "half_years.nc")
    assert (maxima.attrs["block"], maxima.attrs["start_month"]) == ("6M", 10)
    months = pd.date_range("1990-01", "2003-01", freq="MS")
    model = br.MarginalModel(
        maxima, covariates={"count": pd.Series(np.arange(len(months)), months)}
    )
    assert model.maxima["count"][:2].values.tolist() == [11.5, 17.5]
    assert model.maxima["year"][:3].values.tolist() == [1991, 1991, 1992]


def test_hour_24_belongs_to_its_own_day():
    series = br.read_series(FILES / "hours_1_to_24.txt")
    assert br.block_maxima(series, min_coverage=0).values.ravel().tolist() == [250, 4]


def test_a_row_of_field_widths_is_no_data():
    with warns("columns 'agency_cd', 'peak_cd'"):
        peaks = br.read_maxima(FILES / "peaks_rdb.txt", variable="peak_va")
    assert peaks.sel(site="09990001").values.tolist() == [410, 920, 655]
    with pytest.raises(br.DataError, match=r"peak_va, gage_ht\. Choose one with variable="):
        br.read_maxima(FILES / "peaks_rdb.txt")


def test_flows_may_look_like_years():
    peaks = br.read_maxima(FILES / "peaks_like_years.csv")
    assert peaks.sel(site="09990001").values.tolist() == [3410, 1620, 4655, 7300]


def test_a_table_without_headings_is_read_once_they_are_named():
    with pytest.raises(br.DataError, match=r"names=\['year', 'month', 'day', 'column4'"):
        br.read_series(FILES / "no_headings.txt")
    names = ["year", "month", "day", "rain", "tmax", "tmin"]
    rain = br.read_series(FILES / "no_headings.txt", names=names, variable="rain")
    assert (rain.max().item(), rain[0].item()) == (55.5, 3.2)


@pytest.mark.parametrize(
    ("name", "months", "last"), [("starred", 36, 1.2), ("short_last_year", 27, 0.3)]
)
def test_an_index_keeps_its_marked_and_unfinished_years(name, months, last):
    index = br.read_enso(FILES / f"index_{name}.txt")
    assert (index.count().item(), index[-1].item()) == (months, last)


def test_an_index_in_two_tables_says_which_was_read():
    with warns("Read the first, 'MADE-UP PRESSURE ANOMALY'.*variable='STANDARDIZED'"):
        index = br.read_enso(FILES / "index_run_together.txt")
    assert (len(index), index[0].item()) == (18, -1)
    index = br.read_enso(FILES / "index_run_together.txt", variable="STANDARDIZED")
    assert (len(index), index[0].item()) == (18, -0.5)


def test_a_zip_is_known_by_its_content():
    assert br.read_series(FILES / "zip_named.nc").max().compute() == 55.5
