"""The figure of the placebo test."""

from matplotlib.axes import Axes

from bayes_br.checks.placebo import PlaceboTest
from bayes_br.errors import DataError
from bayes_br.plot import style


def placebo(test: PlaceboTest, *, ax: Axes | None = None) -> Axes:
    """How much a covariate explains as it really was, and when it is moved by whole years.

    An effect stands out if the true alignment rises above nearly all the others.

    Parameters
    ----------
    test : PlaceboTest
        From `br.placebo_test`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Examples
    --------
    >>> model = br.Model(br.example_maxima().isel(site=slice(12)), br.BrownResnick("~ enso"))
    >>> ax = br.plot.placebo(br.placebo_test(model, "enso", progressbar=False))
    """
    if not isinstance(test, PlaceboTest):
        raise DataError(
            f"This figure draws what br.placebo_test(...) returns, not a {type(test).__name__}."
        )
    null, name = test.null_distribution, "ENSO" if test.covariate == "enso" else test.covariate
    ax = style.axes_for(ax)
    ax.vlines(0, 0, test.statistic, color=style.VERMILION, linewidth=2)
    ax.plot(0, test.statistic, "D", color=style.VERMILION, label="as it really was")
    ax.axhline(test.statistic, color=style.VERMILION, linewidth=0.8, linestyle=":")
    ax.vlines(null["move"], 0, null, color=style.GREY, linewidth=0.8)
    ax.plot(null["move"], null, "o", color=style.GREY, markersize=3.5, label="moved")
    ax.set_ylim(bottom=0)
    ax.set_xlabel(style.plain(f"Years by which {name} is moved"))
    ax.set_ylabel("What it explains\n(twice the log-likelihood gained)")
    style.legend_below(ax)
    return style.caption(ax, [f"p = {test.pvalue:.2g}"], null.attrs["simulated"])
