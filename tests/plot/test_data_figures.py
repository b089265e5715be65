import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import bayes_br as br


def test_madogram_boxes_hold_the_quartiles_of_their_pairs(maxima, ax, words):
    pairs = br.madogram(maxima, by="month", month=[2, 7])
    br.plot.madogram(pairs, bins=[0, 300, np.inf], ax=ax)
    far_in_july = pairs.extremal_coefficient.sel(month=7)[pairs.distance >= 300]
    box = ax.patches[3]
    expected = np.quantile(far_in_july, [0.25, 0.75])
    np.testing.assert_allclose([box.get_y(), box.get_y() + box.get_height()], expected)
    assert ax.get_legend_handles_labels()[1] == ["Feb", "Jul"]
    assert "Simulated data" in words(ax)
    assert ax.get_xlabel() == "Distance (km)"


@pytest.mark.parametrize("bins", [None, 4])
def test_many_groups_are_lines(maxima, ax, bins):
    br.plot.madogram(br.madogram(maxima, by="month", bins=bins), ax=ax)
    assert len(ax.get_legend_handles_labels()[1]) == 12
    assert not ax.patches


def test_chi(maxima, ax):
    estimates = br.chi(maxima, [0.5, 0.8])
    medians = br.plot.chi(estimates, "chi_prime", ax=ax).collections[-1].get_segments()
    np.testing.assert_allclose([m[0, 1] for m in medians], estimates.chi_prime.median("pair"))


def test_pvalues_from_tests_and_from_a_table(ax, words):
    days = pd.date_range("2001", "2015")
    values = np.random.default_rng(0).gumbel(size=(len(days), 2))
    series = xr.DataArray(values, {"time": days, "site": ["a", "b"]}, attrs={"simulated": 1})
    options = {"n": 19, "random_seed": 1, "progressbar": False}
    tests = {
        month: br.max_stability_test(series, "month", month=month, **options) for month in (3, 7)
    }
    br.plot.pvalues({"$east$": list(tests.values()), 2: tests}, ax=ax)
    for line in ax.lines[:2]:
        np.testing.assert_allclose(line.get_ydata(), [test.pvalue for test in tests.values()])
        assert np.round(line.get_xdata()).tolist() == [3, 7]
    assert ax.get_legend_handles_labels()[1] == [r"\$east\$", "Region 2"]
    assert "Simulated data" in words(ax)
    with pytest.raises(br.DataError, match="at most 1"):
        br.plot.pvalues(pd.DataFrame({"month": [1], "pvalue": [5.0]}))


def test_regions_mark_the_held_out_sites(maxima, ax):
    regions = br.cluster_sites(maxima, 2)
    _, held_out = br.split_sites(maxima, random_seed=1)
    br.plot.regions(regions, held_out=held_out, ax=ax)
    assert len(ax.collections[0].get_paths()) == (regions == 1).sum()
    np.testing.assert_allclose(ax.collections[-1].get_offsets().T, [held_out.lon, held_out.lat])


def test_a_grid_across_the_date_line_is_drawn_in_one_piece(ax, words):
    coords = {"lat": [11.0, 10.0], "lon": [179.0, 180.0, -179.0]}
    grid = xr.DataArray(
        [[1, 2, np.nan], [4, 5, 6]], coords, name="loss", attrs={"units": "$ per $"}
    )
    cells = br.plot.field(grid, ax=ax).collections[0]
    centres = [tuple(path.vertices[:4].mean(axis=0)) for path in cells.get_paths()]
    drawn = dict(zip(centres, cells.get_array(), strict=True))
    assert drawn == {(179, 11): 1, (180, 11): 2, (179, 10): 4, (180, 10): 5, (181, 10): 6}
    assert r"Loss (\$ per \$)" in words(ax)
    assert "Simulated" not in words(ax)


def test_a_simulated_field_at_scattered_sites(ax, words):
    points = np.random.default_rng(1).uniform(size=(9, 2))
    field = br.BrownResnick(1, 1).simulate(points, random_seed=1)
    drawn = br.plot.field(field, log=True, ax=ax).collections[0]
    np.testing.assert_allclose(drawn.get_offsets(), points)
    np.testing.assert_allclose(drawn.get_array(), field[0])
    assert "Simulated data" in words(ax)


def test_without_axes_a_figure_is_made_whose_title_clears_the_caption(maxima):
    ax = br.plot.field(maxima.isel(time=0))
    title = ax.set_title("A title")
    ax.figure.draw_without_rendering()
    (caption,) = ax.figure.findobj(lambda artist: artist.get_gid() == "caption")
    pyplot.close(ax.figure)
    assert "1979-01" in caption.get_text()
    assert title.get_window_extent().y0 >= caption.get_window_extent().y1


@pytest.mark.parametrize("name", br.plot.__all__)
def test_every_figure_refuses_the_wrong_thing(name):
    with pytest.raises(br.DataError):
        getattr(br.plot, name)("maxima.csv")


def test_a_map_of_many_times_says_to_choose_one(maxima):
    with pytest.raises(br.DataError, match=r"\.isel\(time=0\)"):
        br.plot.field(maxima)


def test_chi_draws_fitted_models_over_the_data(maxima, fit, ax):
    inverted = br.Model(maxima, br.Inverted(br.BrownResnick()), margins="ranks").fit()
    br.plot.chi(br.chi(maxima, month=4), models={"max-stable": fit, "inverted": inverted}, ax=ax)
    stable, fading = (line.get_ydata() for line in ax.lines)
    assert np.ptp(stable) < 0.01
    assert fading[0] - fading[-1] > 0.2
    assert set(ax.get_legend_handles_labels()[1]) == {"data", "max-stable", "inverted"}


def coloured(ax):
    return [drawn.get_array() for drawn in ax.collections if drawn.get_array() is not None]


def test_maps_of_concurrence_hold_the_values_of_the_chosen_site(maxima, fit, ax, words):
    site = maxima["site"].values[0]
    br.plot.concurrence(maxima, site, month=4, ax=ax)
    expected = br.concurrence(maxima, month=4)["concurrence"][:27]
    np.testing.assert_allclose(coloured(ax)[0], [1, *expected])
    br.plot.concurrence(fit, site, month=4, enso=0, ax=ax)
    expected = fit.concurrence(sites=maxima["site"].values[:3], month=4, enso=0)["estimate"][0]
    np.testing.assert_allclose(coloured(ax)[1][:3], expected)
    assert "Simulated data" in words(ax)


def test_a_range_over_space_is_mapped_and_sliced(maxima, fit, ax, words):
    family = br.Inverted(br.Schlather("~ x + enso + cyclic(month, 4)"))
    local = br.Model(maxima, family, margins="ranks").fit()
    br.plot.range_map(local, enso=0, month=4, ax=ax)
    np.testing.assert_allclose(coloured(ax)[0], local.range(enso=0, month=4).estimate)
    for draw, label in [
        (br.plot.range_slices, "Mean range"),
        (br.plot.range_surface, "Mean range"),
        (br.plot.extremal_coefficient, "madogram's θ"),
    ]:
        assert label in words(draw(local, ax=ax.figure.add_subplot()))
    with pytest.raises(br.DataError, match="same everywhere"):
        br.plot.range_map(fit, ax=ax)
