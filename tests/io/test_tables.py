"""One small table in the many forms in which people save it."""

import gzip
import io
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_br as br
from bayes_br.data import limits
from bayes_br.files import write_csv

pytestmark = pytest.mark.filterwarnings("error::bayes_br.errors.BayesBRWarning")

WIDE = "time,007,Bâle\n1997-11,20.5,31\n1997-12,,1018.25\n1998-01,-3.5,7\n"
VALUES = [[20.5, 31], [np.nan, 1018.25], [-3.5, 7]]
MONTHS = ["1997-11", "1997-12", "1998-01"]
LONG = (
    "station,date,rain\nBâle,1998-01,7\n007,1997-11,20.5\nBâle,1997-11,31\n"
    "Bâle,1997-12,1018.25\n007,1998-01,-3.5\n"
)


def check(maxima):
    assert maxima["site"].values.tolist() == ["007", "Bâle"]
    assert maxima["time"].dt.strftime("%Y-%m").values.tolist() == MONTHS
    np.testing.assert_array_equal(maxima, VALUES)


def dated(*dates):
    text = WIDE
    for month, date in zip(MONTHS, dates, strict=True):
        text = text.replace(month, date)
    return text


def zipped(text):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("table.csv", text)
    return packed.getvalue()


FORMS = {
    "wide": WIDE,
    "long": LONG,
    "long, unknown headings": LONG.replace("station,date", "where,when"),
    "long, zeros lost in some rows": LONG.replace("007,1998", "7,1998"),
    "turned": "site,1997-11,1997-12,1998-01\n007,20.5,,-3.5\nBâle,31,1018.25,7\n",
    "turned, by R": "site,X1997.11,X1997.12,X1998.01\n007,20.5,NA,-3.5\nBâle,31,1018.25,7\n",
    "turned, year and month": "year,1997,1997,1998\nmonth,11,12,1\n007,20.5,,-3.5\n"
    "Bâle,31,1018.25,7\n",
    "year and month": dated("1997,11", "1997,12", "1998,1").replace("time", "Year,Month"),
    "year once": dated("1997,Nov", ",Dec", "1998,Jan").replace("time", "YEAR,MON"),
    "long, days of the maxima": "site,date,v\n007,1997-11-14,20.5\nBâle,1997-11-02,31\n"
    "Bâle,1997-12-25,1018.25\n007,1998-01-09,-3.5\nBâle,1998-01-30,7\n",
    "date and its parts": dated("1997-11,1997", "1997-12,1997", "1998-01,1998").replace(
        "time", "Datum,Jahr"
    ),
    "day of the year": dated("1997,305", "1997,335", "1998,1").replace("time", "year,doy"),
    "pandas' two lines of headings": WIDE.replace("time", "site").replace("Bâle", "Bâle\ntime,,"),
    "utf-8 with mark": WIDE.encode("utf-8-sig"),
    "utf-16": WIDE.replace(",", "\t").encode("utf-16"),
    "utf-16 without mark": WIDE.encode("utf-16-be"),
    "decomposed accent": WIDE.replace("â", "a\u0302"),
    "gzip": gzip.compress(WIDE.encode()),
    "zip": zipped(WIDE),
    "old Mac lines": WIDE.replace("\n", "\r"),
    "semicolons": WIDE.replace(",", ";").replace(".", ","),
    "declared separator": "sep=|\r\n" + WIDE.replace(",", "|"),
    "spaces": WIDE.replace(",,", ",NA,").replace(",", "   "),
    "spaces, decimal commas": WIDE.replace(",,", ",-,").replace(",", " ").replace(".", ","),
    "spaces, commented headings": "# " + WIDE.replace(",,", ",nan,").replace(",", " "),
    "thousands": WIDE.replace("1018.25", '"1,018.25"'),
    "German thousands": WIDE.replace(",", ";").replace(".", ",").replace("1018", "1.018"),
    "French thousands": WIDE.replace("1018", "1\u202f018").replace("-3", "\u22123"),
    "title and notes": "Rain, mm, monthly\nDate:,2024-05-01\n\n"
    + WIDE
    + "\nSource: gauges, 2024\n",
    "empty rows and columns": "".join(f",{row},,\n,,,,\n" for row in WIDE.splitlines()),
    "padded": WIDE.replace(",", " , "),
    "headings repeated": WIDE.replace("1998-01", "time,007,Bâle\n1998-01"),
    "no heading over dates": WIDE.replace("time", ""),
    "R's row names": WIDE.replace("time,", ""),
    "pandas' index": "," + dated("0,1997-11", "1,1997-12", "2,1998-01"),
    "R's row numbers": dated('"1",1997-11', '"2",1997-12', '"3",1998-01'),
    "guarded zeros": WIDE.replace("007", '="007"'),
    "units in headings": WIDE.replace("007,Bâle", "007 (mm),Bâle (mm)"),
    "row of units": WIDE.replace("Bâle\n", "Bâle\n,mm,mm\n"),
    "month names": dated("Nov 1997", "décembre 1997", "1998-Jan"),
    "compact": dated("199711", "199712", "199801"),
    "month before year": dated("11/1997", "12/1997", "1/1998"),
    "ends of months": dated("30.11.1997", "31.12.1997", "31.01.1998"),
    "American": dated("11/30/1997 12:00 AM", "12/31/1997 12:00 AM", "1/31/1998 12:00 AM"),
    "decimal years": dated("1997.875", "1997.958", "1998.042"),
    "in words": dated('"November 30, 1997"', "1st Dec 1997", '"Thu, 1 January 1998"'),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_ordinary_form_reads_alike(form, saved):
    check(br.read_maxima(saved(FORMS[form])))


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (WIDE.encode("cp1252"), "cp1252, it has Bâle"),
        (WIDE.encode("mac_roman"), "mac_roman, it has Bâle"),
        (dated("01/11/1997", "01/12/1997", "01/01/1998"), "could be swapped.*dayfirst=True"),
        (dated("11/1/1997", "12/1/1997", "1/1/1998"), "could be swapped.*dayfirst=False"),
        (dated("Nov-97", "Dec-97", "Jan-98"), "from 1997 to 1998"),
        (dated("35735", "35765", "35796"), "spreadsheet's number for 1997-11-01"),
        (
            "date,site,v\n1997-11,007,20.5\n,Bâle,31\n1997-12,Bâle,1018.25\n1998-01,007,-3.5\n,Bâle,7\n",
            "one above it",
        ),
        (WIDE + "Total,17,1056.25\n", "summary in .* line 5"),
        (WIDE.replace("\n", ",ok\n").replace(",ok", ",Notes", 1), "columns 'Notes'"),
        *[(WIDE.replace(",,", f",{c},"), "as missing") for c in (-99.99, -9999, 1e20, -999, 99999)],
    ],
)
def test_what_had_to_be_assumed_is_said(content, warning, saved):
    with pytest.warns(br.BayesBRWarning, match=warning):
        check(br.read_maxima(saved(content)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (dated("02/11/1997", "03/12/1997", "04/01/1998"), "line 2 .*dayfirst=True"),
        (dated("30/11/1997", "12/31/1997", "1/1/1998"), "line 2 .*day first, but .*line 3"),
        (dated("1997-11-31", "1997-12-01", "1998-01-01"), "line 2 .*not a day"),
        (dated("1997-11", "1997-13", "1998-01"), "line 3 has '1997-13'"),
        (dated("1997-11", "", "1998-01"), "line 3 has '' where a date"),
        (dated("1997-11", "1997", "1998-01"), "line 3 .*alike"),
        (dated("1997-11", "1998-01", "1998-01"), r"1998-01-01 \(lines 3 and 4\)"),
        (LONG + "007,1997-11,2\n", r"1997-11-01 at 007 \(lines 3 and 7\)"),
        (WIDE.replace("31", "3l"), "line 2 has '3l' where a number"),
        (WIDE.replace("31", "2 in"), "not every value is marked in"),
        (WIDE.replace("20.5", "20,5"), "line 2 has 4 cells under 3 headings"),
        (WIDE.replace(",", " "), "line 3 has 2 cells under 3 headings"),
        (WIDE.replace("20.5", '"20.5'), "line 2 opens a quote"),
        ("year\tA\n1997\t1,234\n1998\t987\n", "'1,234'.*decimal="),
        ("year;A\n1997;1.234\n1998;987\n", "'1.234'.*decimal="),
        (WIDE.replace("Bâle", "007"), "more than one column for the sites 007"),
        ("site,year,rain,wind\na,1997,1,2\na,1998,3,4\n", "rain, wind. Choose one with variable="),
        ("year," + ",".join(map(str, range(1, 13))) + "\n1997" + ",1.5" * 12, "months or sites"),
        ("time,A\n", "no rows"),
        ("", "empty"),
        ("A,B,C\n1020,1500,1300\n1100,1400,1900\n", "no heading over dates"),
        (dated("97-11-30", "97-12-31", "98-01-31"), "line 2 has '97-11-30'"),
        ("1.5,2.5\n3.5,4.5\n", "no heading over dates"),
        ("<!DOCTYPE html><p>Not found</p>", "web page"),
        (b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
        (gzip.compress(WIDE.encode())[:-12], "cut short"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_place(content, message, saved):
    with pytest.raises(br.DataError, match=message):
        br.read_maxima(saved(content))


def test_options_settle_what_is_ambiguous(saved):
    check(br.read_maxima(saved(dated("02/11/1997", "03/12/1997", "04/01/1998")), dayfirst=True))
    check(br.read_maxima(saved(WIDE.encode("cp850")), encoding="cp850"))
    check(br.read_maxima(saved(WIDE.replace(",,", ",-1,")), missing=-1))
    assert br.read_maxima(saved(WIDE.replace(",,", ",-99.99,")), missing=[])[1, 0] == -99.99
    for decimal, value in ((",", 1.234), (".", 1234)):
        assert br.read_maxima(saved("year\tA\n1997\t1,234\n1998\t9\n"), decimal=decimal)[0] == value
    both = saved("site,year,Rain (mm),wind\na,1997,1,2\na,1998,3,4\n")
    rain = br.read_maxima(both, variable="rain")
    assert (rain.values.ravel().tolist(), rain.attrs["units"]) == ([1, 3], "mm")


def test_a_value_that_looks_like_a_code_is_judged_by_the_rest(saved):
    def table(values):
        return saved("year,A\n" + "".join(f"{1000 + i},{v}\n" for i, v in enumerate(values)))

    assert br.read_maxima(table([950, 999, 1400])).values.ravel().tolist() == [950, 999, 1400]
    with pytest.warns(br.BayesBRWarning, match=r"Kept 99\.9"):
        assert br.read_maxima(table([20, 35, 99.9, 41])).max() == 99.9
    with pytest.warns(br.BayesBRWarning, match=r"Kept 999 \(20 times\)"):
        br.read_maxima(table([*range(900, 1100, 7), *[999] * 20]))


def test_months_across_the_top(saved):
    text = "Station,Year,Jan,Feb,Mar,Annual\nb,1997,1,2,3,3\na,1997,4,,6,6\nb,1998,7,8,9,9\n"
    with pytest.warns(br.BayesBRWarning, match="columns 'Annual'"):
        maxima = br.read_maxima(saved(text))
    assert maxima.sel(site="b").values.tolist() == [1, 2, 3, 7, 8, 9]
    assert maxima.sel(site="a", time="1997-03-01") == 6


def test_seasons_and_years_say_their_block(saved):
    seasons = br.read_maxima(saved("year,season,A\n1998,DJF,1\n1997,SON,2\n"))
    assert (seasons.attrs["block"], seasons.values.ravel().tolist()) == ("season", [2, 1])
    peaks = br.read_maxima(saved("water year,date,A\n1997,1997-02-03,1\n1998,1997-11-20,2\n"))
    assert (peaks.attrs["block"], peaks["time"].values.tolist()) == ("year", [1997, 1998])
    assert br.read_maxima(saved("time,A\n1997-01,1\n1998-01,2\n")).attrs["block"] == "month"


def test_yearly_peaks_dated_by_their_day_or_by_a_split_year(saved):
    text = "site,date,v\na,1997-01-15,1\nb,1997-03-20,2\na,1998-07-03,3\nb,1998-02-19,4\n"
    peaks = br.read_maxima(saved(text))
    assert (peaks.values.tolist(), peaks.attrs["block"]) == ([[1, 2], [3, 4]], "year")
    with pytest.warns(br.BayesBRWarning, match="in which it ends"):
        winters = br.read_maxima(saved("year,A\n2000/01,1\n2001/02,2\n"))
    assert winters["time"].values.tolist() == [2001, 2002]


def test_sites_may_be_named_like_headings_or_years(saved):
    states = br.read_maxima(saved("year,ID,MO\n1997,1.5,2.5\n1998,3.5,4.5\n"))
    assert states["site"].values.tolist() == ["ID", "MO"]
    assert br.read_maxima(saved("year,1950,1951\n1997,1,2\n1998,3,4\n")).sel(site="1951")[0] == 2
    assert br.read_maxima(saved("site,1950,1951\n1997,1,2\n1998,3,4\n")).sel(site="1997")[1] == 2


def test_a_workbook_with_notes_sites_and_formatted_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About these data"])
    data, sites = book.create_sheet("rain"), book.create_sheet("sites")
    for row in (["Monthly maxima"], [], ["time", 7, "Bâle"]):
        data.append(row)
    data["B3"].number_format = "000"
    for month, row in zip(MONTHS, VALUES, strict=True):
        data.append([pd.Timestamp(month), *[None if np.isnan(value) else value for value in row]])
    data["B4"] = "20,5"
    for row in (["site", "lon", "lat"], [7, -87.125, 31], ["Bâle", 7, 47]):
        sites.append(row)
    book.save(path := tmp_path / "book.xlsx")
    maxima = br.read_maxima(path, sites=path)
    check(maxima)
    assert maxima["lon"][0] == -87.125
    book.copy_worksheet(data)
    book.save(path)
    with pytest.raises(br.DataError, match="sheet="):
        br.read_maxima(path)
    check(br.read_maxima(path, sheet="rain"))


def test_series_with_clocks_traces_and_other_calendars(saved):
    split = br.read_series(saved("Date,Time,A\n2001-01-13,23:30,1\n2001-01-13,9:00,2\n"))
    assert split["time"].dt.strftime("%H:%M").values.tolist() == ["09:00", "23:30"]
    summer = br.read_series(saved("time,A\n2001-10-28T02:00+02:00,1\n2001-10-28T02:00+01:00,2\n"))
    assert summer["time"].dt.hour.values.tolist() == [1, 2]
    model = br.read_series(saved("year,month,day,A\n2001,2,30,1\n2001,3,1,2\n"))
    assert model["time"].dt.calendar == "360_day"
    with pytest.warns(br.BayesBRWarning, match="trace"):
        assert br.read_series(saved("date,A\n2001-01-01,T\n2001-01-02,3\n"))[0] == 0
    with pytest.raises(br.DataError, match="dayfirst"):
        br.read_series(saved("date,A\n01/01/2001,1\n02/01/2001,3\n"))


def test_tables_join_by_site_and_date(saved):
    files = [saved("date,A\n2001-01-01,1\n", "a.csv"), saved("date,B,A\n2001-01-02,2,3\n", "b.csv")]
    np.testing.assert_array_equal(br.read_series(files), [[1, np.nan], [3, 2]])
    with pytest.raises(br.DataError, match="different values on the same dates for A"):
        br.read_series([*files, saved("date,A\n2001-01-01,5\n", "c.csv")])


@pytest.mark.parametrize("other", ["ALBA", "Alba.", "\N{FULLWIDTH LATIN CAPITAL LETTER A}lba"])
def test_a_site_spelt_in_two_ways_is_named_in_a_warning(saved, other):
    long = saved(f"site,date,rain\nAlba,2001-01-01,1\n{other},2001-01-02,2\n")
    first = saved("date,Alba\n2001-01-01,1\n", "a.csv")
    for files in (long, [first, saved(f"date,{other}\n2001-01-02,2\n", "b.csv")]):
        with pytest.warns(br.BayesBRWarning, match=f"'{other}'.* may be one site"):
            assert br.read_series(files).sum("time").sel(site=["Alba", other]).values.tolist() == [
                1,
                2,
            ]
    together = saved(f"site,date,rain\nAlba,2001-01-01,1\n{other},2001-01-01,2\n")
    assert br.read_series(together).shape == (1, 2)


def test_names_that_could_run_are_written_as_text_and_read_back(tmp_path):
    names = ["=1+1", "<b>x</b>", "@home"]
    write_csv(pd.DataFrame([[1997, 1, 2, 3]], columns=["year", *names]), tmp_path / "out.csv")
    assert "'=1+1" in (tmp_path / "out.csv").read_text()
    assert br.read_maxima(tmp_path / "out.csv")["site"].values.tolist() == names


def test_a_table_past_the_limit_is_refused_even_if_compressed(saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", 1000)
    for content in (WIDE * 100, gzip.compress(WIDE.encode() * 100), zipped(WIDE * 100)):
        with pytest.raises(br.DataError, match="limit for a table"):
            br.read_maxima(saved(content))


@given(
    values=st.lists(
        st.lists(st.none() | st.integers(0, 8000).map(lambda n: n / 100), min_size=3, max_size=3),
        min_size=2,
        max_size=14,
    ).filter(lambda rows: rows[0][0] is not None),
    layout=st.sampled_from(["wide", "long", "turned"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    spelling=st.sampled_from(["%Y-%m", "%b %Y", "%m/%Y", "%Y%m", "%Y-%m-%d", "%d %B %Y"]),
    seed=st.integers(0, 100),
)
def test_any_table_survives_any_way_of_saving_it(
    values, layout, marks, encoding, spelling, seed, tmp_path_factory
):
    months = pd.date_range("1999-06", periods=len(values), freq="MS").strftime(spelling)
    table = pd.DataFrame(values, months, ["01", "São Paulo, SP", "x;y"], dtype=float)
    table = table.rename_axis(index="date", columns="site")
    shaped = {"wide": table, "long": table.melt(ignore_index=False), "turned": table.T}[layout]
    path = tmp_path_factory.getbasetemp() / "any.csv"
    shaped.sample(frac=1, random_state=seed).to_csv(
        path, sep=marks[0], decimal=marks[1], encoding=encoding
    )
    with warnings.catch_warnings():  # A mark would lose to the module's.
        warnings.filterwarnings("ignore", ".*their values are unlike")
        np.testing.assert_array_equal(br.read_maxima(path).sel(site=list(table)), table)


@given(st.sampled_from(sorted(n for n in FORMS if isinstance(FORMS[n], str))), st.data())
def test_a_damaged_table_is_read_or_refused_but_never_crashes(tmp_path_factory, form, data):
    text = FORMS[form]
    start = data.draw(st.integers(0, len(text)))
    patch = data.draw(st.text(',;"\n -.0159e#T:/²', max_size=3))
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(
        (text[:start] + patch + text[start + data.draw(st.integers(0, 30)) :]).encode()
    )
    try:
        with warnings.catch_warnings(action="ignore", category=br.BayesBRWarning):
            assert br.read_maxima(path).dims == ("time", "site")
    except br.DataError as error:
        assert str(error).endswith(".")


def test_the_real_rain_table(data_dir):
    folder = data_dir / "ushcn"
    maxima = br.read_maxima(folder / "rain_monthly_max_mm.csv", sites=folder / "sites.csv")
    expected = pd.read_csv(folder / "rain_monthly_max_mm.csv", index_col=0)
    np.testing.assert_array_equal(maxima, expected)
    sites = pd.read_csv(folder / "sites.csv", dtype={"site": str}, index_col=0).loc[list(expected)]
    np.testing.assert_array_equal(maxima["elevation_m"], sites["elevation_m"])
    assert maxima["site"].values.tolist() == list(expected)


@pytest.mark.parametrize("mark", ",. ")
def test_years_with_a_thousands_mark(mark, saved):
    monthly = br.read_maxima(saved(f"year;month;A\n1{mark}999;12;3\n2{mark}000;1;4\n"))
    yearly = br.read_maxima(saved(f"year;A\n1{mark}999;3\n2{mark}000;4\n"))
    for maxima in (monthly, yearly):
        assert maxima["year"].values.tolist() == [1999, 2000]
        assert maxima.values.tolist() == [[3], [4]]
