"""What a result shows of the range, and whether that survives a change in the events' strength."""

from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from bayes_br.checks.contrasts import PROB, estimates, planned
from bayes_br.data.extremes import EXTREME
from bayes_br.dependence.bayes.priors import MARGIN_COEFFICIENTS, SMOOTH
from bayes_br.dependence.fitting.margin_check import MovesMargins
from bayes_br.dependence.fitting.step_one import fit_step_one
from bayes_br.dependence.model import Model
from bayes_br.dependence.resampling.jackknife import Jackknife, jackknife_if_possible
from bayes_br.dependence.result import Result, dependence_of, two_step_of
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import (
    ConvergenceError,
    DataError,
    Message,
    check_probability,
    listing,
    quietly,
    warn_each,
)
from bayes_br.formulas.syntax import chosen_terms
from bayes_br.inference.frozen import model_around, spec_of
from bayes_br.margins.description import Margins
from bayes_br.margins.spec import MarginalSpec
from bayes_br.parallel import RandomSeed, Workers

COLUMNS = [
    *("effect", "where", "against", "ratio", "lower", "upper", "clear", "range", "base_range"),
    *("shared_ratio", "shared_lower", "shared_upper", "verdict"),
]
LONGER, SHORTER, NO_EFFECT = "longer", "shorter", "no clear effect"
STRENGTH = "may be a change in strength, and not in reach"
UNCHECKED = "not checked against a change in strength"

# Enough for the far quantiles that several comparisons at once ask for.
_DRAWS = 4000


def findings(
    result: Result,
    prob: float = PROB,
    *,
    random_seed: RandomSeed = None,
    executor: Executor | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Does the range change with the season, with ENSO, and with its other covariates?

    The formula fixes the comparisons: winter against summer, each ENSO phase against neutral in
    each season, and the 90% point of any other covariate against its 10% point. A covariate that
    makes events stronger can pass for one that makes them wider. So each comparison is made twice:
    in `result`, and in a refit whose margins follow the range's covariates at all sites together,
    as with `Margins(shared=...)`. The refit is a default posterior if `result` is a posterior, and
    otherwise a jackknife.

    Parameters
    ----------
    result
        A `Posterior`, `Jackknife`, `Bootstrap` or `Fit`.
    prob
        The probability that all the intervals of one fit hold at once (Bonferroni).
    random_seed
        Of the refit; by default the result's own.
    executor
        Runs the refit's replicates, as in `Fit.bootstrap`.

    Returns
    -------
    DataFrame
        A row for each comparison of an `effect`, `where` it is made and `against` what. `ratio`
        is `range` over `base_range`, with its interval from `lower` to `upper`, and `shared_ratio`,
        `shared_lower` and `shared_upper` are those of the refit. `clear` is true where both
        intervals lie on one side of 1, and `verdict` says that in words. `attrs` holds the
        `warnings`.

    Examples
    --------
    >>> model = br.Model(br.example_maxima().isel(site=slice(12)), br.BrownResnick("~ enso"))
    >>> jack = model.fit().jackknife(progressbar=False)
    >>> br.findings(jack, progressbar=False)[["effect", "where", "against"]].values.tolist()
    [['ENSO', 'all year', 'La Niña']]
    """
    dependence_of(result)
    check_probability("prob", prob)
    second, messages = None, list[str]()
    if planned(spec_of(result.model)):
        seed = getattr(result, "random_seed", 0) if random_seed is None else random_seed
        second, messages = with_shared_margins(result, seed, Workers(executor, progressbar))
    if varying := spec_of(result.model).parameters.variables("mixing"):
        messages.append(
            f"The mixing follows {listing(varying)}, and findings compare only the range. The two "
            "offset each other, so the range alone does not say how wide events are. Ask for chi "
            "and mixing at the values that matter, or make findings with a constant mixing."
        )
    warn_each(messages)
    table = compared(result, second, prob)
    table.attrs = {"warnings": messages}
    return table


def compared(result: Result, second: Result | None, prob: float = PROB) -> pd.DataFrame:
    """The table of `findings`, given the refit with shared margins, if there is one."""
    contrasts = planned(spec_of(result.model))
    if not contrasts:
        return pd.DataFrame(columns=COLUMNS)
    each = 1 - (1 - prob) / len(contrasts)
    ratios, ranges = estimates(result, contrasts, each)
    shared = estimates(second, contrasts, each)[0] if second else np.full(ratios.shape, np.nan)
    rows = []
    for contrast, ratio, again, both in zip(contrasts, ratios, shared, ranges, strict=True):
        side = _side(*ratio[1:])
        verdict = NO_EFFECT if side is None else side if side == _side(*again[1:]) else STRENGTH
        if side is not None and np.isnan(again).any():
            verdict = UNCHECKED
        rows.append((*contrast[:3], *ratio, verdict == side, *both, *again, verdict))
    return pd.DataFrame(rows, columns=COLUMNS)


def with_shared_margins(
    result: Result, random_seed: RandomSeed, workers: Workers
) -> tuple[Result | None, list[str]]:
    """The refit, which is `result` if its margins follow the covariates already, and warnings."""
    try:
        with quietly():
            if (spec := _shared_spec(spec_of(result.model))) is None:
                return result, []
            second = _refit(result, model_around(Model, spec), random_seed, workers)
    except (DataError, ConvergenceError) as error:
        text = "The refit with shared margins failed, so no effect counts as clear. "
        return None, [Message(text, error)]
    # What the margins warn of, the first fit has said; and shared margins are the check's remedy.
    said = {*result.warnings, *second.margins.warnings}
    return second, [
        Message("In the refit with shared margins: ", message)
        for message in second.warnings
        if message not in said and not isinstance(Message(message).subject, MovesMargins)
    ]


def _shared_spec(spec: DependenceSpec) -> DependenceSpec | None:
    own = spec.parameters.regressions["range"].design.formula
    formula = chosen_terms([own], set(spec.times).issuperset)
    maxima, marginal = spec.maxima, spec.marginal
    if marginal is None:
        # Ranks and known margins give Gumbel values, whose location and scale can follow as well.
        maxima = maxima.copy(data=fit_step_one(spec).log_frechet)
        maxima.attrs.pop(EXTREME, None)  # On that scale, the rare values are the high ones.
        known = Margins(shape=0, by=None, pooling="complete")
        marginal = MarginalSpec(maxima, known if spec.margins == "frechet" else Margins(shape=0))
    margins = marginal.with_shared(formula) if formula else marginal.margins
    if margins == marginal.margins:
        return None
    return DependenceSpec(maxima, spec.dependence, margins, spec.pairs)


def _refit(result: Any, model: Model, seed: RandomSeed, workers: Workers) -> Result:
    run = {"random_seed": seed, **vars(workers)}
    if dependence_of(result)[1].method == "posterior":
        priors = {n: p for n, p in result.priors.items() if n != MARGIN_COEFFICIENTS}
        if SMOOTH not in priors.values():
            quick = model.sample(_DRAWS, method="laplace", priors=priors, **run)
            if quick.converged:
                return quick
        return model.sample(priors=priors, **run)
    fit = model.fit()
    jackknife, _ = jackknife_if_possible(two_step_of(fit), workers)
    return Jackknife(model, jackknife) if jackknife else fit.bootstrap(**run)


def _side(lower: float, upper: float) -> str | None:
    return LONGER if lower > 1 else SHORTER if upper < 1 else None
