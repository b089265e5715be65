from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import squareform

import bayes_br as br


@pytest.fixture(scope="module")
def three_groups(monthly, logistic):
    """Sites 0, 3, 6, ... share their storms, as do 1, 4, 7, ... and 2, 5, 8, ..."""
    rng = np.random.default_rng(0)
    values = np.stack([logistic(rng, 360, 4, 1.4) for _ in range(3)], -1).reshape(360, 12)
    values[rng.random(values.shape) < 0.1] = np.nan
    return monthly(values)


def test_clusters_follow_dependence_and_have_the_best_medoids(three_groups):
    regions = br.cluster_sites(three_groups, 3)
    assert sorted(regions.values[:3]) == [1, 2, 3]
    assert (regions.values.reshape(4, 3) == regions.values[:3]).all()
    assert regions.values[regions.medoid].tolist() == [1, 2, 3]
    assert regions.silhouette.min() > 0.3
    distances = squareform(br.madogram(three_groups).madogram.values)
    best = min(combinations(range(12), 3), key=lambda some: distances[:, some].min(axis=1).sum())
    assert tuple(np.flatnonzero(regions.medoid)) == best


def test_an_empty_site_joins_its_neighbour(three_groups):
    with pytest.warns(br.BayesBRWarning, match="nearest neighbour's region: s11"):
        regions = br.cluster_sites(three_groups.where(three_groups.site != "s11"), 3)
    assert regions[11] == regions[10]
    assert np.isnan(regions.silhouette[11])


def test_a_split_is_a_partition_that_ignores_the_order_of_sites(three_groups):
    calibration, held_out = br.split_sites(three_groups, random_seed=1)
    assert held_out.sizes["site"] == 3
    assert sorted([*calibration.site.values, *held_out.site.values]) == sorted(three_groups.site)
    _, again = br.split_sites(three_groups[:, ::-1], random_seed=1)
    assert set(again.site.values) == set(held_out.site.values)
    others = {tuple(br.split_sites(three_groups, random_seed=s)[1].site.values) for s in range(5)}
    assert len(others) > 1


def test_regions_of_the_papers_sizes_keep_the_papers_counts(monthly):
    labels = np.repeat(["a", "b", "c", "d"], [140, 154, 164, 161])
    maxima = monthly(np.zeros((12, 619)), region=("site", labels))
    regions = pd.Series(labels, maxima.site.values)[::-1]
    calibration, _ = br.split_sites(maxima, regions=regions, random_seed=2)
    assert np.unique(calibration.region, return_counts=True)[1].tolist() == [105, 116, 123, 121]


def test_bad_input(three_groups):
    with pytest.raises(br.DataError, match="there are 12"):
        br.cluster_sites(three_groups, 12)
    with pytest.raises(br.DataError, match="holds out 1 of 12"):
        br.split_sites(three_groups, 0.1)
    with pytest.raises(br.DataError, match="no single value for the sites s1,"):
        br.split_sites(three_groups, regions={"s0": 1})
