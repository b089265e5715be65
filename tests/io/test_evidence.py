"""A guess needs evidence: however a known table is arranged, it is read rightly or with a word."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import bayes_br as br

SITES = {"names": ["Alba", "Brig"], "numbers": ["17", "204"], "codes": ["00044", "00073"]}
DATES = [{"date": "%Y-%m-%d"}, {"Tag": "%Y%m%d"}, {"year": "%Y", "month": "%m", "day": "%d"}]
CLOCKS = [
    {},
    *({heading: "%H:%M"} for heading in ("time", "Tid (UTC)", "klo")),
    *({heading: "%H%M UTC"} for heading in ("Hora UTC", "klo")),
    *({heading: "%H"} for heading in ("hour", "klo")),
    *({heading: "%H%M"} for heading in ("time", "klo")),
    {"hh": "%H", "mm": "%M"},
    {"hour": "%H", "perc": "%M"},
]
EXTRAS = {"quality": lambda n: np.arange(n) % 3, "elevation": lambda n: [410] * n}
EXTRAS |= {"tmax": lambda n: 200.5 + np.arange(n) % 7, "kind": lambda n: ["auto"] * n}


def outcome(source, **options):
    """The array, or None if it is refused, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", br.BayesBRWarning)
        try:
            found = br.read_series(source, **options)
        except br.DataError:
            found = None
    return found, [str(warning.message) for warning in caught]


def doubts(said):
    """The warnings about roles. One about a column that was left out excuses no misread."""
    return [message for message in said if message.startswith("Took")]


@settings(max_examples=150, phases=[Phase.generate])
@given(
    date=st.sampled_from(DATES),
    clock=st.sampled_from(CLOCKS),
    key=st.sampled_from([None, "wide", "station", "where"]),
    kind=st.sampled_from(sorted(SITES)),
    extras=st.sets(st.sampled_from(sorted(EXTRAS)), max_size=2),
    chosen=st.booleans(),
    seed=st.integers(0, 99),
)
def test_no_arrangement_of_columns_is_misread_in_silence(
    date, clock, key, kind, extras, chosen, seed
):
    rng, sites = np.random.default_rng(seed), SITES[kind] if key else ["rain"]
    step = "20min" if len(clock) == 2 else "6h" if clock else "D"
    times = pd.date_range("2001-01-30", periods=16, freq=step)
    truth = pd.DataFrame(rng.gamma(2, 5, (16, len(sites))).round(1) + 0.01, times, sites)
    table = (
        truth if key in (None, "wide") else truth.melt(None, None, key, "rain", ignore_index=False)
    )
    table = table.assign(**{h: table.index.strftime(form) for h, form in (date | clock).items()})
    table = table.assign(**{name: EXTRAS[name](len(table)) for name in sorted(extras)})
    table = table[rng.permutation(list(table))].reset_index(drop=True)

    found, said = outcome(table, variable="rain" if chosen and key != "wide" else None)
    if found is not None and not doubts(said):
        assert set(found["site"].values) == set(sites)
        np.testing.assert_array_equal(found["time"], times)
        np.testing.assert_array_equal(found.sel(site=sites), truth)
    is_plain = key != "where" and not extras - {"quality", "kind"} and len(clock) < 2
    if is_plain and "klo" not in clock and "Tag" not in date:
        assert found is not None and not doubts(said)


@given(
    heading=st.sampled_from(["{}", "{:02d}", "D{}", "Rain{:02d}"]),
    padding=st.sampled_from([np.nan, -99.99, -9999, 0]),
    sites=st.sampled_from([["A"], ["A", "B"]]),
    seed=st.integers(0, 99),
)
@pytest.mark.filterwarnings("ignore::bayes_br.BayesBRWarning")
def test_days_across_a_row_may_come_in_any_order(heading, padding, sites, seed):
    rng, days = np.random.default_rng(seed), pd.date_range("2004-01-01", "2004-04-30")
    truth = pd.DataFrame(rng.gamma(1, 5, (len(days), len(sites))).round(1), days, sites)
    long = truth.melt(var_name="station", ignore_index=False)
    long = long.assign(year=2004, month=long.index.month, day=long.index.day)
    table = long.pivot(index=["station", "year", "month"], columns="day", values="value")
    table = table.fillna(padding).rename(columns=heading.format).reset_index()
    found = br.read_series(table[rng.permutation(list(table))])
    np.testing.assert_array_equal(found["time"], days)
    np.testing.assert_array_equal(found, truth)


