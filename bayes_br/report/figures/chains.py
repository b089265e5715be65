"""ArviZ's rank plots of a posterior's chains."""

import warnings

import numpy as np
from matplotlib import style

from bayes_br.report.case import Case
from bayes_br.report.figures.picture import Picture, encoded

_MOST_PANELS = 4


def chain_pictures(case: Case) -> list[Picture]:
    """Of the constant parameters and the range's overall level. Laplace's method has no chains."""
    draws = case.posterior.idata["posterior"]
    names = [name for name in draws.data_vars if draws[name].ndim == 2][:_MOST_PANELS]
    if draws.sizes["chain"] < 2 or not names:
        return []
    import arviz as az
    from matplotlib import pyplot

    with style.context("default"), pyplot.ioff(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        size = (7.4, 2.7 * np.ceil(len(names) / 2))
        if az.__version__.startswith("0."):
            caption = "Each row of bars is a chain, and should be about level."
            grid = (int(np.ceil(len(names) / 2)), min(2, len(names)))
            axes = az.plot_rank(case.posterior.idata, var_names=names, grid=grid, figsize=size)
            figure = np.ravel(axes)[0].figure
        else:
            caption = "Each line is a chain, and should wander near zero."
            drawn = az.plot_rank(
                case.posterior.idata,
                var_names=names,
                backend="matplotlib",
                col_wrap=2,
                figure_kwargs={"figsize": size},
            )
            figure = drawn.viz["figure"].item()
        try:
            figure.set_layout_engine("constrained")
            if case.simulated:
                figure.suptitle("Simulated data", x=0.01, ha="left", fontsize="small")
            source = encoded(figure)
        finally:
            pyplot.close(figure)
    caption = f"ArviZ's rank plots show whether the chains agree. {caption}"
    return [Picture("The chains", caption, source, f"Rank plots of {', '.join(names)}. {caption}")]
