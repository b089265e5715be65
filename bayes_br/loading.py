"""A saved file back to its model and result."""

from typing import Any

from bayes_br.errors import DataError
from bayes_br.files import PathLike
from bayes_br.frequentist.bootstrap import Bootstrap
from bayes_br.frequentist.fit import Fit
from bayes_br.frequentist.two_step import TwoStep
from bayes_br.marginal_model import restore_marginal
from bayes_br.model import Model
from bayes_br.results.base import Result
from bayes_br.results.storage import Saved, read_result, reading_saved


def load(path: PathLike) -> Any:
    """Open a result that `.save` wrote, with its model and data. No code in the file is run.

    Files from every earlier release open. A damaged file, or one in a newer format, raises a
    `DataError`.

    Examples
    --------
    >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
    >>> fit = br.Model(fields, br.BrownResnick()).fit()
    >>> fit.save("fit.nc")
    >>> br.load("fit.nc").loglik == fit.loglik
    True
    """
    saved = read_result(path)
    with reading_saved(path):
        if saved.kind in ("marginal_fit", "marginal_posterior"):
            return restore_marginal(saved)
        if saved.kind not in ("fit", "bootstrap", "posterior"):
            raise DataError(
                f"{path} holds a {saved.kind!r}, which this version cannot open as a result."
            )
        result = _restore(saved)
    result.versions = saved.versions
    return result


def _restore(saved: Saved) -> Result:
    model = Model.from_saved(saved.settings["model"], saved.groups)
    if saved.kind == "posterior":
        from bayes_br.bayes.posterior import restore_posterior  # only this kind needs PyMC

        return restore_posterior(model, saved)
    two_step = TwoStep.from_saved(model, saved.settings, saved.groups)
    if saved.kind == "fit":
        return Fit(two_step)
    replicates = saved.groups["replicates"]["psi"].values
    kind, seed = saved.settings["bootstrap_kind"], saved.settings["random_seed"]
    return Bootstrap(two_step, replicates, kind, seed)
