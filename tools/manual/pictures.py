"""The pictures of the pages under docs/ideas. All their data are simulated."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import bayes_br as br
from bayes_br.plot.style import BLUE, GREEN, GREY, VERMILION, axes_for

SIDE = 36
GRID = 20.0 * np.argwhere(np.ones((SIDE, SIDE)))


def panels(n, height=3.0, **keywords):
    figure, axes = plt.subplots(1, n, figsize=(8.4, height), layout="constrained", **keywords)
    figure.suptitle("Simulated data", x=0.01, ha="left", color=GREY, fontsize="small")
    return axes


def show_field(ax, values, title, **limits):
    drawn = ax.imshow(values.reshape(SIDE, SIDE), extent=(0, 720, 0, 720), **limits)
    ax.set(title=title, xticks=[0, 700], xticklabels=["0", "700 km"], yticks=[])
    ax.title.set_fontsize("medium")
    return drawn


def block_maxima():
    days = pd.date_range("1901", "2000-12-31")
    rng = np.random.default_rng(1)
    rain = pd.Series(rng.weibull(0.8, len(days)) * 9 * (rng.random(len(days)) < 0.35), days)
    left, right = map(axes_for, panels(2, width_ratios=[2, 1]))
    shown = rain["1996":]
    peaks = shown[shown.groupby(shown.index.year).idxmax()]
    left.vlines(shown.index, 0, shown, color=GREY, linewidth=0.5)
    left.plot(peaks.index, peaks, "o", color=VERMILION)
    left.set(ylabel="Daily rain (mm)", title="Each year's maximum")
    yearly, x = rain.groupby(days.year).max(), np.linspace(20, 180)
    right.hist(yearly, 15, density=True, color=VERMILION, alpha=0.4)
    right.plot(x, stats.genextreme.pdf(x, *stats.genextreme.fit(yearly, -0.1)), color=BLUE)
    right.set(xlabel="Yearly maximum (mm)", yticks=[], title="100 of them, and a GEV")


def shapes():
    ax, years = axes_for(None, (6.4, 3.2)), np.geomspace(1.2, 1000)
    names = {0.2: "a heavy tail", 0.0: "Gumbel", -0.2: "an upper bound"}
    for (shape, name), colour in zip(names.items(), (VERMILION, GREY, BLUE), strict=True):
        levels = stats.genextreme.isf(1 / years, -shape, 50, 10)
        ax.semilogx(years, levels, color=colour, label=f"shape {shape:g}: {name}")
    ax.set(xlabel="Return period (years)", ylabel="Return level")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.legend(frameon=False)


def ranges():
    cases = [(60, 1.0), (400, 1.0), (400, 1.8)]
    for ax, (range_, smoothness) in zip(panels(3), cases, strict=True):
        field = br.BrownResnick(range_, smoothness).simulate(GRID, 1, random_seed=4)
        title = f"range {range_} km, smoothness {smoothness:g}"
        show_field(ax, np.log(field.values), title, vmin=-1.5, vmax=4.5)


def extremal_coefficient():
    left, right = map(axes_for, panels(2, 3.2))
    distances = np.linspace(0, 800)
    for range_, colour in ((60, BLUE), (400, VERMILION)):
        family = br.BrownResnick(range_, 1)
        left.plot(distances, family.extremal_coefficient(distances), color=colour)
        pair = np.log(family.simulate([[0, 0], [100, 0]], 200, random_seed=1).values)
        right.plot(*pair.T, ".", color=colour, alpha=0.7, label=f"range {range_} km")
    left.set(xlabel="Distance (km)", ylabel="Extremal coefficient", ylim=(1, 2.02))
    right.set(xlabel="Maximum at one site", ylabel="At a site 100 km away")
    right.legend(frameon=False)


def fading():
    ax, levels = axes_for(None, (6.4, 3.2)), np.linspace(0.5, 0.99, 30)
    stable = br.BrownResnick(2, 1)
    families = {"max-stable": stable, "fading (inverted)": br.Inverted(br.BrownResnick(6, 1))}
    families["their max-mixture"] = br.MaxMixture(br.BrownResnick(4.5, 1), 0.5)
    for (name, family), colour in zip(families.items(), (VERMILION, BLUE, GREEN), strict=True):
        z = family.simulate([[0, 0], [1, 0]], 200_000, random_seed=1).values
        passed = np.exp(-1 / z)[..., None] > levels
        ax.plot(levels, passed.all(axis=1).mean(axis=0) / (1 - levels), color=colour, label=name)
    ax.set(xlabel="Level, as a quantile (simulated data)", ylim=(0, 1))
    ax.set_ylabel("Chance that a neighbour\npasses it too")
    ax.legend(frameon=False)


def calibration():
    sites, run = np.argwhere(np.ones((5, 5))), {"progressbar": False, "method": "laplace"}
    axes = panels(2, 3.6, sharex=True, sharey=True)
    for seed in range(20):
        fields = np.log(br.BrownResnick(2, 1).simulate(sites, 40, random_seed=seed))
        model = br.Model(fields, br.BrownResnick(), neighbours=2)
        for ax, how in zip(axes, ("none", "auto"), strict=True):
            found = model.sample(500, calibration=how, random_seed=seed, **run).range()
            ends = float(found["lower"]), float(found["upper"])
            ax.hlines(seed, *ends, color=GREEN if ends[0] < 2 < ends[1] else VERMILION, lw=2.5)
    for ax, title in zip(axes, ("Not calibrated", "The default"), strict=True):
        axes_for(ax, grid=None).axvline(2, color="black", linewidth=0.8)
        ax.set(title=title, xlabel="90% interval for the range, which is 2", yticks=[])
    axes[0].set_ylabel("20 records")


def wider_or_stronger():
    def field(range_):
        return np.log(br.BrownResnick(range_, 1.5).simulate(GRID, 1, random_seed=2).values)

    usual = field(100)
    fields = {"usual": usual, "wider": field(400), "stronger": usual + 1.2}
    for ax, (name, values) in zip(panels(3), fields.items(), strict=True):
        show_field(ax, values, name, vmin=-1.5, vmax=4.5)
        ax.contour(
            values.reshape(SIDE, SIDE), [2], colors="white", origin="upper", extent=(0, 720) * 2
        )


PICTURES = (
    *(block_maxima, shapes, ranges, extremal_coefficient),
    *(fading, calibration, wider_or_stronger),
)
