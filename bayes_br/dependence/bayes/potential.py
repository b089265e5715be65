"""The pairwise likelihood in models that users write by hand."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_br.dependence.bayes.builder import for_users
from bayes_br.dependence.bayes.calibration import calibrate
from bayes_br.dependence.bayes.priors import MARGIN_COEFFICIENTS, sampler_variables
from bayes_br.dependence.copulas.base import Copula
from bayes_br.dependence.families.base import parameters_of
from bayes_br.dependence.fitting.joint import trend_surface
from bayes_br.dependence.fitting.step_one import fit_step_one
from bayes_br.dependence.likelihood.pairwise import PairwiseLikelihood
from bayes_br.dependence.likelihood.parameters import shape_of, vector_of
from bayes_br.dependence.spec import DependenceModel, DependenceSpec, is_dependence_model
from bayes_br.errors import DataError, listing, warn
from bayes_br.inference.frozen import spec_of
from bayes_br.inference.sampling.op import teach_backends, value_and_gradient_op
from bayes_br.kernels.compile import Array
from bayes_br.parallel import Workers


def add_potential(
    spec: DependenceSpec,
    name: str,
    variables: Mapping[str, Any],
    calibration: Any,
    exact: bool,
    seed: int,
    workers: Workers,
) -> Any:
    """The work of `Model.potential`."""
    if pm.Model.get_context(error_if_none=False) is None:
        raise DataError("Call potential inside a `with pm.Model():` block.")
    values = dict(variables)
    margins = values.pop(MARGIN_COEFFICIENTS, None)
    parts = [_psi(spec, values)]
    if margins is not None:
        parts.append(vector_of(MARGIN_COEFFICIENTS, margins, trend_surface(spec).size, pt))
    found = calibrate(spec, calibration, margins is not None, seed, workers)
    likelihood = for_users(found.likelihood, exact)
    return pm.Potential(name, value_and_gradient_op(likelihood, pt.concatenate(parts)))


def _psi(spec: DependenceSpec, values: Mapping[str, Any]) -> Any:
    variables = sampler_variables(spec.parameters)
    as_summary = [regression.summary_name for regression in spec.parameters.regressions.values()]
    as_priors = [variable.name for variable in variables]
    if set(values) == set(as_summary):
        return spec.parameters.from_named(values, pt)
    if set(values) != set(as_priors):
        choices = dict.fromkeys(", ".join(names) for names in (as_summary, as_priors))
        raise DataError(
            f"This model's Potential needs the variables {'; or else '.join(choices)}. "
            f"It got {listing(values) or 'none'}."
        )
    return pt.concatenate(
        [v.link.forward(vector_of(v.name, values[v.name], v.size, pt), pt) for v in variables]
    )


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
    spec = spec_of(model)
    family, (n_times, n_sites) = spec.dependence, spec.maxima.shape
    if family._axes:
        raise DataError("pairwise_loglik takes no axes. Use Model.potential, or leave them out.")
    known = [name for name in parameters_of(family) if hasattr(family, name)]
    values = parameters_of(family) | parameters
    absent = [name for name, value in values.items() if isinstance(value, str)]
    if absent or not set(parameters) <= set(known):
        raise DataError(
            f"{type(family).__name__} takes {', '.join(known)}, and each that the model estimates "
            f"must be given, but the call has {listing(parameters) or 'none'}."
        )
    by_time = {name: _along_time(name, value, n_times) for name, value in values.items()}
    vector = pt.stack(family._copula.max_stable.settings_of(by_time, pt), axis=1).ravel()
    if frechet is None:
        log_z = fit_step_one(spec).log_frechet
    else:
        frechet = pt.as_tensor_variable(getattr(frechet, "values", frechet))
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
