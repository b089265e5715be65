"""A family written as docs/architecture.md says works everywhere, with no other change."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
from scipy.special import ndtr

import bayes_br as br
from bayes_br.dependence import families
from bayes_br.dependence.families.base import Family, Parameter
from bayes_br.dependence.families.brown_resnick import LogGaussianStorms
from bayes_br.dependence.families.law import Law
from bayes_br.kernels.pairwise import correlations

SILL = 2.0
QUIET = {"random_seed": 1, "progressbar": False}


class BoundedVariogram(LogGaussianStorms):
    """The semivariogram SILL (1 - exp(-u^smoothness))."""

    def link(self, x, smoothness, out):
        correlations.powered_exponential(x, smoothness, out)
        out[0] = np.sqrt(2 * SILL * out[0])
        out[1:] *= SILL / out[0]


@dataclass(frozen=True, repr=False)
class GeometricGaussian(Family):
    range: Parameter = "~ 1"
    smoothness: Parameter = "~ 1"
    anisotropic: bool = False
    ratio: Parameter | None = None
    angle: Parameter | None = None

    _implied: ClassVar[Mapping[str, float]] = {"dof": 0.0}
    _law: ClassVar[Law] = BoundedVariogram()


def test_a_new_family_simulates_fits_samples_ranks_and_loads(tmp_path, monkeypatch):
    monkeypatch.setitem(families._FAMILIES, "GeometricGaussian", GeometricGaussian)
    truth, theta = GeometricGaussian(2, 1.5), 2 * ndtr(np.sqrt(SILL * (1 - np.exp(-1)) / 2))
    assert truth.extremal_coefficient(2) == pytest.approx(theta)

    fields = truth.simulate(np.argwhere(np.ones((5, 5))), 400, random_seed=1)
    models = {
        "new": br.Model(fields, GeometricGaussian(), margins="frechet"),
        "Smith": br.Model(fields, br.Smith(), margins="frechet"),
    }
    boot = models["new"].fit().bootstrap(40, **QUIET)
    models["new"].sample(600, calibration=boot, method="laplace", **QUIET).save(tmp_path / "new.nc")
    for result in (boot, br.load(tmp_path / "new.nc")):
        summary = result.summary()
        assert (abs(summary["estimate"] - [2, 1.5]) < 4 * summary["sd"]).all()
        assert (summary["sd"] < 0.2).all()
    assert br.compare(models, 20, **QUIET).index[0] == "new"
