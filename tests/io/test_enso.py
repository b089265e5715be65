import numpy as np
import pandas as pd
import pytest

import bayes_br as br

pytestmark = pytest.mark.filterwarnings("error::bayes_br.errors.BayesBRWarning")

CPC = (
    " YR MON NINO1+2 ANOM NINO3 ANOM NINO3.4 ANOM\n"
    "2001 11 21.0 0.1 25.0 0.2 27.0 0.3\n2001 12 22.0 0.4 26.0 0.5 28.0 -0.6\n"
)


def by_year(first, rows, notes):
    lines = [f"{first + i} " + " ".join(f"{v:.2f}" for v in row) for i, row in enumerate(rows)]
    return "\n".join([f"{first} {first + len(rows) - 1}", *lines, notes])


@pytest.mark.parametrize(
    "text",
    [
        CPC,
        "Taken from the web\n" + CPC,
        CPC.replace(" YR", "YR").replace(" ", ";").replace(".", ","),
        "YR,MON,NINO3,ANOM,NINO3.4,ANOM.1\n2001,11,25,0.2,27,0.3\n2001,12,26,0.5,28,-0.6\n",
        "ANOM,NINO3.4,ANOM,NINO3,MON,YR\n0.3,27,0.2,25,11,2001\n-0.6,28,0.5,26,12,2001\n",
        "SEAS YR TOTAL ANOM\nOND 2001 27.0 0.3\nNDJ 2001 28.0 -0.6\n",
        "Year,DJF,JFM,FMA,MAM,AMJ,MJJ,JJA,JAS,ASO,SON,OND,NDJ\n2001" + "," * 11 + "0.3,-0.6\n",
        "YR MON TOTAL ClimAdjust ANOM\n2001 11 27.0 26.7 0.3\n2001 12 28.0 28.6 -0.6\n",
        "Date, Nino 3.4 missing value -99.99\n2001-10-01,-9999.000\n2001-11-01,0.3\n2001-12-01,-.6",
        "month,enso\nDec 2001,-0.6\nNov 2001,0.3\n",
        by_year(2001, [[-88] * 10 + [0.3, -0.6], [-88] * 12], "-88\nNINA34\n5N-5S 170W-120W"),
    ],
)
def test_every_layout_gives_the_same_months(text, saved):
    index = br.read_enso(saved(text))
    assert index.to_series().to_dict() == {
        pd.Timestamp("2001-11"): 0.3,
        pd.Timestamp("2001-12"): -0.6,
    }


def test_another_region_or_index(saved):
    assert br.read_enso(saved(CPC), variable="Nino3").values.tolist() == [0.2, 0.5]
    nao = br.read_enso(saved(by_year(2001, [np.arange(12)], "-99.9\nNAO from CPC"), "nao.data"))
    assert (nao.name, nao.values.tolist()) == ("nao", list(range(12)))
    assert "units" not in nao.attrs


def test_temperatures_become_anomalies_against_a_stated_period(saved):
    warming = 0.01 * np.arange(45)
    rows = 25 + warming[:, None] + 0.1 * np.arange(12)
    path = saved(by_year(1971, rows, "-99.99\nNino 3.4 Index using ersstv5 from CPC"))
    index = br.read_enso(path)
    assert (index.attrs["base_period"], index.attrs["product"]) == ("1981-2010", "ERSSTv5")
    np.testing.assert_allclose(index, np.repeat(warming - 0.245, 12), atol=1e-9)
    assert br.read_enso(path, base_period=(1971, 1971))[-1] == pytest.approx(0.44)
    with pytest.raises(br.DataError, match="does not cover 1951-1980"):
        br.read_enso(path, base_period=(1951, 1980))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,nao,pdo\n2001-01,1,2\n", "nao, pdo. Choose one with variable="),
        ("date,sst\n2001-01-03,1\n2001-01-10,2\n", "more than one value in 2001-01"),
        ("year,enso\n2001,1\n2002,2\n", "no months"),
        (CPC + CPC, "repeated .*2001-11-01"),
        (by_year(2001, [[1] * 12, [1] * 11, [1] * 12], ""), "line 3 has 12 cells"),
    ],
)
def test_bad_indices(text, message, saved):
    with pytest.raises(br.DataError, match=message):
        br.read_enso(saved(text))


