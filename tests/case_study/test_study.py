import html
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import numpy as np
import nutpie
import pandas as pd
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal

import bayes_br as br
from bayes_br.case_study.one_case import run_case
from bayes_br.case_study.parts import Parts, remembered_seed
from bayes_br.case_study.plan import Settings, plan_study
from bayes_br.case_study.region_table import read_regions
from bayes_br.case_study.stability import stability_tests
from bayes_br.cli import main
from bayes_br.files import locked
from bayes_br.inference.display import lines_as_html

pytestmark = pytest.mark.filterwarnings("ignore::bayes_br.BayesBRWarning")

FAMILY = br.BrownResnick(anisotropic=True)
SETTINGS = Settings(None, FAMILY, br.Margins(), None, None, None, 0.25, 40, 800, "laplace", {})
FLAGS = "--bootstrap 40 --method laplace --draws 800 --seed 1 --quiet"


def plan_of(maxima, settings=SETTINGS, **keywords):
    unset = dict.fromkeys(["covariates", "regions", "only_regions", "series"])
    return plan_study(maxima, settings, **unset | keywords)


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def tables_in(folder):
    return {path.name: path.read_text(encoding="utf-8") for path in folder.glob("*.csv")}


@pytest.fixture
def copied(finished, tmp_path):
    return shutil.copytree(finished.report.parent, tmp_path / "copy")


def test_each_region_is_ranked_fitted_and_validated(finished):
    assert list(finished.cases) == [("wind", "east"), ("wind", "west")] and not finished.failures
    for (_, region), case in finished.cases.items():
        assert set(case.ranking.index) == {"constant", "ENSO 2", "ENSO 3", "ENSO 4"}
        assert len(case.posterior.summary()) == case.ranking["n_params"].iloc[0]
        assert (
            case.validation.attrs["n_held_out"] == 3
            and case.posterior.model.maxima.sizes["site"] == 9
        )
        assert all(site.startswith(region) for site in case.posterior.model.maxima.site.values)
        smoothness = case.posterior.summary().loc["smoothness"]
        assert abs(smoothness["estimate"] - 1) < 4 * smoothness["sd"]


def test_the_report_stands_alone_and_its_tables_are_written(finished):
    folder, page = finished.report.parent, finished.report.read_text(encoding="utf-8")
    assert all(link.startswith(("#", "data:")) for link in re.findall('(?:src|href)="(.*?)"', page))
    assert set(re.findall('href="#(.*?)"', page)) <= set(re.findall('id="(.*?)"', page))
    assert "no clear effect" in page and "data are simulated" in page and str(folder) not in page
    np.testing.assert_allclose(
        pd.read_csv(folder / "ranking.csv")["delta"], finished.ranking["delta"]
    )
    row = pd.read_csv(folder / "diagnostics.csv").iloc[0]
    assert row["data"] == "simulated"
    assert_frame_equal(
        br.load(folder / row["posterior"]).summary(),
        finished.cases["wind", "east"].posterior.summary(),
    )


@pytest.mark.slow
def test_one_region_alone_gives_the_same_numbers_and_a_failing_one_is_reported(
    finished, yearly, quick, tmp_path
):
    name = "=<b>east</b>"
    broken = yearly.where((yearly.region == "west") | (yearly.time < 1955))
    broken = broken.assign_coords(region=yearly.region.where(yearly.region == "west", name))
    with pytest.warns(br.BayesBRWarning, match="failed. Too few years"):
        found = br.study(broken, tmp_path, **quick)
    assert list(found.failures) == [("wind", name)]
    west = finished.intervals.query("region == 'west'").reset_index(drop=True)
    assert_frame_equal(found.intervals, west, check_exact=True)
    page = found.report.read_text(encoding="utf-8")
    assert "&lt;b&gt;east&lt;/b&gt; failed" in page and "<b>" not in page
    assert pd.read_csv(tmp_path / "diagnostics.csv")["region"].tolist() == ["west", f"'{name}"]


def test_a_case_left_with_too_few_replicates_fails_alone(yearly, quick, tmp_path, monkeypatch):
    def losing_one_in_the_east(fit, *arguments, **keywords):
        boot = bootstrap(fit, *arguments, **keywords)
        if fit.model.maxima.site.values[0].startswith("east"):
            boot._run.vectors[0] = np.nan
        return boot

    bootstrap = br.Fit.bootstrap
    monkeypatch.setattr(br.Fit, "bootstrap", losing_one_in_the_east)
    found = br.study(yearly, tmp_path, candidates={"constant": "~ 1"}, **quick | {"n": 19})
    assert list(found.cases) == [("wind", "west")] and found.report.exists()
    assert "there are 18" in found.failures["wind", "east"]


def test_if_every_region_fails_the_earlier_output_stays(yearly, quick, copied):
    before = stamps(copied)
    with pytest.raises(br.DataError, match="No two sites"):
        br.study(yearly, copied, max_distance=0.1, **quick)
    assert stamps(copied) == before


