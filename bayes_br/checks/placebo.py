"""The placebo test: does a covariate explain the dependence better than its own other years?"""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.checks.covariates import typical
from bayes_br.dependence.fitting.step_two import REPLICATE_TOLERANCE, find_maximum
from bayes_br.dependence.fitting.two_step import TwoStep, fit_two_step
from bayes_br.dependence.likelihood.objective import Objective
from bayes_br.dependence.likelihood.pairwise import PairwiseLikelihood
from bayes_br.dependence.resampling.replicates import failure_warnings, rows_by_year
from bayes_br.dependence.spec import DependenceModel, DependenceSpec, is_dependence_model
from bayes_br.errors import ConvergenceError, DataError, listing, warn_each
from bayes_br.inference.display import Card, Displayed
from bayes_br.inference.frozen import spec_of
from bayes_br.parallel import Workers, run_tasks

_MOST_MOVES = 199
# A covariate whose yearly means follow the year this closely is a trend.
_TREND = 0.9


@dataclass(frozen=True, eq=False, repr=False)
class PlaceboTest(Displayed):
    """The outcome of `placebo_test`.

    Attributes
    ----------
    covariate : str
        The one that was moved.
    statistic : float
        Twice the pairwise log-likelihood that the covariate gains, over holding it constant.
    null_distribution : xarray.DataArray
        The same with the covariate moved, by the number of years in `move`.
    n_failed : int
        The moves whose fit did not converge, which are left out.
    warnings : tuple of str
        Every warning that the test gave.

    Examples
    --------
    >>> model = br.Model(br.example_maxima().isel(site=slice(12)), br.BrownResnick("~ enso"))
    >>> br.placebo_test(model, "enso", progressbar=False).null_distribution.sizes["move"]
    36
    """

    covariate: str
    statistic: float
    null_distribution: xr.DataArray
    n_failed: int
    warnings: tuple[str, ...]

    @property
    def pvalue(self) -> float:
        """The share of all alignments, the true one included, that gain at least as much."""
        null = self.null_distribution.values
        return float((1 + (null >= self.statistic).sum()) / (1 + len(null)))

    def __card__(self) -> Card:
        null = self.null_distribution
        facts = {
            "data": "simulated" if null.attrs["simulated"] else "as given",
            "gain": f"{self.statistic:,.1f}",
            "when moved": f"{null.median().item():,.1f} in the middle, and at most "
            f"{null.max().item():,.1f}, over {null.size} moves by whole years",
            "p-value": f"{self.pvalue:.2g}",
        }
        notes = [f"Warning: {message}" for message in self.warnings]
        return Card(f"Placebo test of {self.covariate}", facts, notes=notes)


def placebo_test(
    model: DependenceModel,
    covariate: str,
    *,
    executor: Executor | None = None,
    progressbar: bool = True,
) -> PlaceboTest:
    """Refit the dependence with a covariate moved by whole years, so that it means nothing.

    A moved index keeps its season, its persistence and its few strong years, but has nothing to
    do with the weather. If the true one explains no more than the moved ones, its effect may be
    chance. The test does not rely on the model being right. With n years, the smallest p-value is
    1 / n.

    The margins stay as the model fits them. So a small p-value does not tell wider events from
    stronger ones, unless the model has `Margins(shared=...)` on the covariate.

    Parameters
    ----------
    model
        A `Model`, with the covariate in a formula of its dependence.
    covariate
        Its name. The season and trends cannot be moved.
    executor
        Runs the refits, as in `Fit.bootstrap`.

    Examples
    --------
    >>> model = br.Model(br.example_maxima().isel(site=slice(12)), br.BrownResnick("~ enso"))
    >>> 0 < br.placebo_test(model, "enso", progressbar=False).pvalue <= 1
    True
    """
    if not is_dependence_model(model):
        raise DataError(
            f"placebo_test takes a br.Model, not a {type(model).__name__}. Of a result, give its "
            ".model."
        )
    spec = spec_of(model)
    if not isinstance(covariate, str) or covariate not in movable_covariates(spec):
        raise DataError(_refusal(spec, covariate))
    rows_by_year(spec, "the placebo test")
    return run_placebo(fit_two_step(spec), covariate, Workers(executor, progressbar))


