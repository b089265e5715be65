import errno
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bayes_br as br
from bayes_br.case_study import analysis
from bayes_br.cli import main
from bayes_br.files import locked

FILES = {
    "report.html",
    "findings.csv",
    "intervals.csv",
    "backtest.csv",
    "posterior.nc",
    "bootstrap.nc",
    "jackknife.nc",
}
QUICK = "--method laplace --bootstrap 60 --draws 800 --quiet"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line, *more):
        with pytest.raises(SystemExit) as stopped:
            main([*line.split(), *map(str, more)])
        return stopped.value.code, *capsys.readouterr()

    return command


@pytest.fixture(scope="module")
def example():
    region = br.example_maxima("prod", region=4)
    return region.sel(site=(region.lat >= 33) & (region.lat <= 35) & (region.lon <= -93))


@pytest.fixture
def tables(example, tmp_path):
    example.to_pandas().to_csv(tmp_path / "maxima.csv")
    example.to_pandas().to_csv(tmp_path / "british.csv", date_format="%d/%m/%Y")
    example.site.to_dataframe()[["lon", "lat"]].to_csv(tmp_path / "sites.csv")
    example.enso.to_series().to_csv(tmp_path / "enso.csv")
    example.enso[12:].to_series().to_csv(tmp_path / "late.csv")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_help_and_version_load_no_heavy_library():
    code = (
        "import sys, contextlib\nfrom bayes_br.cli import main\n"
        "for line in ('--help', '--version', 'fit --help', 'study --help', 'download --help'):\n"
        "    with contextlib.suppress(SystemExit): main(line.split())\n"
        "print(sorted({'numba', 'pymc', 'pandas', 'numpy'} & set(sys.modules)))"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert f"bayes-br {br.__version__}" in out and "--max-distance" in out and "ghcn" in out
    assert out.endswith("[]\n")


def test_fit_writes_what_the_library_gives_and_warns_once_of_moving_margins(
    run, tables, example, tmp_path
):
    shifted = example + 0.6 * example.true_scale * example.enso
    shifted.to_pandas().to_csv("maxima.csv")
    status, out, err = run(f"fit maxima.csv --sites sites.csv --enso enso.csv --out out {QUICK}")
    assert status == 0
    assert set(contents(tmp_path / "out")) == FILES
    assert all(word in out for word in ("Season:", "El Niño", "La Niña", "9 comparisons"))
    assert "Caution: ENSO also changes the strength" in out and "Sampling converged" in out
    assert err.count("enso moves the margins") == 1 and '--shared "~ spline(enso, 3)' in err
    assert ".py" not in err
    assert re.search(r"Read maxima.csv: 444 months .* sites from the headings", err)
    assert "Read enso.csv: " in err

    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "enso moves the margins" in page and "Not drawn" not in page
    assert page.count("data:image/png") == 15 and str(tmp_path) not in page
    assert all(link.startswith(("#", "data:")) for link in re.findall('(?:src|href)="(.*?)"', page))

    post, boot, jack = (br.load(f"out/{n}.nc") for n in ("posterior", "bootstrap", "jackknife"))
    np.testing.assert_allclose(post.model.maxima, shifted)
    saved = pd.read_csv("out/intervals.csv").set_index(["method", "quantity"])
    for name, result in {"posterior": post, "bootstrap": boot, "jackknife": jack}.items():
        np.testing.assert_allclose(saved.loc[name][list(result.summary())], result.summary())
    found = br.findings(post, progressbar=False)
    pd.testing.assert_frame_equal(pd.read_csv("out/findings.csv"), found, check_dtype=False)
    assert "Placebo: ENSO" in out and "Rivals:" in out


@pytest.mark.slow
def test_yearly_maxima_have_a_constant_range_and_names_stay_text(run, tmp_path, monkeypatch):
    fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((3, 3))), 60, random_seed=1)
    fields.assign_attrs(long_name="<script>$rain$</script>").to_netcdf("yearly.nc")
    line = "fit yearly.nc --out out --method laplace --bootstrap 40 --quiet --draws"
    status, out, _ = run(line, 100)
    assert status == 0 and "Simulated" in out and "Season" not in out
    estimate = br.load("out/posterior.nc").summary().loc["range", "estimate"]
    assert f"Range: {estimate:.2f}" in out
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "&lt;script&gt;" in page and "Not drawn" not in page
    for text in (out, page):  # 100 draws cannot be worth 400
        assert "did NOT converge" in text and "Sampling converged" not in text


