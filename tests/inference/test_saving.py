import json
import subprocess
import sys

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_br as br


def assert_same_answers(loaded, result, **at):
    assert type(loaded) is type(result)
    pd.testing.assert_frame_equal(loaded.summary(), result.summary())
    xr.testing.assert_identical(loaded.model.maxima, result.model.maxima)
    xr.testing.assert_allclose(
        loaded.simulate(2, random_seed=1, **at), result.simulate(2, random_seed=1, **at)
    )
    assert repr(loaded) == repr(result)


def test_each_result_survives_twice(spline_model, spline_fit, spline_bootstrap, tmp_path):
    posterior = spline_model.sample(
        600, calibration=spline_bootstrap, method="laplace", progressbar=False
    )
    for result in (spline_fit, spline_bootstrap, posterior):
        result.save(tmp_path / "first.nc")
        br.load(tmp_path / "first.nc").save(tmp_path / "second.nc")
        loaded = br.load(tmp_path / "second.nc")
        assert_same_answers(loaded, result, enso=1)
        assert loaded.versions["bayes_br"] == br.__version__
    assert loaded.random_seed == posterior.random_seed
    assert loaded.priors == posterior.priors
    assert loaded.model.fit().loglik == spline_fit.loglik


@pytest.mark.parametrize("margins", ["ranks", br.Margins(loc="~ enso", by=None)], ids=str)
def test_unusual_models_survive(small_maxima, margins, tmp_path):
    maxima = small_maxima.convert_calendar("noleap").rename("rain / day")
    maxima = maxima.assign_coords(
        phase=("time", np.where(maxima.enso > 0, "El Niño", "=other")),
        site=[f"<b>Zürich/{k}</b>" for k in range(25)],
    )
    family = br.Schlather("~ phase", np.float32(1), correlation="cauchy")
    fit = br.Model(maxima, family, margins=margins, weights=lambda d: 1.0 * (d < 150)).fit()
    fit.save(tmp_path / "fit.nc")
    assert_same_answers(br.load(tmp_path / "fit.nc"), fit, phase="El Niño", month=1, enso=1)


@pytest.fixture
def saved(spline_fit, tmp_path):
    spline_fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_an_interrupted_save_leaves_the_earlier_file(saved, spline_bootstrap, monkeypatch):
    before, write = saved.read_bytes(), xr.Dataset.to_netcdf

    def interrupted(self, *args, **keywords):
        if keywords.get("group") == "replicates":
            raise KeyboardInterrupt
        return write(self, *args, **keywords)

    monkeypatch.setattr(xr.Dataset, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        spline_bootstrap.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_newer_format_says_to_upgrade(saved):
    with h5netcdf.File(saved, "a") as file:
        file.attrs["bayes_br_format"] = 4
    with pytest.raises(br.DataError, match=r"format 4.*Upgrade"):
        br.load(saved)


def test_a_damaged_file_is_refused_or_read_right(saved, spline_fit):
    whole, refused = saved.read_bytes(), 0
    flipped = [
        whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :]
        for at in range(900, len(whole), 20011)
    ]
    for content in [b"", b"time,a\n1,2\n", whole[: len(whole) // 2], *flipped]:
        saved.write_bytes(content)
        try:
            assert_same_answers(br.load(saved), spline_fit, enso=1)
        except br.DataError:
            refused += 1
    assert refused > len(flipped) / 2


def test_a_formula_in_a_file_is_checked_like_any_other(saved, monkeypatch):
    monkeypatch.chdir(saved.parent)
    with h5netcdf.File(saved, "a") as file:
        settings = json.loads(file.attrs["settings"])
        settings["model"]["dependence"]["range"] = "~ I(open('made', 'w'))"
        file.attrs["settings"] = json.dumps(settings)
    with pytest.raises(br.DataError, match="not allowed"):
        br.load(saved)
    assert not (saved.parent / "made").exists()


@pytest.mark.filterwarnings("ignore::bayes_br.BayesBRWarning")
def test_a_saved_warning_keeps_its_remedy(small_maxima, tmp_path):
    warming = small_maxima + small_maxima.true_scale * (small_maxima.year - 1997) / 18
    br.Model(warming, br.BrownResnick()).fit().save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").warnings[-1].remedies["shared"].value == "~ year"


def test_other_files(small_maxima, tmp_path):
    small_maxima.to_netcdf(tmp_path / "maxima.nc", engine="h5netcdf")
    with pytest.raises(br.DataError, match="use read_maxima"):
        br.load(tmp_path / "maxima.nc")
    with pytest.raises(br.DataError, match="no file"):
        br.load(tmp_path / "absent.nc")


@pytest.mark.slow
def test_a_disk_that_fills_while_saving_gives_one_plain_error(spline_fit, tmp_path):
    pytest.importorskip("resource")
    spline_fit.save(tmp_path / "fit.nc")
    code = """
import resource, bayes_br as br
fit = br.load("fit.nc")
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    fit.save("copy.nc")
except OSError as error:
    print(error)
"""
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    assert run.stdout == "Cannot write copy.nc: File too large. Make room, or write elsewhere.\n"
    assert [file.name for file in tmp_path.iterdir()] == ["fit.nc"]