def run_placebo(fit: TwoStep, covariate: str, workers: Workers) -> PlaceboTest:
    times = fit.spec.times
    n_years = times["year"].nunique()
    moves = np.unique(np.linspace(1, n_years - 1, _MOST_MOVES).round().astype(int))
    tried = [None, 0, *moves.tolist()]
    constant, true, *moved = run_tasks(_loglik, (fit, covariate), tried, workers, "Placebo")
    if np.isnan(constant + true):
        raise ConvergenceError(f"The model has no maximum without {covariate}. Simplify it.")
    gains = 2 * (np.array(moved) - constant)
    failed = np.isnan(gains)
    own = failure_warnings(int(failed.sum()), len(moves), fit=fit, noun="moves")
    warn_each(own)
    attrs = {"long_name": "twice the log-likelihood gained"}
    null = xr.DataArray(
        gains[~failed],
        {"move": ("move", moves[~failed], {"units": "years"})},
        attrs=attrs | {"simulated": int(fit.spec.maxima.attrs.get("simulated", 0))},
    )
    return PlaceboTest(
        covariate, 2 * (true - constant), null, int(failed.sum()), fit.warnings + own
    )


def movable_covariates(spec: DependenceSpec) -> list[str]:
    """The covariates of the dependence that are neither the season nor a trend."""
    times = spec.times
    return [
        name
        for name in spec.covariate_names
        if name in times and not _is_seasonal(times, name) and not _is_trend(times, name)
    ]


def _place_in_year(times: pd.DataFrame) -> list[np.ndarray]:
    """What tells apart the blocks of one year."""
    month = times["month"].to_numpy() if "month" in times else np.zeros(len(times))
    return [month, times.groupby([times["year"].to_numpy(), month]).cumcount().to_numpy()]


def _is_seasonal(times: pd.DataFrame, name: str) -> bool:
    return name == "day_of_year" or times[name].groupby(_place_in_year(times)).nunique().max() == 1


def _is_trend(times: pd.DataFrame, name: str) -> bool:
    if not pd.api.types.is_numeric_dtype(times[name]):
        return False
    means = times[name].astype(float).groupby(times["year"].to_numpy()).mean()
    return bool(means.nunique() > 1 and abs(np.corrcoef(means.index, means)[0, 1]) > _TREND)


def _refusal(spec: DependenceSpec, covariate: object) -> str:
    if not isinstance(covariate, str) or covariate not in spec.covariate_names:
        why = f"{covariate!r} is not a covariate of this model's dependence"
    elif _is_seasonal(spec.times, covariate):
        why = f"{covariate} follows the season, so moving it by whole years changes nothing"
    else:
        why = f"{covariate} is a trend, and a trend that is moved is still nearly that trend"
    if usable := movable_covariates(spec):
        return f"{why}. Test {listing(usable)}."
    return f"{why}. Put one that varies between years in a formula, as in range='~ enso'."


def _loglik(shared: tuple[TwoStep, str], move: int | None) -> float:
    """The maximum with the covariate moved by some years, or held constant; or else NaN."""
    fit, name = shared
    spec, times = fit.spec, fit.spec.times
    if move is None:
        values = typical(times[[name]])[name]
    else:
        positions = pd.Series(np.arange(len(times))).groupby(_place_in_year(times))
        values = times[name].to_numpy()[positions.transform(lambda rows: np.roll(rows, move))]
    basis = spec.parameters.basis_at(times.assign(**{name: values}))
    likelihood = PairwiseLikelihood(spec.pairs, fit.step_one.log_frechet)
    objective = Objective(spec.parameters, likelihood, basis=basis)
    # Not `refit`: with the covariate held constant, its effects make a plateau, and rightly.
    box = spec.parameters.box(len(fit.psi), bounded=True)
    found = find_maximum(objective, fit.psi, REPLICATE_TOLERANCE, box)
    return objective.value(found.psi) if found.converged else np.nan