def test_no_failure_costs_a_finished_result(run, tables, tmp_path, monkeypatch):
    def broken(*_, **__):
        raise ZeroDivisionError("by accident")

    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    out = tmp_path / "out"
    line = f"fit maxima.csv --sites sites.csv --enso enso.csv --range ~enso --out out {QUICK}"
    with locked(out / "report.html"):
        status, _, err = run(line)
    assert status == 2 and "Another run is writing" in err

    for left in (".new-abcdefgh/report.html", "unfinished/.posterior.nc.12345678.part"):
        (out / left).parent.mkdir()
        (out / left).write_text("of a killed run")
    for check in ("findings", "run_placebo", "rival_table"):
        monkeypatch.setattr(analysis, check, broken)
    status, said, _ = run(line)
    before = contents(out)
    assert status == 0 and set(before) == FILES
    for text in (said, before["report.html"].decode()):
        for name in ("comparisons of the range", "placebo test of enso", "check of rivals"):
            assert f"the {name} could not be made. ZeroDivisionError: by accident" in text

    monkeypatch.setattr(br.Posterior, "save", full_disk)
    status, said, err = run(line, "--seed", 2)
    assert status == 1 and err.count("Error: ") - err.count("ZeroDivisionError") == 1
    assert "No space left" in err and "Sampling converged" in said
    assert {name: (out / name).read_bytes() for name in FILES} == before
    assert br.load(out / "unfinished/bootstrap.nc").n == 60 and "unfinished" in err


@pytest.mark.slow
def test_a_number_holds_the_range_fixed(run, tables):
    assert run(f"fit maxima.csv --sites sites.csv --range 190 --out out {QUICK}")[0] == 0
    assert br.load("out/posterior.nc").range()["upper"].item() == pytest.approx(190)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ("absent.csv", "no file at absent.csv"),
        ("maxima.csv", "--sites"),
        ("maxima.csv --sites sites.csv --range ~enso", "--enso"),
        (
            "maxima.csv --sites sites.csv --range ~mnth",
            "Correct the name, or add it as a column of --sites",
        ),
        ("maxima.csv --sites sites.csv --range ~open('x')", "open"),
        ("maxima.csv --sites sites.csv --enso late.csv", "--years"),
        ("maxima.csv --sites sites.csv --max-distance 1", "No two sites"),
        ("maxima.csv --sites sites.csv --max-distance 200 --neighbours 1", "--neighbours"),
        ("maxima.csv --sites sites.csv --years 1900-1910", "from 1979 to 2015"),
        ("maxima.csv --sites sites.csv --missing abc", "--missing takes a number"),
        ("maxima.csv --sites sites.csv --margins ranks --loc ~year", "--loc needs GEV"),
        ("maxima.csv --sites sites.csv --out sites.csv", "there is a file at"),
        ("british.csv --sites sites.csv --monthfirst", "Error"),
        ("maxima.csv --family gauss", "--family gauss is not known"),
        ("maxima.csv --mixing 0.5", "needs --family mixture"),
        ("maxima.csv --family mixture --mixing 1.5", "at most 1, not 1.5"),
        ("maxima.csv --family smith --nugget", "Leave out --nugget"),
        ("maxima.csv --sites sites.csv --range ~x", "--family geometric-gaussian"),
        ("intervals.csv --out .", "would replace the input"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(run, tables, tmp_path, options, remedy):
    before = contents(tmp_path)
    status, out, err = run(f"fit {options} {QUICK}")
    assert (status, out) == (2, "")
    (message,) = (line for line in err.splitlines() if not line.startswith("Read "))
    assert message.startswith("Error: ") and remedy in message
    assert contents(tmp_path) == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "family"),
    [
        ("--nugget --family inverted", br.Inverted(br.BrownResnick(nugget="~ 1"))),
        ("--family mixture", br.MaxMixture(br.BrownResnick())),
        ("--family schlather --axis height", br.Schlather(axes=["height"])),
        ("--family geometric-gaussian --nugget 0.1", br.GeometricGaussian(nugget=0.1)),
    ],
    ids=str,
)
def test_the_flags_choose_the_family(run, flags, family):
    sites = pd.DataFrame(np.argwhere(np.ones((3, 3))), columns=["x", "y"])
    sites["height"] = np.random.default_rng(0).random(9)
    truth = br.Inverted(br.BrownResnick(8, 1)) if "inverted" in flags else br.Schlather(3, 1)
    fields = truth.simulate(sites[["x", "y"]].to_numpy(), 60, random_seed=1)
    fields.assign_coords(height=("site", sites["height"])).to_netcdf("yearly.nc")
    status, out, _ = run(f"fit yearly.nc --margins frechet --out out {QUICK} {flags}")
    assert status == 0 and br.load("out/posterior.nc").model.dependence == family
    assert "Rivals:" in out


