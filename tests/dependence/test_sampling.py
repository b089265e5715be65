"""How a posterior is drawn: the expansion, compiling, the samplers and their keywords."""

import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numba.core.event import install_recorder

import bayes_br as br
from bayes_br.dependence.bayes import sampling
from bayes_br.dependence.bayes.builder import build, checked_priors
from bayes_br.dependence.bayes.priors import sampler_variables
from bayes_br.inference.frozen import spec_of
from bayes_br.inference.sampling import expansion, op
from bayes_br.inference.sampling.compat import PYMC_6
from bayes_br.inference.sampling.compiled import CompiledDensity

GRID = np.argwhere(np.ones((4, 4))).astype(float)
QUIET = {"calibration": "sandwich", "random_seed": 1, "progressbar": False}
LAPLACE = {"method": "laplace", **QUIET}
# Evaluates a graph without compiling it.
PLAIN = pytensor.compile.mode.Mode("py", "merge")

pytestmark = [
    pytest.mark.xdist_group("sampling"),
    pytest.mark.filterwarnings("ignore:The chains disagree", "ignore:The effective sample size"),
]


def simulated(seed=1, times=200, sites=GRID):
    fields = br.BrownResnick(2, 1).simulate(sites, times, random_seed=seed)
    return br.Model(fields, br.BrownResnick(), margins="frechet")


@pytest.fixture(scope="module")
def model():
    return simulated()


@pytest.fixture(scope="module")
def exact(model):
    return model.sample(4000, exact=True, **LAPLACE).summary()


def assert_agrees(draws, exact, shift=0.15, width=0.1):
    for name, row in exact.iterrows():
        assert abs(draws[name].median() - row["estimate"]) < shift * row["sd"]
        assert draws[name].std().item() == pytest.approx(row["sd"], rel=width)


def test_nuts_on_the_expansion_agrees_with_the_exact_likelihood(model, exact):
    post = model.sample(**QUIET)
    assert 0 < post.diagnostics.expansion_error < 0.02
    assert "expansion error" in repr(post)
    assert_agrees(post.idata["posterior"], exact, 0.1, 0.06)
    assert model.sample(50, chains=1, exact=True, **QUIET).diagnostics.expansion_error is None


@pytest.mark.slow
def test_a_prior_that_pulls_the_draws_far_away_gets_the_exact_answer(model):
    priors = {"range": br.Prior("LogNormal", mu=np.log(0.7), sigma=0.02)}
    found, expected = (
        model.sample(300, chains=2, priors=priors, exact=exact, **QUIET) for exact in (False, True)
    )
    assert found.summary().loc["range", "upper"] < 1
    assert_agrees(found.idata["posterior"], expected.summary(), 0.3, 0.2)


@pytest.mark.filterwarnings("ignore:The Laplace approximation is unreliable")
def test_an_expansion_that_fails_at_the_draws_is_given_up(monkeypatch):
    few = simulated(times=15, sites=GRID[:4])
    monkeypatch.setattr(expansion, "_trusted_radius", lambda *_: 3.5)
    found, expected = (few.sample(500, exact=exact, **LAPLACE) for exact in (False, True))
    assert found.diagnostics.expansion_error is None
    assert found.summary().equals(expected.summary())
    monkeypatch.setattr(sampling, "MAX_ERROR", np.inf)
    assert few.sample(500, **LAPLACE).diagnostics.expansion_error > 0.05


def test_a_users_model_is_exact_unless_asked_and_always_so_far_out(model):
    def potential(at, **keywords):
        with pm.Model():
            term = model.potential("l", calibration="sandwich", range=at, smoothness=1, **keywords)
        return term.eval(mode=PLAIN)

    assert 1e-9 < abs(potential(2.2, exact=False) - potential(2.2)) < 0.02
    assert potential(40.0, exact=False) == potential(40.0) == potential(40.0, exact=True)


