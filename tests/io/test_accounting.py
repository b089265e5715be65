"""A known table, written untidily: its values come back, or the reader says what it could not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import bayes_br as br

SITES = ["Alba", "Brig", "Chur"]
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
EXTRAS = {"quality": "0", "source_id": "4711", "Q_flag": "1", "notes": "ok"}


def rows_of(table, layout):
    """The headings and rows of the table, and the column of each row's date or year."""
    cells = table.map(lambda value: "NA" if np.isnan(value) else f"{value:.1f}")
    dates = table.index.strftime("%Y-%m")
    if layout == "wide":
        return [
            ["date", *SITES],
            *([d, *row] for d, row in zip(dates, cells.values, strict=True)),
        ], 0
    if layout == "parts":
        rows = (
            [str(d.year), str(d.month), *row]
            for d, row in zip(table.index, cells.values, strict=True)
        )
        return [["year", "month", *SITES], *rows], 0
    if layout == "long":
        rows = ([s, d, v] for s in SITES for d, v in zip(dates, cells[s], strict=True))
        return [["station", "date", "rain"], *rows], 1
    if layout == "turned":
        return [["site", *dates], *([site, *cells[site]] for site in SITES)], None
    rows = ([s, str(y), *cells[s][str(y)]] for s in SITES for y in table.index.year.unique())
    return [["site", "year", *MONTHS], *rows], 1


@settings(max_examples=100, phases=[Phase.generate])
@given(
    layout=st.sampled_from(["wide", "parts", "long", "turned", "months"]),
    separator=st.sampled_from([",", ";", "\t", "  "]),
    seed=st.integers(0, 999),
    extra=st.none() | st.sampled_from(sorted(EXTRAS)),
    title=st.sampled_from([[], ["Simulated rain"], ["# made up", "Issued in 2024 for 3 sites"]]),
    footnote=st.sampled_from(
        [[], ["* estimated"], ["Source: gauges, 2024"], ["2 gauges were moved"]]
    ),
    mark=st.sampled_from(["", "", "*", "**", "†", "(a)", "?", "e"]),
    marked=st.sampled_from(["date", "before date", "value"]),
    cut=st.sampled_from([0, 0, 0, 1, 2]),
    data=st.data(),
)
def test_no_value_is_changed_or_lost_in_silence(
    layout, separator, seed, extra, title, footnote, mark, marked, cut, data, tmp_path_factory
):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((24, 3)) < 0.1, np.nan, rng.integers(-50, 800, (24, 3)) / 10)
    table = pd.DataFrame(values, pd.date_range("1999-01", periods=24, freq="MS"), SITES)
    rows, dated = rows_of(table, layout)
    row = rows[data.draw(st.sampled_from([1, 2, -1]))]
    if marked == "value" or dated is None:
        row[-1] += mark
    else:
        row[dated] = row[dated] + mark if marked == "date" else mark + row[dated]
    if extra:
        rows = [[*cells, EXTRAS[extra] if at else extra] for at, cells in enumerate(rows)]
    rows[-1] = rows[-1][: len(rows[-1]) - cut]
    path = tmp_path_factory.getbasetemp() / "untidy.txt"
    path.write_text("\n".join([*title, *map(separator.join, rows), *footnote]), encoding="utf-8")

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", br.BayesBRWarning)
        try:
            found = br.read_maxima(path).to_pandas()
        except br.DataError as error:
            assert mark or cut or footnote
            assert "line" in str(error) or "column" in str(error)
            return
    said = " ".join(str(warning.message) for warning in caught)
    assert list(found) == SITES and found.index.isin(table.index).all()
    found = found.reindex(table.index)
    np.testing.assert_array_equal(found, table.where(found.notna()))
    assert found.count().sum() == table.count().sum() or "line" in said
    assert extra is None or extra in said or layout == "turned"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("2001-01,1,2\ndate,A,B\n2001-02,3,4\n2001-03,5,6\n", "line 1 .*above the headings"),
        ("date A B\n2001-02 3 4\n2001-03 5 6\nx2001-4x 7 8\n", "line 4, which has 'x2001-4x'"),
        ("date,A,B,Dia\n2001-02,3,4,7.5\n2001-03,5,6,8\n", "columns 'Dia'"),
        ("date,A,Q_A,B\n2001-02,3,0,4\n2001-03,5,9,6\n", "columns 'Q_A'"),
        ("A,date,B\n3,200102,4\n5,200103,6\nTotal,400207000,10\n", "summary in .* line 4"),
    ],
)
def test_what_is_left_out_is_named(text, said, saved):
    with pytest.warns(br.BayesBRWarning, match=said):
        assert br.read_maxima(saved(text)).values.tolist() == [[3, 4], [5, 6]]