@pytest.mark.slow
def test_two_studies_cannot_share_a_folder(yearly, quick, tmp_path):
    (left := tmp_path / "parts/west/.bootstrap.nc.12345678.part").parent.mkdir(parents=True)
    with locked(tmp_path / "report.html"), pytest.raises(br.DataError, match="Another run"):
        left.touch()
        br.study(yearly, tmp_path, **quick)
    assert left.exists()
    with pytest.raises(br.DataError, match="No two sites"):
        br.study(yearly, tmp_path, max_distance=0.1, **quick)
    assert not left.exists()


def test_finished_parts_are_reused_and_damaged_ones_redone(finished, yearly, copied):
    before = stamps(copied)
    done = run_case(plan_of(yearly), "wind", "west", copied / "parts", 1, progressbar=False)
    assert stamps(copied) == before
    ranking = done.files["posterior"].with_name("ranking.json")
    ranking.write_text(ranking.read_text().replace("constant", "other"))
    done.files["posterior"].write_bytes(done.files["posterior"].read_bytes()[:5000])
    again = run_case(plan_of(yearly), "wind", "west", copied / "parts", 1, progressbar=False)
    changed = {path for path, stamp in stamps(copied).items() if stamp != before[path]}
    assert changed == {ranking, done.files["posterior"]}
    assert_frame_equal(again.case.intervals, done.case.intervals)
    assert_frame_equal(
        again.case.posterior.summary(), finished.cases["wind", "west"].posterior.summary()
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    ["value", "enso", "position", "seed", "n", "margins", "max_distance", "family", "draws"],
)
def test_parts_from_other_data_or_settings_are_not_reused(yearly, copied, change):
    site = str(br.load(next(copied.glob("parts/*west*/bootstrap.nc"))).model.maxima.site.values[0])
    nudge = 1e-6 * (yearly.site == site)
    maxima = {
        "value": yearly.copy(data=yearly.values + (nudge * (yearly.time == 1960)).values.T),
        "enso": yearly.assign_coords(enso=yearly.enso + 1e-6),
        "position": yearly.assign_coords(x=yearly.x + nudge),
    }.get(change, yearly)
    others = {"n": 41, "margins": "ranks", "max_distance": 2.5, "family": br.Smith(), "draws": 900}
    settings = replace(SETTINGS, **{k: v for k, v in others.items() if k == change})
    before, seed = stamps(copied), 2 if change == "seed" else 1
    done = run_case(
        plan_of(maxima, settings), "wind", "west", copied / "parts", seed, progressbar=False
    )
    assert done.files["posterior"] not in before
    assert (done.files["bootstrap"] in before) == (change == "draws")


@pytest.mark.slow
def test_draws_cut_short_by_a_kill_are_not_saved(yearly, tmp_path, monkeypatch, capsys):
    def as_nutpie_does(*_, **keywords):
        draws = sample(*_, **keywords | {"draws": 5, "tune": 20})
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
        return draws

    sample = nutpie.sample
    monkeypatch.setattr(nutpie, "sample", as_nutpie_does)
    monkeypatch.chdir(tmp_path)
    yearly.to_netcdf("wind.nc")
    for command in ("study --only-region east", "fit"):
        with pytest.raises(SystemExit, match="130"):
            main(f"{command} wind.nc --out out {FLAGS} --method nuts".split())
        assert "Interrupted" in capsys.readouterr().err
    assert {path.name for path in stamps(tmp_path / "out")} == {
        "ranking.json",
        "bootstrap.nc",
        "jackknife.nc",
        "rivals.json",
    }


def test_cases_run_side_by_side_and_stop_at_their_next_part(
    yearly, quick, tmp_path, monkeypatch, request
):
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGTERM, earlier))
    both, table = threading.Barrier(2, timeout=60), Parts.table

    def meet_and_interrupt(self, *arguments):
        found = table(self, *arguments)
        if both.wait() == 0:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGTERM)
        assert self.stop.wait(60)
        return found

    monkeypatch.setattr(Parts, "table", meet_and_interrupt)
    with ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt):
        br.study(yearly, tmp_path, executor=pool, **quick)
    assert [path.name for path in stamps(tmp_path)] == ["ranking.json"] * 2


def test_a_run_without_a_seed_keeps_the_one_that_it_drew(tmp_path):
    drawn = remembered_seed(tmp_path, None)
    assert remembered_seed(tmp_path, 5) == 5
    assert remembered_seed(tmp_path, None) == drawn != remembered_seed(tmp_path / "other", None)


def test_a_hostile_name_stays_inside_the_folder(tmp_path):
    assert Parts(tmp_path, "../../elsewhere").folder.parent == tmp_path


def test_regions_may_be_clustered_or_given_by_label(yearly):
    clustered = plan_of(yearly, regions=2).regions
    assert (clustered == np.where(yearly.region == "west", 1, 2)).all()
    backwards = dict(clustered[::-1].astype(float))
    assert plan_of(yearly, regions=backwards, only_regions="2").chosen == [2]
    assert plan_of(yearly, regions=backwards).part(yearly, 2).region.values[0] == "east"
    assert plan_of(yearly.drop_vars("region")).chosen == ["all"]