def monthly(headings, values=None):
    values = np.random.default_rng(0).gamma(4, 5, (24, len(headings))) if values is None else values
    months = pd.date_range("2001-01", periods=24, freq="MS", name="date")
    return pd.DataFrame(values, months, headings)


@pytest.mark.parametrize(
    "headings",
    [
        ["Wind River", "Temple", "Alba"],
        ["Paris (FR)", "Bern (CH)"],
        ["Gary (IN)", "Erie (PA)"],
        ["rain_north", "rain_south"],
        [f"S{n}" for n in range(1, 32)],
    ],
)
def test_one_variable_at_several_places_needs_no_word(headings):
    found, said = outcome(monthly(headings))
    assert found["site"].values.tolist() == headings and not said


@pytest.mark.parametrize(
    ("headings", "is_refused"),
    [
        (["tmax", "tmin"], True),
        (["A (mm)", "B (m/s)"], True),
        (["rain_A", "wind_A"], True),
        (["00:00", "12:00"], True),
        (["rain", "xq"], False),
        (["Wind River", "Snow Creek", "Rhine"], False),
        (["DJF", "MAM", "JJA", "SON"], False),
        (["0000", "0600", "1200", "1800"], False),
        (["9am", "3pm"], False),
        (["5min", "10min"], False),
        (["column2", "column3"], False),
        ([f"H{n:02d}" for n in range(24)], False),
        (list(map(str, range(1, 32))), False),
    ],
)
def test_columns_that_may_be_no_sites_need_the_users_word(headings, is_refused):
    found, said = outcome(table := monthly(headings))
    assert found is None if is_refused else "columns={'site': None}" in said[0]
    sites = pd.DataFrame({"site": headings, "x": range(len(headings)), "y": 0})
    for word in ({"columns": {"site": None}}, {"sites": sites}):
        found, said = outcome(table, **word)
        assert not said and (found.values == table.values).all()


def test_unlike_values_under_unknown_headings_get_a_word():
    table = monthly(["luftdruck", "wolken"])
    assert "values are unlike" in outcome(table + np.array([1000, 0]))[1][0]
    assert "values are unlike" in outcome(table * np.c_[np.ones(24), np.arange(24) % 2])[1][0]


@pytest.mark.parametrize("variable", [None, "flow"])
@pytest.mark.parametrize("headings", [["Thames", "Rhine"], ["Wind River", "Snow Creek"]])
def test_sites_of_unlike_size_are_read_with_a_word(headings, variable):
    found, said = outcome(table := monthly(headings) * [1, 100], variable=variable)
    assert (found.values == table.values).all() and found.name == variable and doubts(said)


def test_a_lone_column_takes_the_name_that_is_asked_for_with_a_word():
    found, said = outcome(table := monthly(["precip"]), variable="rain")
    assert found.name == "rain" and (found.values == table.values).all()
    assert "Took 'precip'" in said[0] and "variable='precip'" in said[0]
    assert not outcome(table, variable="precip")[1]


@pytest.mark.parametrize("labels", [["060000", "180000"], ["005", "010"]])
def test_padded_clocks_and_depths_are_no_sure_sites(labels):
    table = monthly(labels).melt(var_name="k", ignore_index=False)
    assert "Took 'k'" in outcome(table)[1][0]


