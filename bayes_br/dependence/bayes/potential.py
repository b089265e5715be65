"""The pairwise likelihood in models that users write by hand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_br.dependence.bayes.calibrated import CalibratedLikelihood, Calibration
from bayes_br.dependence.bayes.calibration import calibrate
from bayes_br.dependence.bayes.priors import MARGIN_COEFFICIENTS
from bayes_br.dependence.bayes.record import add_record
from bayes_br.dependence.bayes.variables import bounds_of, vector_from
from bayes_br.dependence.copulas.base import Copula
from bayes_br.dependence.families.base import parameters_of
from bayes_br.dependence.fitting.step_one import fit_step_one
from bayes_br.dependence.likelihood.pairwise import PairwiseLikelihood
from bayes_br.dependence.likelihood.parameters import shape_of, vector_of
from bayes_br.dependence.spec import DependenceModel, DependenceSpec, is_dependence_model
from bayes_br.errors import DataError, check_choice, listing, warn
from bayes_br.inference.frozen import spec_of
from bayes_br.inference.sampling.compat import check_double_precision
from bayes_br.inference.sampling.expansion import expand
from bayes_br.inference.sampling.op import ValueAndGradient, teach_backends, value_and_gradient_op
from bayes_br.kernels.compile import Array
from bayes_br.parallel import RandomSeed, Workers, resolve_seed


class Argument(NamedTuple):
    """A model's psi in terms of the user's variables, and the conditions that its field exists."""

    vector: Any
    conditions: list[Any]


def add_potential(
    spec: DependenceSpec,
    name: str,
    variables: Mapping[str, Any],
    calibration: Any,
    exact: bool,
    random_seed: RandomSeed,
    workers: Workers,
) -> Any:
    """The work of `Model.potential`."""
    argument, seed = checked_argument(spec, variables), calibration_seed(random_seed)
    warn_of_shared_years([spec])
    found = calibrate(spec, calibration, MARGIN_COEFFICIENTS in variables, seed, workers)
    return add_term(name, for_users(found.likelihood, exact), [argument], [found], random_seed=seed)


def calibration_seed(random_seed: RandomSeed) -> int:
    """A model is a statement, and not a draw. So without a seed it is still the same each time."""
    return 0 if random_seed is None else resolve_seed(random_seed)


def checked_argument(spec: DependenceSpec, variables: Mapping[str, Any]) -> Argument:
    """From variables as `Model.potential` takes them, before any long work."""
    if pm.Model.get_context(error_if_none=False) is None:
        raise DataError("Call potential and joint_potential inside a `with pm.Model():` block.")
    check_double_precision()
    values = {name: _unlabelled(value) for name, value in variables.items()}
    with np.errstate(all="ignore"):
        vector, conditions = vector_from(spec, values, pt), []
    for name, (low, high) in bounds_of(spec.parameters, values).items():
        if hasattr(value := values[name], "owner"):
            conditions.append(pt.all((low <= value) & (value <= high)))
        elif not np.all((low <= np.asarray(value)) & (np.asarray(value) <= high)):
            raise DataError(f"{name} must lie between {low:g} and {high:g}, but it is {value}.")
    return Argument(vector, conditions)


def for_users(likelihood: CalibratedLikelihood, exact: bool) -> ValueAndGradient:
    """The function of psi for a model that its user will sample, with any backend."""
    return likelihood.in_psi(exact_or_expanded(likelihood, exact))


def exact_or_expanded(likelihood: CalibratedLikelihood, exact: bool) -> ValueAndGradient:
    """The same in the normal coordinates of any profiles."""
    check_choice("exact", exact, (True, False))
    teach_backends()
    return likelihood if exact else expand(likelihood) or likelihood


def add_term(
    name: str,
    function: ValueAndGradient,
    arguments: Sequence[Argument],
    calibrations: Sequence[Calibration],
    **recorded: Any,
) -> Any:
    """Add a function of the arguments, end to end, as a Potential that is -inf out of bounds."""
    value = value_and_gradient_op(function, pt.concatenate([one.vector for one in arguments]))
    for condition in (condition for one in arguments for condition in one.conditions):
        value = pt.switch(condition, value, -np.inf)
    term = pm.Potential(name, value)
    term.tag.years = _years([one.spec for one in calibrations])
    add_record(name, calibrations, **recorded)
    return term


def warn_of_shared_years(specs: Sequence[DependenceSpec]) -> None:
    """If the model in context has one of our Potentials for some of the same years."""
    for other in pm.modelcontext(None).root.potentials:
        if shared := _years(specs) & getattr(other.tag, "years", set()):
            return warn(
                f"The Potential {other.name!r} has data of {len(shared)} of the same years. Two "
                "Potentials count as independent, so whatever they share will seem surer than it "
                "is. Put all the models in one br.joint_potential."
            )


def _years(specs: Sequence[DependenceSpec]) -> set[int]:
    return {year for spec in specs for year in spec.times["year"]}


def _unlabelled(value: Any) -> Any:
    """A variable of `pymc.dims`, or a labelled array, without labels. A list becomes a vector."""
    if isinstance(value, list | tuple) and any(hasattr(part, "owner") for part in value):
        return pt.concatenate([pt.atleast_1d(_unlabelled(part)) for part in value])
    return getattr(value, "values", value)


def pairwise_loglik(model: DependenceModel, *, frechet: Any = None, **parameters: Any) -> Any:
    """The raw pairwise log-likelihood, as a differentiable PyTensor scalar. It is not calibrated.

    It is the sum over times and pairs of weight * log f(z_i, z_j). Each value counts once for
    every pair that it is in, so a posterior that uses it as it stands is far too narrow, and a
    warning says so. `Model.potential` is the calibrated form.

    Parameters
    ----------
    model
        Gives the family, the pairs and the data. Its formulas are not used.
    frechet
        Values of your own on Frechet margins, as (time, site), which may be symbolic. The term
        does not include the Jacobian of their transformation. The data's gaps are ignored.
    **parameters
        `range`, `smoothness`, `ratio`, `angle` and the family's others, each a scalar or a vector
        along time. Those that the family holds fixed may be left out.

    Examples
    --------
    >>> fields = br.BrownResnick(2, 1).simulate([[0, 0], [1, 0], [0, 3]], 50, random_seed=1)
    >>> model = br.Model(fields, br.BrownResnick(), margins="frechet")
    >>> br.pairwise_loglik(model, range=2.0, smoothness=1.0).ndim
    0
    """
    if not is_dependence_model(model):
        raise DataError(f"The first argument must be a br.Model, not a {type(model).__name__}.")
    check_double_precision()
    spec = spec_of(model)
    family, (n_times, n_sites) = spec.dependence, spec.maxima.shape
    if family._axes or spec.threshold:
        raise DataError("pairwise_loglik takes no axes and no threshold. Use Model.potential.")
    known = [name for name in parameters_of(family) if hasattr(family, name)]
    values = parameters_of(family) | parameters
    absent = [name for name, value in values.items() if isinstance(value, str)]
    if absent or not set(parameters) <= set(known):
        raise DataError(
            f"{type(family).__name__} takes {', '.join(known)}, and each that the model estimates "
            f"must be given, but the call has {listing(parameters) or 'none'}."
        )
    by_time = {name: _along_time(name, _unlabelled(v), n_times) for name, v in values.items()}
    vector = pt.stack(family._copula.max_stable.settings_of(by_time, pt), axis=1).ravel()
    if frechet is None:
        log_z = fit_step_one(spec).log_frechet
    else:
        frechet = pt.as_tensor_variable(_unlabelled(frechet))
        if (shape := shape_of(frechet)) != (n_times, n_sites):
            raise DataError(f"frechet must be (time, site), {n_times} x {n_sites}, not {shape}.")
        log_z = np.where(np.isnan(spec.maxima.values), np.nan, 0.0)
        vector = pt.concatenate([vector, pt.log(pt.where(np.isnan(log_z), 1, frechet)).ravel()])
    warn(
        "pairwise_loglik is not calibrated: as a Potential it gives intervals that are far too "
        "narrow. Use Model.potential unless you adjust it yourself."
    )
    teach_backends()
    observed = PairwiseLikelihood(spec.pairs, log_z)
    return value_and_gradient_op(_RawLikelihood(family._copula, observed, np.isnan(log_z)), vector)


def _along_time(name: str, value: Any, n_times: int) -> Any:
    tensor = value if hasattr(value, "owner") else np.asarray(value, float)
    tensor = pt.cast(pt.as_tensor_variable(tensor), "float64")
    return vector_of(name, tensor, n_times, pt) if tensor.ndim else pt.full(n_times, tensor)


@dataclass(frozen=True, eq=False)
class _RawLikelihood:
    """Takes the settings by time, followed by log z if that is symbolic."""

    copula: Copula
    observed: PairwiseLikelihood
    gaps: np.ndarray

    def __call__(self, vector: Array) -> tuple[float, Array]:
        settings, log_z = np.split(vector, [len(self.gaps) * len(self.copula.max_stable.declared)])
        likelihood = self.observed
        if len(log_z):
            log_z = np.where(self.gaps, np.nan, log_z.reshape(self.gaps.shape))
            likelihood = PairwiseLikelihood(self.observed.pairs, log_z)
        terms = likelihood.terms(
            self.copula, settings.reshape(len(self.gaps), -1), by_log_z=len(log_z) > 0
        )
        parts = [part.ravel() for part in (terms.gradient, terms.by_log_z) if part is not None]
        return terms.value, np.concatenate(parts)
