import numpy as np
import pytest
from scipy import stats

import bayes_br as br


def test_regions_have_the_papers_sizes():
    everything = br.example_maxima("srh", None)
    assert everything.shape == (444, 619)
    assert np.bincount(everything["region"]).tolist() == [0, 140, 154, 164, 161]
    third = br.example_maxima("srh", 3)
    np.testing.assert_array_equal(everything.sel(site=third["site"]), third)
    assert "simulated" in third.attrs["long_name"]


def test_the_truth_that_it_carries_is_the_truth():
    maxima = br.example_maxima()
    standard = (maxima - maxima["true_loc"]) / maxima["true_scale"]
    assert stats.kstest(standard[:, 0], stats.genextreme(-maxima.true_shape).cdf).pvalue > 0.001
    frechet = (1 + maxima.true_shape * standard) ** (1 / maxima.true_shape)
    family = br.BrownResnick("~ spline(enso, 3) * cyclic(month, 4)", anisotropic=True)
    model = br.Model(frechet, family, margins="frechet", neighbours=2)
    coefficients, residual, *_ = np.linalg.lstsq(
        model.design(), np.log(maxima["true_range"].values)
    )
    assert residual < 1e-20
    truth = [*coefficients, maxima.true_smoothness, maxima.true_ratio, maxima.true_angle]
    summary = model.fit().summary()
    assert (abs(summary["estimate"] - truth) < 3.5 * summary["sd"]).all()


def test_the_range_is_short_in_summer_and_long_in_some_el_nino_springs():
    ranges = {region: br.example_maxima("prod", region)["true_range"] for region in (1, 4)}
    by_month = ranges[1].groupby("month").mean()
    assert by_month.idxmin() in (7, 8, 9)
    april = {region: r[r["month"] == 4].sortby("enso").values for region, r in ranges.items()}
    assert april[1][-1] == pytest.approx(april[1][18])
    assert april[4][-1] > 1.3 * april[4][18]
