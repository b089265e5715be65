"""Damage tables and forecasts, as people save them."""

import pytest

from bayes_br import DataError
from bayes_br.io.tables.numbers import read_forecast, read_numbers


def saved(tmp_path, text):
    (path := tmp_path / "table.csv").write_text(text)
    return path


@pytest.mark.parametrize(
    "text",
    [
        "20,0\n40,0.008\n",
        "gust,loss (%)\n20,0\n40,0.8\n",
        "gust,loss\nm/s,%\n20,0\n40,0.8\n",
        "A title\n\n,gust,loss,note\n0,20,0%,checked\n1,40,0.8%,\nMade up\n",
    ],
)
def test_a_damage_table_is_read_as_fractions(tmp_path, text):
    assert read_numbers(saved(tmp_path, text)).values.tolist() == [[20, 0], [40, 0.008]]


@pytest.mark.parametrize(
    "text",
    [
        "month,1,2\n12,1,2\n1,0.5,1.5\n",
        "Month;a;b;note\n-;-;-;-\nDec;1;2;checked\nJan;0,5;1,5;\n",
        "A title\n\ndate,a,b\n2026-12,1,2\n2027-01,0.5,1.5\n",
        "year,month,a,b\n2026,12,1,2\n2027,1,0.5,1.5\n",
    ],
)
def test_a_forecast_has_a_row_for_each_month(tmp_path, text):
    table = read_forecast(saved(tmp_path, text))
    assert table.reset_index().values.tolist() == [[12, 1, 2], [1, 0.5, 1.5]]


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_numbers, "20,-\n30,0.1\n40,1\n", "line 1 has a gap"),
        (read_forecast, "month,mean,sd\n12,1,0.2\n", "which sd, mean is not"),
        (read_forecast, "month,enso,weight\n12,1,0.2\n", "which weight is not"),
        (read_forecast, "month,enso\nwinter,1\n", "'winter' for the month"),
        (read_forecast, "lead,enso\n1,1\n", "needs a column month"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, read, text, message):
    with pytest.raises(DataError, match=message):
        read(saved(tmp_path, text))
