"""Several models' likelihoods in one Potential, calibrated together by the years that they share.

Each part is calibrated alone, so that its likelihood L_k is near a normal density with centre c_k
and covariance S_k S_k'. With T_k T_k' a steadier estimate of that covariance, its standardised
error is z_k = T_k^-1 (psi_k - c_k). A year that is left out moves all parts at once, which gives
the correlation R of all the z. Then

    Potential(psi) = the sum over parts of L_k(c_k + S_k [R^(-1/2) z]_k),

which is near the normal density with that correlation.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from bayes_br.data.times import Block
from bayes_br.dependence.bayes.calibrated import CalibratedLikelihood, Calibration
from bayes_br.dependence.bayes.calibration import calibrate
from bayes_br.dependence.bayes.potential import (
    add_term,
    calibration_seed,
    checked_argument,
    exact_or_expanded,
    warn_of_shared_years,
)
from bayes_br.dependence.bayes.priors import MARGIN_COEFFICIENTS
from bayes_br.dependence.spec import DependenceModel, DependenceSpec, is_dependence_model
from bayes_br.errors import DataError
from bayes_br.inference.deviations import FEWEST_YEARS, jackknife_groups
from bayes_br.inference.frozen import spec_of
from bayes_br.inference.sampling.op import ValueAndGradient
from bayes_br.kernels.compile import Array
from bayes_br.parallel import RandomSeed, Workers

# Parts that are nearly one record have a nearly singular R. Their centres still differ by the
# replicates' own noise, which has at most this variance.
_LEAST_VARIANCE = 0.02
_NEEDS_JACKKNIFE = (
    "Parts are joined by a jackknife over their years, so calibration must be 'auto', 'jackknife', "
    "or a list with an entry for each part, such as its Jackknife or (bootstrap, jackknife)"
)


def joint_potential(
    name: str,
    parts: Sequence[tuple[DependenceModel, Mapping[str, Any]]],
    *,
    calibration: Any = "auto",
    exact: bool = True,
    random_seed: RandomSeed = None,
    executor: Executor | None = None,
    progressbar: bool = True,
) -> Any:
    """Add several models' likelihoods, calibrated together, to the PyMC model in context.

    Use it for regions or variables whose parameters you tie together. Their records share storms
    and unusual years, so they tend to err together, and a `Model.potential` for each would count
    the same evidence several times. The parts may differ in sites, family, formula and period.

    Parameters
    ----------
    name
        That of the Potential.
    parts
        A list of `(model, variables)`, where `variables` is a dict as for `Model.potential`.
    calibration
        "auto" or "jackknife", as in `Model.sample`; or a list with an entry for each part, such
        as its `Jackknife` or `(bootstrap, jackknife)`.
    exact, random_seed
        As in `Model.to_pymc`.

    Examples
    --------
    >>> import pymc as pm
    >>> regions = [br.example_maxima(region=k).isel(site=slice(12)) for k in (3, 4)]
    >>> with pm.Model():
    ...     ranges, alpha = pm.LogNormal("ranges", 5, 1, shape=2), pm.Uniform("alpha", 0, 2)
    ...     parts = [
    ...         (br.Model(maxima, br.BrownResnick()), {"range": ranges[k], "smoothness": alpha})
    ...         for k, maxima in enumerate(regions)
    ...     ]
    ...     term = br.joint_potential("pairwise", parts, progressbar=False)
    """
    if not (isinstance(parts, Sequence) and parts and all(map(_is_part, parts))):
        raise DataError(
            "parts must be a list of (model, variables), with a br.Model and a dict in each, as in "
            "[(west, {'range': a, 'smoothness': b}), (east, {'range': c, 'smoothness': b})]."
        )
    specs = [spec_of(model) for model, _ in parts]
    arguments = [checked_argument(spec_of(model), variables) for model, variables in parts]
    each = calibration if isinstance(calibration, list | tuple) else [calibration] * len(parts)
    if len(each) != len(parts) or (
        each is not calibration and each[0] not in ("auto", "jackknife")
    ):
        shown = repr(calibration) if isinstance(calibration, str) else type(calibration).__name__
        raise DataError(f"{_NEEDS_JACKKNIFE}. It is {shown}, for {len(parts)} parts.")
    _lined_up(specs)
    warn_of_shared_years(specs)
    seed, workers = calibration_seed(random_seed), Workers(executor, progressbar)
    found = [
        calibrate(spec_of(model), how, MARGIN_COEFFICIENTS in variables, seed, workers)
        for (model, variables), how in zip(parts, each, strict=True)
    ]
    return add_term(name, joint_likelihood(found, exact), arguments, found, random_seed=seed)


@dataclass(frozen=True, eq=False)
class JointLikelihood:
    """A function of all parts' psi, end to end. `mixing` is S R^(-1/2) T^-1.

    That and the `parts` work in the normal coordinates of any profiles that a part has `alone`.
    """

    alone: list[CalibratedLikelihood]
    parts: list[ValueAndGradient]
    starts: Array
    centre: Array
    mixing: Array

    def __call__(self, psi: Array) -> tuple[float, Array]:
        own = list(zip(self.alone, np.split(psi, self.starts), strict=True))
        normal = np.concatenate([one.to_normal(point) for one, point in own])
        points = np.split(self.centre + self.mixing @ (normal - self.centre), self.starts)
        terms = [part(point) for part, point in zip(self.parts, points, strict=True)]
        slopes = np.split(np.concatenate([t[1] for t in terms]) @ self.mixing, self.starts)
        pulled = [one.pull_back(at, slope) for (one, at), slope in zip(own, slopes, strict=True)]
        return sum(t[0] for t in terms), np.concatenate(pulled)


def joint_likelihood(found: Sequence[Calibration], exact: bool = True) -> JointLikelihood:
    """The Potential's function, from the parts as they were calibrated alone."""
    likelihoods = [one.likelihood for one in found]
    across = _power(_correlation(found), -0.5, _LEAST_VARIANCE)
    alone = block_diag(*(_root(one.covariance) for one in likelihoods))
    steadied = block_diag(*map(_root, _steadied(found)))
    return JointLikelihood(
        likelihoods,
        [exact_or_expanded(one, exact) for one in likelihoods],
        np.cumsum([len(one.centre) for one in likelihoods])[:-1],
        np.concatenate([one.centre for one in likelihoods]),
        alone @ across @ np.linalg.inv(steadied),
    )


