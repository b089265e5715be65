"""Slopes and shapes that all sites have in common."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_br as br
from bayes_br.inference.frozen import spec_of
from bayes_br.margins.fitting.maximum import fit_margins
from bayes_br.margins.surface import TrendSurface

SPLINE = "~ spline(enso, 3) * cyclic(month, 4)"


def simulated(n_sites=4, years=30, seed=0, a=0.4, b=0.1, shape=-0.1, months=range(1, 13)):
    """Independent sites whose location moves by `a` scales, and log scale by `b`, a degree."""
    rng = np.random.default_rng(seed)
    times = pd.date_range("1950", periods=12 * years, freq="MS")
    times = times[times.month.isin(months)]
    enso = rng.normal(size=len(times))
    enso -= enso.mean()
    scale = 1 + np.arange(n_sites) / 2
    loc = 20 + 5 * np.sin(times.month.to_numpy())[:, None] + scale * a * enso[:, None]
    values = stats.genextreme.rvs(-shape, loc, scale * np.exp(b * enso[:, None]), random_state=rng)
    x, y = rng.uniform(0, 100, (2, n_sites))
    coords = {"time": times, "enso": ("time", enso), "x": ("site", x), "y": ("site", y)}
    return xr.DataArray(values, coords, ("time", "site"))


def specified(maxima, **margins):
    return spec_of(br.MarginalModel(maxima, br.Margins(**margins)))


def scipy_loglik(spec, found):
    loc, scale, shape = spec.gev_at(found)
    return np.nansum(stats.genextreme.logpdf(spec.values, -shape, loc, scale))


CASES = {
    "a slope": {"shared": "~ enso"},
    "a spline and a trend": {"shared": f"{SPLINE} + year"},
    "own slopes too": {"loc": "~ enso", "scale": "~ year", "shared": "~ enso + year"},
    "a fixed shape": {"shape": 0, "shared": "~ enso"},
    "a fixed scale": {"scale": 2.0, "shape": 0, "shared": "~ enso"},
    "a surface": {"loc": "~ x", "scale": "~ y", "pooling": "complete", "shared": "~ enso"},
    "a common shape": {"pooling": "shape"},
    "a common shape that varies": {"pooling": "shape", "shape": "~ enso", "shared": "~ enso"},
}


@pytest.mark.parametrize("margins", CASES.values(), ids=CASES)
def test_the_fit_is_a_maximum_of_scipys_likelihood(margins):
    maxima = simulated(years=40, months=[1, 4, 7, 10])
    maxima.values[np.random.default_rng(0).random(maxima.shape) < 0.1] = np.nan
    spec = specified(maxima, **margins)
    found = fit_margins(spec).found
    best, rng = scipy_loglik(spec, found), np.random.default_rng(1)
    for _ in range(5):
        own, shared = (1e-4 * rng.normal(size=part.shape) for part in found)
        if spec.has_common_shape:
            own[..., 2:] = own[:, :1, 2:]
        up, down = (
            scipy_loglik(
                spec, found._replace(own=found.own + k * own, shared=found.shared + k * shared)
            )
            for k in (1, -1)
        )
        assert abs(up - down) < 0.02 * (2 * best - up - down)


def test_location_moves_in_scales_and_the_scale_by_a_factor():
    maximum = fit_margins(specified(simulated(n_sites=8, years=100), shared="~ enso"))
    loc, scale, shape = maximum.gev_at(pd.DataFrame({"month": 7, "enso": [0.0, 1.0]}))
    a, b = (loc[1] - loc[0]) / scale[0], np.log(scale[1] / scale[0])
    assert np.ptp(a) < 1e-9 and np.ptp(b) < 1e-9 and (shape[0] == shape[1]).all()
    assert a[0] == pytest.approx(0.4, abs=0.03) and b[0] == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("margins", [{"shared": SPLINE}, {"pooling": "shape"}, {}])
def test_a_refit_without_a_year_is_the_fit_of_the_rest_from_either_start(margins):
    maxima = simulated()
    shared = margins.get("shared", "").replace("enso, 3", "enso, knots=[-1, 0, 1]") or None
    margins = margins | {"shared": shared}
    maximum, rows = fit_margins(specified(maxima, **margins)), np.arange(12, len(maxima))
    expected = fit_margins(specified(maxima[12:], **margins)).log_frechet
    for warm in (False, True):
        refitted = maximum.refitted(maxima.values[rows], rows, warm=warm)
        found = maximum.log_frechet_under(refitted, maxima.values[rows], rows)
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_columns_that_the_sites_have_already_are_dropped():
    maxima = simulated()
    assert specified(maxima, shared=SPLINE).shared.size == 2 * 6
    assert specified(maxima, shared=SPLINE, by=None).shared.size == 2 * 8
    assert specified(maxima, shared="~ enso + cyclic(month, 4)").shared.size == 2
    labels = specified(maxima, loc="~ enso", shared="~ enso").shared.labels
    assert labels == {"loc": [], "scale": ["enso"]}


@pytest.mark.parametrize(
    ("margins", "message"),
    [
        ({"shared": "~ cyclic(month, 4)"}, "adds nothing for month"),
        ({"shared": "~ enso + year", "loc": "~ enso", "scale": "~ enso"}, "nothing for enso:"),
        ({"shared": "~ x"}, "belongs to the sites"),
        ({"shared": "~ nino"}, "not a covariate"),
        ({"shared": "~ 1"}, "names no covariate"),
        ({"shared": 3}, "formula is text"),
        ({"pooling": "shape", "shape": "~ x"}, "one shape"),
    ],
)
def test_a_void_request_is_refused(margins, message):
    with pytest.raises(br.DataError, match=message):
        specified(simulated(), **margins)


def test_terms_can_be_added_whatever_is_spanned():
    maxima = simulated()
    own = specified(maxima, loc="~ enso", scale="~ enso")
    assert own.with_shared("~ enso + x + cyclic(month, 4)") == own.margins
    assert own.with_shared("~ enso + year").shared == "~ year"
    wider = specified(maxima, shared="~ enso").with_shared("~ spline(enso, 3)")
    assert spec_of(br.MarginalModel(maxima, wider)).shared.size == 2 * 2


def test_the_joint_models_surface_has_the_gradient_of_its_shared_slopes():
    spec = specified(simulated(months=[6, 7]), **CASES["a surface"])
    surface, maximum = TrendSurface(spec), fit_margins(spec)
    vector, rows = surface.vector(maximum), np.arange(5, 50)
    log_z, log_jacobian, pull_back = surface.transform(vector, spec.values[rows], rows)
    np.testing.assert_allclose(log_z, surface.maximum(vector).log_frechet[rows], atol=1e-10)
    loc, scale, shape = (part[rows] for part in maximum.gev_at())
    density = stats.genextreme.logpdf(spec.values[rows], -shape, loc, scale)
    np.testing.assert_allclose(log_jacobian - 2 * log_z - np.exp(-log_z), density, atol=1e-9)

    def total(at):
        log_z, log_jacobian, _ = surface.transform(at, spec.values[rows], rows)
        return (np.sin(log_z) + 2 * log_jacobian).sum()

    steps = 1e-6 * np.eye(surface.size)
    expected = [(total(vector + step) - total(vector - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(pull_back(np.cos(log_z), 2.0).sum(axis=0), expected, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::bayes_br.BayesBRWarning")
@pytest.mark.parametrize("name", ["tmax_monthly_max_degF", "rain_monthly_max_mm"])
def test_real_records_with_ties_and_bounded_shapes_lose_no_site(data_dir, name):
    maxima = br.read_maxima(data_dir / "ushcn" / f"{name}.csv").isel(
        site=slice(40), time=slice(-360, None)
    )
    plain = fit_margins(specified(maxima))
    for margins in ({"shared": "~ spline(year, 3) * cyclic(month, 4)"}, {"pooling": "shape"}):
        spec = specified(maxima, **margins)
        maximum = fit_margins(spec)
        assert (np.isfinite(maximum.log_frechet) >= np.isfinite(plain.log_frechet)).all()
        gain = scipy_loglik(spec, maximum.found) - scipy_loglik(plain.spec, plain.found)
        assert (gain > 0) == ("shared" in margins)
