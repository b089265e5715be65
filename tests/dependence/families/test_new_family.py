"""The family of docs/how-to/new-family.md works everywhere, with no other change."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import ndtr

import bayes_br as br
from bayes_br.dependence.copulas.declared import EXPONENT, Declared, Link
from bayes_br.dependence.copulas.max_stable import Step
from bayes_br.dependence.families.base import Family, Parameter
from bayes_br.dependence.families.brown_resnick import NUGGET, LogGaussianStorms
from bayes_br.kernels.compile import fast_kernel
from bayes_br.kernels.pairwise import variograms
from bayes_br.kernels.pairwise.layout import BY_INPUT, BY_OWN, VALUE

QUIET = {"random_seed": 1, "progressbar": False}

GROWTH = Declared(
    "growth",
    br.Prior("Uniform", lower=0, upper=1),
    varying=Link("logit"),
    bounds=(0, 1),
    limits=(0, 5),
    starts=(0.3, 0.7),
)


@fast_kernel
def bending(x, values, table, out):
    """The semivariogram (1 + u^smoothness)^growth - 1."""
    for t in range(len(x)):
        smoothness, growth = values[0, t], values[1, t]
        power = np.exp(smoothness * x[t])
        log_base = np.log1p(power)
        whole = np.exp(growth * log_base)
        slope = growth * whole * power / (1 + power)
        out[VALUE, t], out[BY_INPUT, t] = np.expm1(growth * log_base), slope * smoothness
        out[BY_OWN, t], out[BY_OWN + 1, t] = slope * x[t], whole * log_base


class BendingVariogram(LogGaussianStorms):
    variogram = Step(bending, (EXPONENT, GROWTH))
    nugget_effect = Step(variograms.added_nugget, (NUGGET,))
    has_correlation = False


@dataclass(frozen=True, repr=False)
class Bending(Family):
    range: Parameter = "~ 1"
    smoothness: Parameter = "~ 1"
    anisotropic: bool = False
    ratio: Parameter | None = None
    angle: Parameter | None = None
    growth: Parameter = "~ 1"
    nugget: Parameter = 0

    _copula = BendingVariogram()


@pytest.mark.slow
def test_a_family_with_a_sixth_parameter_fits_resamples_samples_ranks_and_loads(tmp_path):
    truth = Bending(0.7, 1.8, growth=0.4)
    assert truth.extremal_coefficient(0.7) == pytest.approx(2 * ndtr(np.sqrt((2**0.4 - 1) / 2)))

    fields = truth.simulate(np.random.default_rng(0).random((20, 2)) ** 2 * 6, 400, random_seed=1)
    models = {
        "new": br.Model(fields, Bending(), margins="frechet"),
        "Smith": br.Model(fields, br.Smith(), margins="frechet"),
    }
    assert models["new"].priors["growth"] == GROWTH.prior
    fit = models["new"].fit()
    boot = fit.bootstrap(40, **QUIET)
    models["new"].sample(600, calibration=boot, method="laplace", **QUIET).save(tmp_path / "new.nc")
    loaded = br.load(tmp_path / "new.nc")
    assert loaded.model.dependence == Bending()
    for result in (boot, fit.jackknife(progressbar=False), loaded):
        summary = result.summary()
        assert summary.index.tolist() == ["range", "smoothness", "growth"]
        assert (abs(summary["estimate"] - [0.7, 1.8, 0.4]) < 4 * summary["sd"]).all()
        assert (summary["sd"] < 0.15).all()
    assert br.compare(models, 20, **QUIET).index[0] == "new"


def test_a_declaration_checks_its_values():
    with pytest.raises(br.DataError, match="growth must be a finite number above 0 and at most 1"):
        Bending(growth=2)


def test_a_field_that_no_law_declares_is_an_error():
    @dataclass(frozen=True, repr=False)
    class Careless(br.BrownResnick):
        drift: Parameter = "~ 1"

    with pytest.raises(TypeError, match="disagree on drift"):
        Careless()