def _correlation(found: Sequence[Calibration]) -> Array:
    """R. Its entries may outnumber the years many times, and their noise would pass for evidence.

    So those of a term with the same term in other parts are shrunk towards their mean, and others
    towards 0, each by the share of their squares that is noise (Schaefer and Strimmer, 2005).
    """
    rows, columns, terms = _lined_up([one.spec for one in found]), [], []
    for k, (one, own) in enumerate(zip(found, rows, strict=True)):
        if one.years is None:
            raise DataError(
                f"{_NEEDS_JACKKNIFE}. parts[{k}] has none: its calibration is '{one.description}'. "
                "If its jackknife failed, simplify that model or leave it out."
            )
        lengths = np.linalg.norm(one.years.matrix, axis=0)
        scaled = one.years.matrix / np.where(lengths > 1e-9, lengths, np.inf)
        left, sizes, right = np.linalg.svd(scaled, full_matrices=False)
        columns.append(np.zeros((max(map(max, rows)) + 1, len(lengths))))
        columns[-1][own] = (left * (sizes > 1e-6)) @ right
        terms += _terms(one)
    moves = np.hstack(columns)
    part = np.repeat(np.arange(len(found)), [own.shape[1] for own in columns])
    apart, alike = part[:, None] != part, np.array(terms)[:, None] == terms
    product, others = moves.T @ moves, apart & ~alike
    noise = (moves.T**2 @ moves**2 - product**2 / len(moves))[others].sum()
    kept = _share_kept(product[others], noise)
    # A column is shorter than 1 if its part has more parameters than years.
    lengths = np.sqrt(np.maximum(np.diag(product), 1e-9))
    like = product / np.outer(lengths, lengths)
    target = _towards_their_mean(like, terms, apart, len(moves)) - kept * like
    return np.eye(len(part)) + apart * (kept * product + alike * target)


def _share_kept(differences: Array, noise: float) -> float:
    """The share of their sum of squares that is more than `noise`."""
    return max(0.0, 1 - noise / max(np.sum(differences**2), 1e-9))