def test_a_table_of_regions_is_read_as_a_spreadsheet_saves_it(tmp_path):
    file = tmp_path / "regions.csv"
    file.write_text("Region;Station\r\n2;11084\r\n10;12813\r\n;13160\r\n", encoding="utf-8-sig")
    found = read_regions(file, {"011084", "012813", "013160"})
    assert found.to_dict() == {"011084": 2, "012813": 10}


def test_a_candidate_too_rich_for_the_data_is_left_out(yearly, tmp_path):
    candidates = {"plain": "~ 1", "rich": "~ spline(enso, 40)"}
    plan = plan_of(yearly, replace(SETTINGS, candidates=candidates, validation=0))
    done = run_case(plan, "wind", "west", tmp_path, 1, progressbar=False)
    assert done.model == "plain" and done.case.validation is None
    assert "'rich' is left out" in done.case.warnings[0]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"regions": "state"}, "neither a number"),
        ({"regions": [1, 2]}, "not a list"),
        ({"regions": {"nowhere": 1}}, "none of the sites"),
        ({"only_regions": ["north"]}, "no region north"),
        ({"candidates": {"a": "~ 1", "b": "~ nino"}}, "uses nino"),
        ({"validation": 25}, "share of sites"),
        ({"n": 3}, "at least 19"),
        ({"executor": 4}, "executor must be"),
        ({"series": {"rain": None}}, "none of the variables"),
    ],
)
def test_bad_input_is_refused(yearly, quick, tmp_path, keywords, message):
    with pytest.raises(br.DataError, match=message):
        br.study(yearly, tmp_path, **quick | keywords)
    assert not (tmp_path / "report.html").exists()


def test_max_stability_is_tested_by_month_on_as_many_sites_as_the_series_allows():
    days = pd.date_range("1991-01-01", "2020-12-31")
    values = np.random.default_rng(1).gumbel(size=(len(days), 15))
    values[days.month == 7] = 0
    series = xr.DataArray(values, {"time": days, "site": list("ABCDEFGHIJKLMNO")})
    series = series.assign_coords(year=series.time.dt.year, month=series.time.dt.month)
    maxima = br.block_maxima(series, progressbar=False)
    maxima = maxima.sel(time=maxima.month.isin([1, 7]))
    table = stability_tests(series, maxima, 19, random_seed=1, executor=None, progressbar=False)
    assert table["n_sites"].tolist() == [30 * 31 // 80, 0]
    assert table["pvalue"].notna().tolist() == [True, False]
    assert any(w.startswith("Max-stability in Jul: Not tested") for w in table.attrs["warnings"])


@pytest.mark.slow
def test_the_command_takes_a_table_of_regions(finished, yearly, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    yearly.drop_vars("region").to_netcdf("wind.nc")
    yearly.region.to_series()[::-1].to_csv("regions.csv")
    with pytest.raises(SystemExit, match="0"):
        main(f"study wind.nc --regions regions.csv --only-region east --out out {FLAGS}".split())
    assert "Simulated wind: 1 of 1 cases finished." in capsys.readouterr().out
    east = finished.ranking.query("region == 'east'")
    np.testing.assert_allclose(pd.read_csv("out/ranking.csv")["clic_b"], east["clic_b"], rtol=1e-12)


@pytest.mark.parametrize("options", ["", "wind.nc --example", "--example --variable snow"])
def test_the_command_refuses_unclear_input(tmp_path, capsys, options):
    with pytest.raises(SystemExit, match="2"):
        main(["study", *options.split(), "--out", str(tmp_path)])
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.slow
def test_a_killed_study_resumes_with_the_same_numbers(yearly, tmp_path):
    yearly.to_netcdf(tmp_path / "wind.nc")
    arguments = ["study", str(tmp_path / "wind.nc"), *FLAGS.split(), "--out"]
    out, code = tmp_path / "killed", "from bayes_br.cli import main; main()"
    with subprocess.Popen([sys.executable, "-c", code, *arguments, out]) as process:
        while process.poll() is None and not list(out.glob("parts/*/bootstrap.nc")):
            time.sleep(0.01)
        process.kill()
    assert process.returncode != 0 and not (out / "report.html").exists()
    saved = {path: stamp for path, stamp in stamps(out).items() if path.name[0] != "."}
    for folder in (out, tmp_path / "whole"):
        with pytest.raises(SystemExit, match="0"):
            main([*arguments, str(folder)])
    assert len(saved) >= 2 and saved.items() <= stamps(out).items()
    assert "intervals.csv" in tables_in(out) and tables_in(out) == tables_in(tmp_path / "whole")


def test_a_study_and_its_cases_show_their_findings_in_a_notebook(finished):
    for shown in (finished, finished.cases["wind", "east"]):
        page = html.unescape(shown._repr_html_())
        assert all(line in page for line in repr(shown).splitlines())
    assert "<b>" not in lines_as_html("<b>title\n<b>line")