@pytest.mark.parametrize(
    "extra", [{"code": list("AEP") * 8}, {"lon": np.arange(24) / 4, "lat": 50.5}]
)
def test_sites_that_never_share_a_time_get_a_word(extra):
    table = monthly(["gust"]).assign(**extra)
    assert "give columns={'site': None, 'value': 'gust'}" in outcome(table)[1][0]
    found, said = outcome(table, columns={"site": None, "value": "gust"})
    assert found.values[:, 0].tolist() == table["gust"].tolist() and not said


def test_a_table_of_sites_shows_which_column_holds_them(saved):
    path = saved("date,k,v\n2001-01-01,6,1.5\n2001-01-01,12,2\n2001-01-02,6,3\n2001-01-02,12,4\n")
    with pytest.raises(br.DataError, match=r"'k' tells them apart, with 6, 12.*such as 'hour'"):
        br.read_series(path, variable="v")
    found, said = outcome(path, sites=pd.DataFrame({"site": [6, 12], "x": [0, 1], "y": 0}))
    assert found.sel(site=["6", "12"]).values.tolist() == [[1.5, 2], [3, 4]] and not said
    assert outcome(path, columns={"hour": "k"})[0]["time"].dt.hour.values.tolist() == [6, 12] * 2


def test_variables_in_a_column_are_no_sites(saved):
    path = saved("date,name,value\n2001-01-01,rain,1\n2001-01-01,tmax,2\n2001-01-02,rain,3\n")
    with pytest.raises(br.DataError, match="holds rain, tmax"):
        br.read_series(path)
    assert br.read_series(path, variable="rain").values.tolist() == [[1], [3]]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("date,tmax,xq,tmin\n2001-01-01,1,2,3\n", {"variable": "rain"}),
        ("date,Alba,Brig\n2001-01-01,1,2\n", {"variable": "Albaa"}),
        ("date,site,a,b\n2001-01-01,X,1,2\n", {"variable": "a", "columns": {"value": "b"}}),
        ("date,m,A\n2001-01-01,1,2\n", {"columns": {"time": "date", "month": "m"}}),
        ("date,m,A\n2001-01-01,1,2\n", {"columns": {"minute": "m"}}),
    ],
)
def test_a_word_that_cannot_be_used_is_refused(text, options, saved):
    assert outcome(saved(text), **options)[0] is None


def test_a_word_that_is_used_in_another_way_or_not_at_all_is_named(saved):
    found, said = outcome(saved("date,Alba,Brig\n2001-01-01,1,2\n"), variable="rain", sheet="a")
    assert found.name == "rain" and "sheet='a' was not used" in said[0] and "'rain'" in said[1]
    year = saved("year,Jan,Feb,Mar,Annual\n2001,1,2,3,3\n2002,6,5,4,6\n")
    assert br.read_maxima(year, variable="annual").values.tolist() == [[3], [6]]


def test_the_names_that_a_refusal_offers_lead_to_no_silent_misread(saved):
    path = saved("".join(f"2001 1 {day} {day % 7}.5 {day % 5}.5\n" for day in range(1, 9)))
    with pytest.raises(br.DataError) as caught:
        br.read_series(path)
    names = caught.value.args[0].remedies["names"].value
    assert names == ["year", "month", "day", "column4", "column5"]
    assert doubts(outcome(path, names=names)[1])


def test_a_code_of_one_site_is_a_value_at_another():
    table = monthly(["A", "B"], np.c_[np.linspace(1, 9, 24), np.linspace(5, 300, 24)])
    table.iloc[[2, 5, 8], 0] = table.iloc[7, 1] = 99.9
    for source in (table, table.melt(var_name="site", ignore_index=False)):
        found, said = outcome(source)
        assert found.count("time").values.tolist() == [21, 24] and "99.9 (3 times)" in said[-1]


def test_a_separator_within_a_name_is_none(saved):
    rows = "".join(f"Lyon; Bron,{year},{year - 1500}.5\n" for year in range(1990, 2000))
    maxima = br.read_maxima(saved(f"site,year,rain\n{rows}Nice,1990,7\n"))
    assert maxima.max("time").to_series().to_dict() == {"Lyon; Bron": 499.5, "Nice": 7}
