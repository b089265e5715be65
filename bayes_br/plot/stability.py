"""The figure that helps in choosing a threshold."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from bayes_br.plot import style


def threshold_stability(stability: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """A panel for each quantity, against the threshold. A good threshold starts a level stretch.

    Parameters
    ----------
    stability : xarray.Dataset
        From `br.threshold_stability`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure. The panels are its `child_axes`.

    Examples
    --------
    >>> days = pd.date_range("1991", "2020-12-31")
    >>> simulated = pd.Series(np.random.default_rng(1).exponential(size=len(days)), days)
    >>> model = br.MarginalModel(simulated, br.Margins(threshold=0.95, by=None))
    >>> ax = br.plot.threshold_stability(br.threshold_stability(model, progressbar=False))
    """
    found = style.expect(stability, ["estimate", "threshold", "label"], "br.threshold_stability")
    count, thresholds = found.sizes["quantity"], found["threshold"].values
    ax = style.axes_for(ax, (6.0, 1.0 + 1.7 * count))
    ax.set_axis_off()
    for k, name in enumerate(found["quantity"].values):
        panel = style.axes_for(ax.inset_axes((0, 1 - (k + 1) / count, 1, 0.9 / count)))
        one, is_last = found.sel(quantity=name), k == count - 1
        panel.vlines(thresholds, one["lower"], one["upper"], color=style.BLUE, linewidth=1.8)
        panel.plot(thresholds, one["estimate"], "o-", color=style.BLUE, ms=4, linewidth=0.8)
        panel.axvline(found.attrs["model_threshold"], color=style.GREY, linestyle=":", zorder=1)
        panel.set_xscale("logit")
        panel.set_xticks(thresholds, [f"{value:g}" * is_last for value in thresholds])
        panel.xaxis.set_minor_locator(NullLocator())
        units = found.attrs if name == "return level" else {}
        panel.set_ylabel(style.with_units(one["label"].item(), units))
        panel.set_xlabel("Threshold, as a quantile" * is_last)
    facts = [f"{style.percent(found.attrs['prob'])} intervals", "the model's threshold is dotted"]
    return style.caption(ax, facts, found.attrs["simulated"])