def test_the_compiled_density_is_the_pymc_models(spline_model):
    def likelihood(psi):
        return np.sin(psi).sum(), np.cos(psi)

    for sigma in (0.5, 1.0):  # the second finds the code of the first
        given = {"range_effects": br.Prior("Normal", mu=sigma - 0.5, sigma=sigma)}
        spec = spec_of(spline_model)
        variables = sampler_variables(spec.parameters)
        built, _ = build(spec, checked_priors(spec, given), variables, likelihood)
        density = CompiledDensity(built)
        x = density.start + np.linspace(-1, 1, 12)
        parts = zip(built.initial_point().items(), np.split(x, [1, 9, 10]), strict=True)
        point = {name: part.reshape(start.shape) for (name, start), part in parts}
        assert density(x)[0] == pytest.approx(built.compile_logp(mode=PLAIN)(point))
        np.testing.assert_allclose(density(x)[1], built.compile_dlogp(mode=PLAIN)(point))


def test_other_data_and_other_priors_compile_nothing(model):
    model.sample(20, **QUIET)
    other = simulated(2, 90, 3 * GRID[:12])
    priors = {"smoothness": br.Prior("Uniform", lower=0.3, upper=0.6)}
    with install_recorder("numba:compile") as compiled:
        post = other.sample(20, priors=priors, **QUIET)
    assert not compiled.buffer
    assert 0.5 < post.summary().loc["smoothness", "estimate"] < 0.6


