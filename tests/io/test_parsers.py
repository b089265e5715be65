"""Properties of the parsers of dates and numbers."""

import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayes_br import DataError
from bayes_br.io.tables.dates import parse_dates, spelled
from bayes_br.io.tables.numerals import parse_degrees, parse_numbers

MOMENTS = st.lists(
    st.datetimes(datetime.datetime(1600, 1, 1), datetime.datetime(2400, 1, 1)), min_size=1
)
DAYS = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%B %d, %Y", "%d-%b-%Y", "%a %d %B %Y"]
CLOCKS = ["T%H:%M:00", " %H:%M", " %I:%M %p", "T%H:%M:00.000Z", " %H:%M:00+00:00"]


def column(texts):
    return np.array(list(texts), dtype=object)


@given(MOMENTS, st.sampled_from(DAYS), st.sampled_from(CLOCKS))
def test_a_date_that_has_one_meaning_is_read(moments, day, clock):
    dates = parse_dates(column(moment.strftime(day + clock) for moment in moments), str)
    np.testing.assert_array_equal(dates.values, np.array(moments, "datetime64[m]"))


@given(MOMENTS, st.booleans(), st.sampled_from("/.-"))
def test_day_and_month_are_never_swapped_in_silence(moments, dayfirst, mark):
    spelling = mark.join(["%d", "%m", "%Y"] if dayfirst else ["%m", "%d", "%Y"])
    texts, days = column(m.strftime(spelling) for m in moments), np.array(moments, "datetime64[D]")
    np.testing.assert_array_equal(parse_dates(texts, str, dayfirst=dayfirst).values, days)
    if any(m.day > 12 for m in moments) or all(m.day == m.month for m in moments):
        np.testing.assert_array_equal(parse_dates(texts, str).values, days)
    else:
        with pytest.raises(DataError, match="dayfirst"):
            parse_dates(texts, str)


@given(st.text("0123456789-/.: TJanDJF²", max_size=20))
def test_any_text_is_a_date_or_none(text):
    date = spelled(text)
    assert date is None or str(date.year % 100) in text.replace("²", "2") or "." in text


def test_october_that_lost_its_zero_is_still_october():
    dates = parse_dates(column(["1950.09", "1950.1", "1950.11"]), str).values
    assert [str(date)[:7] for date in dates] == ["1950-09", "1950-10", "1950-11"]


@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1),
    st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("'", ".")]),
)
def test_numbers_in_any_convention(hundredths, marks):
    numbers = np.array(hundredths) / 100
    texts = (f"{n:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]}) for n in numbers)
    np.testing.assert_array_equal(parse_numbers(column(texts), str).values, numbers)


@given(st.integers(0, 179), st.integers(0, 59), st.integers(0, 59), st.sampled_from("EW"))
def test_degrees_minutes_and_seconds(degrees, minutes, seconds, side):
    angle = (degrees + minutes / 60 + seconds / 3600) * (-1 if side == "W" else 1)
    for spelling in ("{}°{}'{}\"{}", "{} {} {} {}", "{}:{:02d}:{:02d}{}"):
        text = spelling.format(degrees, minutes, seconds, side)
        assert parse_degrees(text, "EW") == pytest.approx(angle)
        assert parse_degrees(text, "NS") is None
