"""The figure of the back-test."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayes_br.dependence.backtest.counts import SHARES, WHOLE_RECORD
from bayes_br.dependence.backtest.result import Backtest
from bayes_br.errors import DataError, check_choice
from bayes_br.plot import style

_TICKS = (0, 1, 5, 10, 20, 50, 100, 200, 400, 700, 1000, 2000, 5000, 10_000, 20_000)


def backtest(test: Backtest, *, season: str = WHOLE_RECORD, ax: Axes | None = None) -> Axes:
    """The record's counts of events, over the band that each model gives them.

    A band that the record's line does not cross is a miss, and is drawn with a cross.

    Parameters
    ----------
    test : Backtest
        From `br.backtest`, of one model or of several.
    season : str
        Such as "DJF", for a record that has several. By default the whole record.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> fit = br.Model(br.example_maxima().isel(site=slice(12)), br.BrownResnick()).fit()
    >>> ax = br.plot.backtest(br.backtest(fit, progressbar=False), season="DJF")
    """
    if not isinstance(test, Backtest):
        raise DataError(
            f"This figure draws what br.backtest(...) returns, not a {type(test).__name__}."
        )
    check_choice("season", season, test.table["season"].unique().tolist())
    table, about = test.table[test.table["season"] == season], test.table.attrs
    models = list(table.groupby("model", sort=False)) if "model" in table else [("model", table)]
    ax = style.axes_for(ax, (7.0, 4.4))
    levels = table["level"].unique()
    groups = (len(levels) + 0.6) * np.arange(len(SHARES))
    x = np.add.outer(groups, np.arange(len(levels))).ravel()
    colours, width = style.colours_for("model", models), 0.7 / len(models)
    for (name, rows), pvalue, colour, shift in zip(
        models, test.summary["pvalue"], colours, style.offsets(len(models), 0.75), strict=True
    ):
        label, miss = style.plain(f"{name} (p = {pvalue:.2g})"), rows["miss"].to_numpy(bool)
        heights = rows["upper"] - rows["lower"]
        ax.bar(x + shift, heights, width, rows["lower"], color=colour, alpha=0.45, label=label)
        for chosen, marker in ((~miss, "o"), (miss, "X")):
            size = 3.5 if marker == "o" else 7
            ax.plot((x + shift)[chosen], rows["expected"][chosen], marker, color=colour, ms=size)
    observed = models[0][1]["observed"]
    ax.hlines(observed, x - 0.45, x + 0.45, style.INK, lw=2, label="the record", zorder=4)
    ax.set_yscale("function", functions=(_signed_power(0.5), _signed_power(2)))
    top = 1.12 * max(table["upper"].max(), table["observed"].max(), 5)
    ax.set_yticks([tick for tick in _TICKS if not tick or top / 250 < tick < top])
    ax.set_ylim(-top / 2000, top)
    ax.set_xticks(x, [f"{level:g}" for level in np.tile(levels, len(SHARES))])
    names = ["\nany site", *(f"\n{share}" for share in list(SHARES)[1:])]
    ax.set_xticks(groups + len(levels) / 2 - 0.499, names, minor=True)
    ax.tick_params(which="minor", length=0, pad=9)
    ax.set_xlabel("How many sites pass which quantile")
    ax.set_ylabel(f"Number of {about['blocks']}")
    style.legend_below(ax, 2 if len(models) > 2 else 3, depth=1)
    facts = ["" if season == WHOLE_RECORD else season, "90% bands, crossed where they miss"]
    facts += [
        "years held out" * bool(about["folds"]),
        "in the data's units" * (about["scale"] != "ranks"),
    ]
    return style.caption(ax, facts, about["simulated"])


def _signed_power(power: float) -> Callable[[Any], Any]:
    return lambda values: np.sign(values) * np.abs(values) ** power
