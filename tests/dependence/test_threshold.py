"""Values above a threshold, against SciPy, plain NumPy, closed forms and a known truth."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import bayes_br as br
from bayes_br.cli import main
from bayes_br.data.clustering import extremal_index
from bayes_br.dependence.fitting.step_one import fit_step_one
from bayes_br.dependence.fitting.two_step import objective_of
from bayes_br.inference.frozen import spec_of

pytestmark = pytest.mark.filterwarnings("ignore:(The record does not bear out|.* moves the marg)")

QUIET = {"random_seed": 1, "progressbar": False}
POINTS, TRUTH = np.argwhere(np.ones((3, 3))), br.BrownResnick(3, 1)
TAIL = br.Margins(threshold=0.95, pooling="shape", by=None)


def depth(z):
    """Rain, on two days in five."""
    return np.maximum(60 * (z**0.1 - 1.07), 0)


def simulated_days(years, lasting=0.0, seed=1):
    """Each day keeps `lasting` of the day before, so the extremal index is 1 - lasting."""
    days = pd.date_range("1991", f"{1990 + years}-12-31")
    fields = TRUTH.simulate(POINTS, len(days), random_seed=seed)
    z = fields.values.copy()
    for day in range(1, len(z)):
        z[day] = np.maximum(lasting * z[day - 1], (1 - lasting) * z[day])
    days = xr.DataArray(depth(z), fields.assign_coords(time=days).coords, attrs={"simulated": 1})
    return days.drop_vars("year", errors="ignore").rename("rain")


@pytest.fixture(scope="module")
def days():
    return simulated_days(20, lasting=0.5)


@pytest.fixture(scope="module")
def fit(days):
    return br.Model(days, br.BrownResnick(), margins=TAIL).fit()


def covers(answer, truth):
    """Within twice the reach of a 90% interval, which is over three standard errors."""
    estimate, lower, upper = (np.asarray(answer[n]) for n in ("estimate", "lower", "upper"))
    return np.all((2 * lower - estimate < truth) & (truth < 2 * upper - estimate))


def test_the_tail_is_the_censored_gev_and_nearly_scipys_pareto(days):
    fit = br.MarginalModel(days.isel(site=[0]), br.Margins(threshold=0.99, by=None)).fit()
    found, values = fit.params.squeeze(), fit.model.maxima.values.ravel()
    above = values[values > (level := found["threshold"].item())]

    def minus_loglik(p):
        gev = stats.genextreme(-p[2], p[0], np.exp(p[1]))
        return -gev.logpdf(above).sum() - (len(values) - len(above)) * gev.logcdf(level)

    options = {"xatol": 1e-7, "fatol": 1e-9, "maxiter": 3000}
    best = optimize.minimize(minus_loglik, [-4, 2, 0.1], method="Nelder-Mead", options=options)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-4)
    shape, _, scale = stats.genpareto.fit(above - level, floc=0)
    # The two forms differ by about half of the share that passes.
    assert found["shape"] == pytest.approx(shape, abs=0.005)
    assert found["scale"] == pytest.approx(scale, rel=0.01)
    assert found["rate"] == pytest.approx(len(above) / len(values), rel=0.005)
    assert fit.summary()["estimate"].tolist() == pytest.approx([*map(float, found.values())])


def exponent(first, second, distance):
    a = np.sqrt(2 * distance / 3)
    shift = np.log(second / first) / a
    return stats.norm.cdf(a / 2 + shift) / first + stats.norm.cdf(a / 2 - shift) / second


def both_below(first, second, distance, mixing):
    """The distribution function of a max-mixture of `TRUTH`, on Frechet margins."""
    stable = np.exp(-mixing * exponent(first, second, distance))
    if mixing == 1:
        return stable
    u, v = np.exp(-(1 - mixing) / first), np.exp(-(1 - mixing) / second)
    return stable * (u + v - 1 + np.exp(-exponent(-1 / np.log1p(-u), -1 / np.log1p(-v), distance)))


@pytest.mark.parametrize("mixing", [1, 0, 0.4])
def test_the_likelihood_is_the_derivative_of_the_distribution_function(mixing):
    z = TRUTH.simulate(POINTS[:4], 200, random_seed=2).clip(max=300)
    z = z.assign_coords(time=pd.date_range("2001", periods=200)).drop_vars("year", errors="ignore")
    z.values[np.random.default_rng(1).random(z.shape) < 0.1] = z.values[31:59, 0, None] = np.nan
    family = {1: TRUTH, 0: br.Inverted(TRUTH), 0.4: br.MaxMixture(TRUTH, 0.4)}[mixing]
    model = br.Model(z, family, margins="frechet", threshold=0.8, max_distance=9)
    level, expected = -1 / np.log(0.8), 0.0
    for i, j, distance in zip(model.pairs.first, model.pairs.second, model.pairs.distances):  # noqa: B905
        values = z.values[:, [i, j]][~np.isnan(z.values[:, [i, j]]).any(axis=1)].T
        steps, at = 1e-3 * values * (values > level), np.maximum(values, level)
        total = 0
        for sides in np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])[..., None]:
            weights = np.where(steps > 0, sides / (2 * steps + 1e-300), 0.5).prod(axis=0)
            total = total + weights * both_below(*(at + sides * steps), distance, mixing)
        expected += np.log(total).sum()
    assert model.loglik() == pytest.approx(expected, abs=0.02)


FAMILIES = [br.BrownResnick, br.ExtremalT, br.Schlather, br.GeometricGaussian]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("wrap", [lambda family: family, br.Inverted, br.MaxMixture])
def test_censoring_nothing_is_the_plain_likelihood_and_gradients_are_right(days, family, wrap):
    z = TRUTH.simulate(POINTS[:5], 90, random_seed=3) + 0.3
    z = z.assign_coords(time=days["time"][:90], u=("time", np.arange(90) // 20 / 4))
    specs = [
        spec_of(br.Model(z, wrap(family("~ u")), margins="frechet", threshold=threshold))
        for threshold in (0.03, 0.7)
    ]
    specs.append(specs[0].varied(threshold=None))
    low, high, plain = (objective_of(spec, fit_step_one(spec).log_frechet) for spec in specs)
    psi = np.linspace(0.6, 0.3, specs[0].parameters.size)
    assert low.value(psi) == pytest.approx(plain.value(psi), rel=1e-8)
    steps = 1e-5 * np.eye(len(psi))
    slopes = [(high.value(psi + step) - high.value(psi - step)) / 2e-5 for step in steps]
    np.testing.assert_allclose(high.value_and_gradient(psi)[1], slopes, rtol=1e-4, atol=1e-4)


def test_the_reference_fit_to_censored_maxima(data_dir):
    rain = br.read_maxima(
        data_dir / "ushcn/rain_monthly_max_mm.csv", sites=data_dir / "ushcn/sites.csv"
    )
    january = rain.sel(time=rain["month"] == 1)
    fit = br.Model(january, br.BrownResnick(), max_distance=280, threshold=0.7).fit()
    assert fit.loglik == pytest.approx(-165071.50, abs=0.05)
    assert fit.summary()["estimate"].tolist() == pytest.approx([37.03, 0.700], rel=1e-3)


def test_a_posterior_finds_the_truth_and_its_answers_allow_for_storms_that_last(days, tmp_path):
    br.Model(days, br.BrownResnick(), margins=TAIL).sample(**QUIET).save(tmp_path / "days.nc")
    posterior = br.load(tmp_path / "days.nc")
    assert covers(posterior.summary(), np.array([3, 1]))
    assert posterior.extremal_index == pytest.approx(0.5, abs=0.1)
    assert "extremal index" in repr(posterior)
    assert covers(posterior.margins.return_level(5), depth(0.5 * 365 / -np.log(0.8)))
    widespread = (TRUTH.simulate(POINTS, 200_000, random_seed=5) > 200).sum("site") >= 5
    day, year = (
        posterior.exceedance(depth(200), share=0.5, over=over) for over in ("block", "year")
    )
    assert covers(day, widespread.mean().item())
    apart = year.attrs["extremal_index"] * 365
    assert year["estimate"] == pytest.approx(1 - (1 - day["estimate"].item()) ** apart, rel=0.05)
    assert apart == pytest.approx(365 * posterior.extremal_index, rel=0.01)


@given(st.floats(0, 0.7), st.integers(0, 99))
def test_the_extremal_index_is_one_over_the_mean_length_of_a_run(lasting, seed):
    rng = np.random.default_rng(seed)
    series = np.repeat(rng.random(100_000), rng.geometric(1 - lasting, 100_000))
    assert extremal_index(series) == pytest.approx(1 - lasting, rel=0.2)


def test_losses_and_fields_have_the_records_dry_days_and_mean(fit, days):
    fields = fit.simulate(5000, month=1, random_seed=1)
    assert (fields == 0).mean() == pytest.approx((days == 0).mean().item(), abs=0.02)
    loss = br.Loss(np.ones(9), {0: 0, 100: 1})
    with pytest.warns(br.BayesBRWarning, match="rare totals are too low"):
        found = fit.risk(loss, over="JJA", size=20_000, **QUIET)
    assert found.mean()["estimate"] == pytest.approx(92 * loss(days).mean().item(), rel=0.05)


def test_the_backtest_counts_above_the_threshold_with_bands_for_lasting_storms(fit, days):
    shuffled = days.copy(data=np.random.default_rng(1).permutation(days.values))
    apart = br.Model(shuffled, br.BrownResnick(), margins=TAIL).fit()
    table, other = (br.backtest(one, n=40, by=None, **QUIET).table for one in (fit, apart))
    ranks = fit.model.maxima.to_pandas().groupby(fit.model.maxima["month"].values)
    passing = ranks.rank() > 0.96 * (ranks.transform("count") + 1) + 1e-9
    assert table["observed"][0] == passing.any(axis=1).sum()
    assert table["level"].unique().tolist() == [0.96, 0.98, 0.99]
    # Runs of mean length 2 make a count's variance 3 times that of independent days.
    widening = (table["upper"] - table["lower"]) / (other["upper"] - other["lower"])
    assert widening.mean() == pytest.approx(np.sqrt(3), rel=0.2)
    with pytest.warns(br.BayesBRWarning, match="independent days"):
        fit.bootstrap(20, **QUIET)


@pytest.mark.parametrize(
    "margins",
    [
        br.Margins(threshold=0.9),
        br.Margins("~ cyclic(month, 4)", shared="~ year", pooling="shape", threshold=0.9),
        br.Margins("~ x", pooling="complete", by=None, threshold=0.9),
    ],
    ids=["by month", "shared", "surface"],
)
def test_minima_with_gaps_and_ties_mirror_maxima(days, margins):
    rounded = days.isel(site=[0, 4, 8]).round().where(days["time"].dt.day > 3)
    high, low = (
        br.MarginalModel(values, margins).fit()
        for values in (rounded, (-rounded).assign_attrs(extreme="minimum"))
    )
    assert high.params["rate"].mean() == pytest.approx(0.1, abs=0.01)
    np.testing.assert_allclose(low.params["scale"], high.params["scale"])
    found = high.return_level(2, month=1)
    np.testing.assert_allclose(low.return_level(2, month=1)["lower"], -found["upper"], rtol=1e-5)
    assert covers(found.mean("site"), depth(0.5 * 31 / np.log(2)))


@pytest.mark.parametrize("pooling", ["none", "complete", "partial"])
def test_the_posterior_of_a_tail_is_about_as_wide_as_the_jackknife(days, pooling):
    margins = {"threshold": 0.95, "by": None}
    model = br.MarginalModel(days, br.Margins(pooling=pooling, **margins))
    like = br.Margins(pooling=pooling.replace("partial", "shape"), **margins)
    drawn, fitted = (
        result.summary().loc[["loc" if pooling == "complete" else "rate"]].mean()
        for result in (model.sample(200, chains=2, **QUIET), br.MarginalModel(days, like).fit())
    )
    assert covers(fitted, drawn["estimate"])
    assert drawn["sd"] == pytest.approx(fitted["sd"], rel=0.3)


def test_a_shape_for_each_month_from_few_events_is_warned_of(days):
    with pytest.warns(br.BayesBRWarning, match=r"about 1[4-7] separate events.*cyclic"):
        br.MarginalModel(days, br.Margins(threshold=0.95, pooling="shape")).fit()


def test_a_level_below_the_threshold_is_answered_from_the_record(fit, days):
    with pytest.warns(br.BayesBRWarning, match="comes from the values on record"):
        found = fit.margins.exceedance([0, 5])["estimate"]
    np.testing.assert_allclose(found, [(days > y).mean("time") for y in (0, 5)], atol=0.005)


def test_stability_shows_each_threshold_and_names_one_that_fails(fit):
    with pytest.warns(br.BayesBRWarning, match=r"no fit above 0.3.*dry days"):
        found = br.threshold_stability(fit.model, [0.3, 0.95], progressbar=False)
    shape = found["estimate"].sel(quantity="shape").values
    assert np.isnan(shape[0]) and shape[1] == pytest.approx(fit.margins.params["shape"][0].item())
    assert len(br.plot.threshold_stability(found).child_axes) == 3 + 1  # and the caption
    points = br.plot.gev_quantiles(fit, fit.model.maxima["site"].values[0]).lines[-1].get_xydata()
    assert len(points) == 365 and np.median(abs(np.diff(points))) < 0.5


@pytest.mark.parametrize(
    ("threshold", "message"),
    [(30, "between 0 and 1"), (0.5, "dry days.* at 0, 1"), (0.999, "Too few values.* at 0, 1")],
)
def test_a_threshold_that_cannot_work_is_refused(days, threshold, message):
    with pytest.raises(br.DataError, match=message):
        br.Model(days, br.BrownResnick(), margins=br.Margins(threshold=threshold, by=None))


def test_days_that_are_passed_off_as_maxima_point_to_the_threshold(days):
    for threshold in (None, 0.95):
        with pytest.raises(br.DataError, match=r"Margins\(threshold=0.95"):
            br.Model(days, br.BrownResnick(), threshold=threshold)
    blocks = br.block_maxima(days, "1D")
    for wrong, message in ((blocks, "are zeros"), (blocks.where(blocks > 25), "were blanked")):
        with pytest.warns(br.BayesBRWarning, match=f"{message}.*threshold=0.95"):
            br.Model(wrong, br.BrownResnick(), margins="ranks")
    with pytest.warns(br.BayesBRWarning, match="If they were dry"):
        br.MarginalModel(days.sel(time=(days > 0).any("site")), TAIL)
    with pytest.warns(br.BayesBRWarning, match="365.5"):
        br.MarginalModel(days, br.Margins("~ cyclic(day_of_year, 4)", threshold=0.95))


def test_the_command_line_takes_a_daily_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    days = simulated_days(12).isel(site=slice(5))
    days.to_pandas().to_csv("rain.csv")
    days["site"].to_dataframe()[["x", "y"]].to_csv("sites.csv")
    flags = "--sites sites.csv --threshold 0.9 --pooling shape --method laplace --bootstrap 20"
    with pytest.raises(SystemExit) as stop:
        main(["fit", "rain.csv", *flags.split(), "--range", "~ 1", "--out", ".", "--quiet"])
    page = (tmp_path / "report.html").read_text()
    assert stop.value.code == 0 and "Generalised Pareto" in page and "could not be" not in page
    assert covers(br.load("posterior.nc").summary(), np.array([3, 1]))