@pytest.mark.slow
def test_the_next_process_compiles_nothing(model):
    model.sample(20, **QUIET)
    code = f"""
import numpy as np, bayes_br as br
from numba.core.event import install_recorder
fields = br.BrownResnick(5, 1).simulate(np.argwhere(np.ones((3, 4))), 90, random_seed=5)
with install_recorder("numba:compile") as compiled:
    br.Model(fields, br.BrownResnick(), margins="frechet").sample(20, **{QUIET})
print([event.data["dispatcher"] for _, event in compiled.buffer])
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.slow
def test_posteriors_drawn_side_by_side_are_those_drawn_alone():
    def draw(seed):
        return simulated(seed, 60).sample(100, chains=2, **QUIET).summary()

    with ThreadPoolExecutor(3) as threads:
        together = list(threads.map(draw, range(3)))
    assert all(draw(seed).equals(found) for seed, found in enumerate(together))
    assert not together[0].equals(together[1])


@pytest.mark.parametrize(
    "keywords",
    [
        {"nuts": {"target_accept": 0.99, "max_treedepth": 1}},
        {"nuts_sampler_kwargs": {"target_accept": 0.99, "maxdepth": 1}},
        {"target_accept": 0.99, "max_treedepth": 1},
    ],
)
def test_the_samplers_settings_arrive_in_either_spelling(model, keywords):
    stats = model.sample(50, chains=1, **keywords, **QUIET).idata["sample_stats"]
    assert stats["depth"].max() == 1 and stats["mean_tree_accept"].mean() > 0.9


def test_none_means_the_default_and_a_seed_may_be_of_any_size(model):
    first, again, other = (
        model.sample(10, chains=None, tune=None, **QUIET | {"random_seed": seed})
        for seed in (2**64, 2**64, 2**65)
    )
    assert first.idata["posterior"]["range"].shape == (4, 10)
    assert first.summary().equals(again.summary()) and not first.summary().equals(other.summary())
    kept = model.sample(10, tune=30, discard_tuned_samples=False, **QUIET)
    assert kept.idata["warmup_posterior"]["range"].shape == (4, 30)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"tunes": 50}, "does not take tunes. Did you mean tune"),
        ({"tunes": 50, "nuts_sampler": "pymc"}, "does not take tunes"),
        ({"nuts": {"max_dept": 5}}, "nutpie does not take.*max_dept"),
        ({"nuts": {"max_dept": 5}, "nuts_sampler": "pymc"}, "no setting called max_dept"),
        ({"nuts": 0.9}, "must be a dict"),
        ({"nuts_sampler": "stan"}, "'nutpie', 'pymc'"),
        ({"chains": 0}, "chains must be"),
        ({"tune": 0.5}, "tune must be"),
        ({"target_accept": 90}, "between 0 and 1"),
        ({"exact": "yes"}, "True, False"),
        ({"priors": {"range": br.Prior("LogNormal", sigma=-1)}}, "sigma > 0"),
    ],
)
def test_bad_keywords_are_refused_before_any_work(model, monkeypatch, keywords, message):
    monkeypatch.delattr(sampling, "calibrate")
    with pytest.raises(br.DataError, match=message):
        model.sample(**keywords)


def test_second_derivatives_are_those_of_a_closed_form():
    def function(x):
        return np.exp(x[0] * x[1]), np.exp(x[0] * x[1]) * x[::-1]

    x = pt.dvector()
    gradient = pt.grad(op.value_and_gradient_op(function, x) ** 2, x)
    found = pt.stack([pt.grad(gradient[k], x) for k in range(2)])
    a, b = point = np.array([0.3, -1.2])
    expected = np.exp(2 * a * b) * np.array([[4 * b**2, 2 + 4 * a * b], [2 + 4 * a * b, 4 * a**2]])
    np.testing.assert_allclose(found.eval({x: point}, mode=PLAIN), expected, rtol=1e-7)


@pytest.mark.slow
def test_the_map_and_its_hessian_give_the_posteriors_centre_and_width(model, exact):
    with pm.Model() as own:
        logs = pm.Flat("logs", shape=2)
        named = dict(zip(exact.index, pt.exp(logs), strict=True))
        model.potential("pairwise", calibration="sandwich", **named)
        # PyMC 5's find_MAP hands SciPy no Hessian.
        newton = {"method": "trust-exact", "use_hess": True} if PYMC_6 else {}
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            found = pm.find_MAP(progressbar=False, **newton)["logs"]
    hessian = own.compile_d2logp(negate_output=False, mode=PLAIN)({"logs": found})
    np.testing.assert_allclose(np.exp(found), model.fit().summary()["estimate"], rtol=1e-3)
    widths = np.exp(found) * np.sqrt(np.diag(np.linalg.inv(-hessian)))
    np.testing.assert_allclose(widths, exact["sd"], rtol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["numpyro", "pymc", "nutpie"])
def test_each_sampler_through_pymc_agrees_with_the_exact_likelihood(model, exact, sampler):
    pytest.importorskip(sampler)
    keywords = {"nuts_sampler": sampler, "max_treedepth": 6, "blas_cores": None, "cores": 1}
    post = model.sample(700, chains=2, **keywords, **QUIET)
    assert_agrees(post.idata["posterior"], exact, 0.25, 0.15)


@pytest.mark.slow
def test_jax_has_the_same_first_and_second_derivatives():
    jax = pytest.importorskip("jax")
    from pymc.sampling.jax import get_jaxified_graph

    op.teach_backends()
    x, point = pt.dvector(), np.array([0.3, -1.2])
    term = op.value_and_gradient_op(lambda x: (np.sin(x).sum(), np.cos(x)), x)
    function = get_jaxified_graph([x], [term])
    np.testing.assert_allclose(jax.grad(lambda x: function(x)[0])(point), np.cos(point))
    hessian = jax.hessian(lambda x: function(x)[0])(point)
    np.testing.assert_allclose(hessian, -np.diag(np.sin(point)), atol=1e-8)


def test_a_change_in_pytensors_numba_interface_matters_only_to_a_users_model(model, monkeypatch):
    from pytensor.link.numba.dispatch import basic

    monkeypatch.delattr(basic, "register_funcify_default_op_cache_key")
    monkeypatch.setattr(op, "_teach_numba", op._teach_numba.__wrapped__)
    assert model.sample(**QUIET).warnings == ()
    with pytest.warns(br.BayesBRWarning, match="changed how an Op is compiled for Numba"):
        model.to_pymc(calibration="sandwich")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:nugget lies on its bound")
def test_nuts_takes_shorter_steps_by_itself_where_long_ones_diverge():
    fields = br.Smith(2).simulate(GRID, 150, random_seed=3)
    on_bounds = br.Model(fields, br.BrownResnick(nugget="~ 1"), margins="frechet")
    with pytest.warns(br.BayesBRWarning, match="diverged"):
        on_bounds.sample(300, target_accept=0.7, **QUIET)
    post = on_bounds.sample(300, **QUIET)
    assert post.diagnostics.divergences == 0
    assert_agrees(post.idata["posterior"], on_bounds.sample(**LAPLACE).summary(), 0.25, 0.25)