@pytest.mark.parametrize(
    ("name", "december_1997", "first", "last", "product"),
    [
        ("ersst5.nino.mth.81-10.ascii", 2.33, "1950-01", "2020-08", "ERSSTv5"),
        ("ersst5.nino.mth.91-20.ascii", 2.29, "1950-01", "2021-09", "ERSSTv5"),
        ("sstoi.indices", 2.10, "1982-01", "2026-03", "OISST"),
        ("oni.ascii.txt", 2.39, "1950-01", "2025-03", "ONI"),
        ("detrend.nino34.ascii.txt", 2.32, "1950-01", "2023-09", "monthly input"),
        ("nina34.data", 2.33, "1950-01", "2018-10", "ERSSTv5"),
        ("nina34.anom.data", 2.29, "1950-01", "2024-08", "ERSSTv5"),
        ("nino34.long.data", None, "1870-01", "2022-01", "HadISST"),
        ("nina34.anom.csv", 2.29, "1950-01", "2026-03", "ERSSTv5"),
    ],
)
def test_noaas_own_files(name, december_1997, first, last, product, data_dir):
    path = data_dir / "enso" / name
    if december_1997 is None:
        decembers = np.loadtxt(path, skiprows=1 + 1991 - 1870, max_rows=30)[:, 12]
        december_1997 = 28.89 - decembers.mean()
    index = br.read_enso(path)
    assert index.sel(time="1997-12-01") == pytest.approx(december_1997, abs=0.005)
    assert list(index.indexes["time"]) == list(pd.date_range(first, last, freq="MS"))
    assert abs(index).max(skipna=False) < 3.5
    assert index.attrs["product"].startswith(product)
    assert (index.name, index.attrs["units"]) == ("enso", "degC")


@pytest.mark.parametrize(
    ("name", "text", "product"),
    [
        ("RONI.ascii.txt", "SEAS YR ANOM\nNDJ 2001 0.3\n", "RONI (NOAA CPC)"),
        ("RONI.ascii.txt", "SEAS YR TOTAL ANOM\nJAS 2026 28 0.3\n", "RONI (NOAA CPC, ERSSTv6)"),
        ("Rnino34.ascii.txt", "YR MTH ANOM\n2001 1 0.3\n", "relative Nino index (NOAA CPC)"),
        ("index.txt", "SEAS YR ANOM\nNDJ 2001 0.3\n", "ONI or RONI: not stated in index.txt"),
        ("oni.ascii.txt", "SEAS YR TOTAL ANOM\nASO 2026 28 0.3\n", "ONI (NOAA CPC, ERSSTv6)"),
    ],
)
def test_each_product_goes_by_its_own_name(name, text, product, saved):
    index = br.read_enso(saved(text, name))
    assert (index.item(), index.attrs["product"]) == (0.3, product)
    assert ("elative" in index.attrs["long_name"]) == name.startswith("R")


def test_an_index_that_ends_too_soon_names_one_that_goes_on(saved):
    index = br.read_enso(saved(CPC, "ersst5.nino.mth.91-20.ascii"))
    maxima = pd.Series([1.0, 2, 3], pd.date_range("2001-11", periods=3, freq="MS"))
    with pytest.raises(br.DataError, match=r"2002-01.*download.enso\('detrend.nino34.ascii.txt'"):
        br.MarginalModel(maxima, covariates={"enso": index})


def test_an_index_may_be_a_dataframe_or_have_its_columns_named(saved):
    frame = pd.DataFrame({"a": [2001, 2001], "b": [11, 12], "c": [0.3, -0.6], "d": [1, 2]})
    index = br.read_enso(frame, columns={"year": "a", "month": "b", "value": "c"})
    named = br.read_enso(saved("2001 11 0.3\n2001 12 -0.6\n"), names=["year", "month", "soi"])
    assert index.to_series().to_dict() == named.to_series().to_dict()
    assert index.sel(time="2001-12-01") == -0.6
