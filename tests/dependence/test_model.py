import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist, squareform

import bayes_br as br


def fields_at(points, n=30):
    return br.BrownResnick(2, 1).simulate(points, n, random_seed=0)


def test_the_papers_grid_has_1140_pairs_whatever_its_spacing():
    for spacing in (1, 0.1, (0.3, 7)):
        fields = fields_at(np.argwhere(np.ones((11, 11))) * spacing)
        assert len(br.Model(fields, br.BrownResnick(), neighbours=2).pairs) == 1140


@given(st.integers(0, 1000), st.floats(2, 12))
def test_pairs_by_distance_match_a_search_of_all_pairs(seed, limit):
    points = np.random.default_rng(seed).uniform(0, 8, (25, 2))
    pairs = br.Model(fields_at(points), br.Smith(), margins="ranks", max_distance=limit).pairs
    distances = pdist(points)
    np.testing.assert_allclose(pairs.distances, distances[distances <= limit])


def test_the_default_gives_about_20_neighbours_and_says_so():
    model = br.Model(br.example_maxima(), br.BrownResnick())
    assert 20 <= 2 * len(model.pairs) / 161 < 21
    assert "km, 20 neighbours a site" in repr(model)


def test_weights_follow_their_labels():
    fields = fields_at(np.random.default_rng(0).uniform(0, 5, (6, 2)))
    matrix = squareform(np.arange(15.0))
    table = pd.DataFrame(matrix, fields.site.values, fields.site.values).iloc[::-1, ::-1]
    for weights in (matrix, table):
        pairs = br.Model(fields, br.BrownResnick(), weights=weights).pairs
        np.testing.assert_array_equal(pairs.weights, np.arange(1, 15))


def test_a_vector_of_weights_is_in_the_order_of_fitmaxstab():
    """SpatialExtremes counts the pairs as (1, 2), (1, 3), ..., (2, 3), ..."""
    fields = fields_at(np.random.default_rng(0).uniform(0, 5, (4, 2)))
    weights = [1, 0, 2.5, 3, 4, 5]
    pairs = [[0, 1], [0, 2], [0, 3], [1, 2], [1, 3], [2, 3]]
    family, known = br.BrownResnick(smoothness=1), {"margins": "frechet"}
    each = [br.Model(fields[:, pair], family, **known).loglik(range=2) for pair in pairs]
    found = br.Model(fields, family, weights=weights, **known).loglik(range=2)
    assert found == pytest.approx(np.dot(weights, each))


def test_a_model_is_frozen_and_leaves_its_input_alone(small_maxima):
    before = small_maxima.copy(deep=True)
    model = br.Model(small_maxima, br.BrownResnick())
    model.fit()
    xr.testing.assert_identical(small_maxima, before)
    assert small_maxima.values.flags.writeable
    with pytest.raises(AttributeError, match="frozen"):
        model.dependence = br.Smith()


def test_simulate_at_given_numbers_is_recovered(small_maxima):
    family = br.BrownResnick("~ enso", anisotropic=True)
    truth = {"range_coef": [5.5, 0.3], "smoothness": 1.4, "ratio": 1.6, "angle": -0.4}
    fields = br.Model(small_maxima, family).simulate(random_seed=1, **truth)
    summary = br.Model(fields, family, margins="frechet").fit().summary()
    assert (abs(summary["estimate"] - np.hstack(list(truth.values()))) < 4 * summary["sd"]).all()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"max_distance": 10}, "No two sites lie within 10 km. The closest two are 90"),
        ({"max_distance": -1}, "above 0"),
        ({"max_distance": 200, "neighbours": 2}, "not both"),
        ({"margins": "gev"}, "'frechet' or 'ranks'"),
        ({"margins": "frechet"}, "median is 1.44"),
        ({"weights": np.ones((3, 3))}, "25 x 25"),
        ({"weights": np.ones(25)}, "vector of 300"),
        ({"weights": np.triu(np.ones((25, 25)))}, "symmetric"),
        ({"weights": lambda distance: -distance}, "at least 0"),
    ],
)
def test_bad_arguments(small_maxima, keywords, message):
    with pytest.raises(br.DataError, match=message):
        br.Model(small_maxima, br.BrownResnick(), **keywords)


def test_data_that_cannot_determine_the_model(small_maxima):
    with pytest.raises(br.DataError, match="Too few years"):
        br.Model(small_maxima[:48], br.BrownResnick())
    with pytest.raises(br.DataError, match="at least two sites"):
        br.Model(small_maxima[:, :1], br.BrownResnick())
    with pytest.raises(br.DataError, match="equally far apart"):
        br.Model(small_maxima[:, :2], br.BrownResnick())
    with pytest.raises(br.DataError, match="three directions"):
        br.Model(fields_at([[0, 0], [1, 1], [3, 3]]), br.BrownResnick(anisotropic=True))
    with pytest.raises(br.DataError, match="do not lie on one"):
        br.Model(fields_at(np.random.default_rng(0).random((9, 2))), br.Smith(), neighbours=1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: br.BrownResnick(smoothness=2.5), "at most 2"),
        (lambda: br.BrownResnick(range=0), "above 0"),
        (lambda: br.BrownResnick(range=None), "or a formula"),
        (lambda: br.BrownResnick(angle="~ 1"), "angle cannot be estimated"),
        (lambda: br.Schlather(correlation="gauss"), "'cauchy', 'matern'"),
        (lambda: br.ExtremalT(dof=1000), "at most 150"),
        (lambda: br.BrownResnick(range=2).simulate([[0, 0]]), "formula for smoothness"),
    ],
)
def test_bad_families(build, message):
    with pytest.raises(br.DataError, match=message):
        build()


def test_an_empty_first_winter_needs_no_covariate():
    days = xr.date_range("2000-01-01", "2019-12-31")
    series = fields_at([[0, 0], [1, 0], [0, 3]], len(days)).assign_coords(time=days)
    months = xr.date_range("2000-01-01", "2019-12-01", freq="MS")
    index = pd.Series(np.sin(np.arange(len(months))), months)
    maxima = br.block_maxima(series, "season", progressbar=False)
    model = br.Model(maxima, br.BrownResnick("~ nao"), covariates={"nao": index}, margins="ranks")
    assert len(model.maxima) == 79
    assert model.maxima["nao"][0] == pytest.approx(index.iloc[2:5].mean())


def test_a_covariate_named_like_a_keyword_is_refused(small_maxima):
    maxima = small_maxima.rename(enso="direction")
    with pytest.raises(br.DataError, match=r"cannot be called direction.*Rename"):
        br.Model(maxima, br.BrownResnick("~ direction"))
    with pytest.raises(br.DataError, match="cannot be called direction"):
        br.MarginalModel(maxima, br.Margins(loc="~ direction"))
    assert br.Model(maxima, br.BrownResnick()).covariate_names == ()