def _towards_their_mean(like: Array, terms: list[str], apart: Array, years: int) -> Array:
    means, noise = like.copy(), 0.0
    for term in set(terms):
        if (own := apart & np.outer(*[np.array(terms) == term] * 2)).any():
            means[own] = mean = like[own].mean()
            noise += (own.sum() - 2) * (1 - mean**2) ** 2 / (years - 1)
    return means + _share_kept(like - means, noise) * (like - means)


def _steadied(found: Sequence[Calibration]) -> list[Array]:
    """Each part's covariance, with its correlations shrunk likewise towards those of its like.

    Where these differ only by noise, each part would seem sure of some mixture of the parameters
    that it is not sure of, and what the parts share would inherit all of that. The parameters'
    overall levels keep their own correlations, which are strong, well known, and really differ.
    """
    kinds = [(_terms(one), one.likelihood.held.tolist()) for one in found]
    roots, own, is_level = [], [], []
    for one in found:
        covariance = one.likelihood.covariance
        levels = one.spec.parameters.levels(len(covariance))
        is_level.append(np.outer(levels, levels))
        roots.append(_root(covariance * (is_level[-1] | np.eye(len(covariance), dtype=bool))))
        own.append(np.linalg.solve(roots[-1], np.linalg.solve(roots[-1], covariance).T))
    covariances = []
    for k, one in enumerate(found):
        like = [r for r, kind in zip(own, kinds, strict=True) if kind == kinds[k]]
        common, years = np.mean(like, axis=0), len(jackknife_groups(one.spec.maxima))
        noise = np.sum((1 - common**2) ** 2 * ~is_level[k]) / (years - 1) * (len(like) - 1)
        kept = _share_kept(like - common, noise)
        covariances.append(roots[k] @ (common + kept * (own[k] - common)) @ roots[k].T)
    return covariances


def _terms(one: Calibration) -> list[str]:
    """A name for each coordinate, which is the same for the same term in any model."""
    regressions = one.spec.parameters.regressions.values()
    named = [f"{r.name} {label}" for r in regressions for label in r.design.labels]
    return named + [f"margins {j}" for j in range(len(one.likelihood.centre) - len(named))]


def _lined_up(specs: Sequence[DependenceSpec]) -> list[list[int]]:
    """For each part, the places of its jackknife's refits in one list of all parts' years."""
    left_out, firsts = [], []
    for k, spec in enumerate(specs):
        years, block = spec.maxima["year"].values, Block.of(spec.maxima)
        left_out.append([frozenset(years[rows]) for rows in jackknife_groups(spec.maxima)])
        if len(set().union(*left_out[-1])) < FEWEST_YEARS:
            raise DataError(
                f"parts[{k}] has too few years for a jackknife, which needs {FEWEST_YEARS}. Use a "
                "longer record, or leave that part out."
            )
        # A year of seasons starts with a whole season, so by default in December.
        month = block.start_month
        firsts.append(((month + 1) // 3 * 3 or 12) if block.name == "season" else month)
    if len(set(firsts)) > 1:
        raise DataError(
            f"The parts' years start in different months, {firsts}, so they cannot be lined up. "
            "Make the maxima again with the same start_month, which beside seasons is 12."
        )
    for (j, one), (k, other) in combinations(enumerate(left_out), 2):
        if any(a & b and a != b for a in one for b in other):
            raise DataError(
                f"parts[{j}] and parts[{k}] cannot be lined up: a long record is left out in runs "
                "of years, and theirs differ. Select the same years in both."
            )
        first, second = min(one[0]), min(other[0])
        if not set(one) & set(other) and min(first, second) <= 1 and max(first, second) > 1000:
            raise DataError(
                f"parts[{j}] and parts[{k}] start in the years {first} and {second}, so one has "
                "row numbers for its times, and they cannot be lined up. Give it its real years."
            )
    places = list(dict.fromkeys(years for part in left_out for years in part))
    return [[places.index(years) for years in part] for part in left_out]


def _is_part(part: Any) -> bool:
    is_pair = isinstance(part, tuple | list) and len(part) == 2
    return is_pair and is_dependence_model(part[0]) and isinstance(part[1], Mapping)


def _root(covariance: Array) -> Array:
    """S. This one keeps each standardised coordinate near the coordinate that it is named for."""
    sd = np.sqrt(np.diag(covariance))
    return sd[:, None] * _power(covariance / np.outer(sd, sd), 0.5, 0)


def _power(matrix: Array, exponent: float, floor: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, floor) ** exponent) @ vectors.T