def test_a_second_table_is_not_read_under_the_first_ones_headings(saved):
    with pytest.raises(br.DataError, match="line 4 starts a second table"):
        br.read_maxima(saved("year,A,B\n2001,1,2\n2002,3,4\nyear,C,D\n2003,5,6\n"))


def test_midnights_in_summer_time_stay_on_their_day(saved):
    series = br.read_series(saved("time,A\n2001-01-01T00:00+01:00,1\n2001-08-01T00:00+02:00,2\n"))
    assert series["time"].dt.month.values.tolist() == [1, 8]


def test_points_that_could_all_group_thousands_are_queried(saved):
    with pytest.warns(br.BayesBRWarning, match=r"'3\.410'.*decimal=','"):
        br.read_maxima(saved("year;A\n1991;3.410\n1992;1.620\n"))


def test_a_constant_is_not_read_in_place_of_values_that_cannot_be(saved):
    with pytest.raises(br.DataError, match=r"line 2 has '\$3\.2'"):
        br.read_maxima(saved("site,year,loss,days\na,1991,$3.2,1\na,1992,$4.5,1\n"))


def test_a_date_that_became_a_number_still_takes_its_hour(saved):
    series = br.read_series(saved("date,hour,A\n20010131.0,1,5\n2.0010131E+07,2,6\n"))
    assert series["time"].dt.strftime("%d %H").values.tolist() == ["31 01", "31 02"]


def test_a_ghcn_row_with_a_damaged_station_is_named(saved):
    with pytest.warns(br.BayesBRWarning, match="line 2 "):
        br.read_series(saved("USC00010001,20010113,PRCP,1,,,0,\nUSC0?,20010114,PRCP,3,,,0,\n"))


@pytest.mark.parametrize(
    "text", ["A\nYEAR JAN FEB\nB\nYEAR JAN FEB\n", "YEAR JAN FEB MAR\nx y z w\n"]
)
def test_what_fuzzing_found_is_refused(text, saved):
    with pytest.raises(br.DataError):
        br.read_enso(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "date,hour,A\n2001-01-01,15,1\n2001-01-01,630,2\n",
        "date,hour,minute,A\n2001-01-01,0,15,1\n2001-01-01,6,30,2\n",
        "year,month,day,hour,minute,A\n2001,1,1,0,15,1\n2001,1,1,6,30,2\n",
    ],
)
def test_minutes_are_part_of_the_time(text, saved):
    series = br.read_series(saved(text)).squeeze()
    assert series["time"].dt.strftime("%H:%M").values.tolist() == ["00:15", "06:30"]


def test_measurements_are_no_identifiers_and_variables_no_sites(saved):
    assert br.read_maxima(saved("year,Gauge no,B\n2001,1.5,2\n2002,2.5,3\n")).shape == (2, 2)
    with pytest.raises(br.DataError, match="rain, tmax, but not 'tmin'"):
        br.read_series(saved("date,rain,tmax\n2001-01-31,1,2\n"), variable="tmin")


def test_named_months_stay_months_and_years_cannot_be_fortnights(saved):
    text = "date,A\n2001-01,1\n2001-07,2\n2002-01,3\n2002-07,4\n"
    with pytest.warns(br.BayesBRWarning, match="or block='6M'"):
        assert br.read_maxima(saved(text)).attrs["block"] == "month"
    with pytest.raises(br.DataError, match="whole years"):
        br.read_maxima(saved("year,A\n2001,1\n2002,2\n"), block="14D")