@pytest.mark.slow
def test_a_result_writes_its_report_with_the_back_test_of_three_forms(tmp_path):
    truth = br.Inverted(br.BrownResnick(3, 1))
    fields = truth.simulate(np.argwhere(np.ones((4, 4))), 400, random_seed=1)
    fit = br.Model(fields, br.BrownResnick(), margins="frechet").fit()
    page = fit.report(tmp_path / "report.html", progressbar=False).read_text(encoding="utf-8")
    assert all(words in page for words in ("too often", "inverted", "mixture"))
    assert "Not drawn" not in page


@pytest.mark.slow
def test_the_report_names_a_rival_that_fits_clearly_better(run):
    sites = np.argwhere(np.ones((3, 3)))
    br.Inverted(br.BrownResnick(8, 1)).simulate(sites, 200, random_seed=1).to_netcdf("yearly.nc")
    assert "the inverted model fits clearly better" in run(f"fit yearly.nc --out out {QUICK}")[1]


@pytest.mark.slow
def test_the_demo_finds_the_simulated_effects_and_shows_the_truth(run, tmp_path):
    status, out, _ = run(f"demo --out out {QUICK}")
    assert status == 0 and out.startswith("Simulated PROD")
    assert re.search(r"\d+% longer in spring", out) and "longer in winter (January)" in out
    assert "La Niña against neutral: no clear effect" in out
    assert "simulated truth" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    table = pd.read_csv("out/intervals.csv")
    assert (abs(table["estimate"] - table["truth"]) < 4 * table["sd"]).all()


@pytest.mark.slow
def test_the_real_rain_converges_and_agrees_with_the_jackknife(run, data_dir, tmp_path):
    status, out, _ = run(
        "fit --anisotropic --max-distance 280 --out out",
        data_dir / "ushcn/rain_monthly_max_mm.csv",
        *("--sites", data_dir / "ushcn/sites.csv"),
        *("--enso", data_dir / "enso/ersst5.nino.mth.81-10.ascii"),
        *("--range", "~ spline(enso, 3) * cyclic(month, 4)"),
    )
    assert status == 0 and set(contents(tmp_path / "out")) == FILES
    assert "Sampling converged: R-hat" in out and "longer in winter" in out
    sd = pd.read_csv("out/intervals.csv").pivot(index="quantity", columns="method", values="sd")
    np.testing.assert_allclose(sd["posterior"], sd["jackknife"], rtol=0.2)


@pytest.mark.slow
def test_on_the_real_heat_the_report_says_that_the_model_understates(run, data_dir):
    status, out, _ = run(
        f"fit --max-distance 150 --out out {QUICK}",
        data_dir / "ushcn/tmax_monthly_max_degF.csv",
        *("--sites", data_dir / "ushcn/sites.csv"),
        *("--enso", data_dir / "enso/ersst5.nino.mth.81-10.ascii"),
    )
    assert status == 0 and "the model understates how the data vary" in out
    assert pd.read_csv("out/intervals.csv").query("too_narrow")["method"].eq("bootstrap").any()


@pytest.mark.slow
def test_the_samplers_progress_stays_out_of_the_findings(run, tables):
    status, out, _ = run("fit maxima.csv --sites sites.csv --range ~1 --bootstrap 20 --draws 50")
    assert status == 0 and out.startswith("maxima: maxima of 444 months")
