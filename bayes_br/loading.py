"""A saved file back to its model and result."""

from typing import Any

from bayes_br.data.layout import KEEP_EMPTY_BLOCKS
from bayes_br.dependence.fit import Fit
from bayes_br.dependence.fitting.joint import JointFit
from bayes_br.dependence.fitting.two_step import TwoStep
from bayes_br.dependence.model import Model
from bayes_br.dependence.resampling.bootstrap import Bootstrap, BootstrapRun
from bayes_br.dependence.resampling.jackknife import Jackknife, JackknifeRun
from bayes_br.dependence.result import Result
from bayes_br.dependence.risk.totals.result import Risk, restore_risk
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import DataError
from bayes_br.files import PathLike
from bayes_br.inference.frozen import model_around
from bayes_br.inference.storage import Saved, read_result, reading_saved
from bayes_br.margins.description import Margins
from bayes_br.margins.fit import restore_marginal_fit
from bayes_br.margins.model import MarginalModel
from bayes_br.margins.result import MarginalResult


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
        if saved.format == 1:
            _from_format_1(saved)
        result: Result | MarginalResult | Risk
        if saved.kind == "risk":
            result = restore_risk(saved)
        elif saved.kind in ("marginal_fit", "marginal_posterior"):
            result = _marginal_result(saved)
        elif saved.kind in ("fit", "bootstrap", "jackknife", "posterior"):
            result = _dependence_result(saved)
        else:
            raise DataError(
                f"{path} holds a {saved.kind!r}, which this version cannot open as a result."
            )
    result.versions = saved.versions
    return result


def _from_format_1(saved: Saved) -> None:
    """Those results were fitted with the months that are empty in every year."""
    for name in {"data", "maxima"} & set(saved.groups):
        saved.groups[name]["maxima"].attrs[KEEP_EMPTY_BLOCKS] = 1


def _dependence_result(saved: Saved) -> Result:
    spec = DependenceSpec.from_saved(saved.settings["model"], saved.groups)
    model = model_around(Model, spec)
    if saved.kind == "posterior":
        from bayes_br.dependence.bayes.posterior import restore_posterior  # It loads PyMC.

        return restore_posterior(model, saved)
    kind = JointFit if saved.settings.get("joint") else TwoStep
    two_step = kind.from_saved(spec, saved.settings, saved.groups)
    if saved.kind == "fit":
        return Fit(model, two_step)
    if saved.kind == "jackknife":
        return Jackknife(model, JackknifeRun.from_saved(two_step, saved))
    return Bootstrap(model, BootstrapRun.from_saved(two_step, saved))


def _marginal_result(saved: Saved) -> MarginalResult:
    maxima = saved.groups["maxima"]["maxima"].rename(saved.settings["name"])
    model = MarginalModel(maxima, Margins(**saved.settings["margins"]))
    if saved.kind == "marginal_posterior":
        from bayes_br.margins.bayes.posterior import restore_marginal_posterior

        return restore_marginal_posterior(model, saved)
    return restore_marginal_fit(model, saved)
