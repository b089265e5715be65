"""A `Posterior` from draws that the user sampled."""

from collections.abc import Iterable, Mapping
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bayes_br.dependence.bayes.log_densities import log_likelihood_group
from bayes_br.dependence.bayes.posterior import Posterior, Run
from bayes_br.dependence.bayes.priors import MARGIN_COEFFICIENTS, sampler_variables
from bayes_br.dependence.bayes.record import record_in
from bayes_br.dependence.bayes.variables import (
    bounds_of,
    coordinates,
    draws_from,
    namings,
    vector_from,
)
from bayes_br.dependence.fitting.joint import trend_surface
from bayes_br.dependence.fitting.step_one import GevMargins, fit_step_one
from bayes_br.dependence.spec import DependenceModel, DependenceSpec
from bayes_br.errors import DataError, listing, warn_each
from bayes_br.inference.frozen import spec_of
from bayes_br.inference.priors import priors_from_dict
from bayes_br.inference.sampling.compat import groups_of, idata_from
from bayes_br.inference.sampling.diagnostics import diagnose
from bayes_br.kernels.compile import Array

_SAMPLE = ("chain", "draw")


def posterior_from(
    model: DependenceModel, idata: Any, names: Mapping[str, Any], log_likelihood: Any
) -> Posterior:
    """The work of `Model.posterior_from`."""
    spec, groups = spec_of(model), _groups(idata)
    theirs, constants = groups["posterior"], groups.get("constant_data", xr.Dataset())
    # `pm.do` turns a variable into a constant.
    known = {**constants.data_vars, **theirs.data_vars}
    sources = _sources(spec, names, known)
    labels = coordinates(spec.parameters, []).values()
    vectors = _vectors(spec, {n: _draws(n, s, known, theirs, labels) for n, s in sources.items()})

    record, size = record_in(constants, spec), spec.parameters.size
    median = np.median(vectors, axis=(0, 1))
    branch = record.get("branch", spec.parameters.branch(median))
    variables = sampler_variables(spec.parameters, len(median) - size)
    ours = draws_from(vectors, spec.parameters, variables, branch)
    ours = ours.assign_coords({dim: theirs[dim].values for dim in _SAMPLE})
    # Their other variables stay, unless a name or a dimension means something else here.
    clashes = [d for d in ours.dims if d in theirs.dims and not ours[d].equals(theirs[d])]
    others = theirs.drop_dims(clashes).drop_vars(list(ours), errors="ignore")
    groups["posterior"] = ours.assign(others.data_vars).assign_attrs(theirs.attrs)
    if log_likelihood is not None:
        values = _draws("log_likelihood", log_likelihood, known, theirs)
        own = log_likelihood_group(theirs, values.reshape(*values.shape[:2], -1).sum(axis=2))
        groups["log_likelihood"] = own.assign(groups.get("log_likelihood", {}))

    if len(median) > size:
        step_one: Any = GevMargins(spec, trend_surface(spec).maximum(median[size:]))
    else:
        step_one = fit_step_one(spec)
    diagnostics = diagnose(groups)
    warnings = (*record["warnings"], *diagnostics.problems)
    warn_each(warnings)
    return Posterior(
        model,
        idata_from(groups),
        step_one=step_one,
        priors=priors_from_dict({} if names else record.get("priors", {})),
        diagnostics=diagnostics,
        run=Run("a model of your own", record["calibration"], record["random_seed"], branch),
        warnings=warnings,
        years=None,
    )


def _groups(idata: Any) -> dict[str, xr.Dataset]:
    groups = groups_of(idata) if hasattr(idata, "groups") else {}
    sizes = groups.get("posterior", xr.Dataset()).sizes
    if not (sizes.get("chain") and sizes.get("draw", 0) >= 4):
        arrived = f"the groups {listing(groups)}" if groups else f"a {type(idata).__name__}"
        raise DataError(
            "posterior_from needs a group 'posterior' with chains of at least 4 draws, but got "
            f"{arrived}. Give it all that pm.sample returns."
        )
    # SMC keeps lists of unequal lengths among its statistics, which no file can hold.
    return {
        name: group.drop_vars([key for key, v in group.items() if v.dtype == object])
        for name, group in groups.items()
    }


def _sources(
    spec: DependenceSpec, names: Mapping[str, Any], known: Mapping[Any, Any]
) -> dict[str, Any]:
    """Where each parameter's draws are. One that the user does not name goes by our name."""
    margins = [MARGIN_COEFFICIENTS] * (MARGIN_COEFFICIENTS in {*names, *known})
    for naming in namings(spec.parameters):
        if set(names) <= {*naming, *margins} and set(naming) <= {*names, *known}:
            return {name: names.get(name, name) for name in naming + margins}
    choices = "; or else ".join(", ".join(naming) for naming in namings(spec.parameters))
    raise DataError(
        f"This model needs draws of {choices}. The call names {listing(names) or 'none'}, and the "
        f"draws have {listing(known, 12)}. Say which of yours is which, as in "
        f"{namings(spec.parameters)[0][0]}='my_variable'."
    )


def _draws(
    name: str,
    source: Any,
    known: Mapping[Any, Any],
    posterior: xr.Dataset,
    labels: Iterable[list[Any]] = (),
) -> Array:
    """As (chain, draw, ...), from a name, a variable of PyMC, a DataArray or fixed numbers.

    A list holds one of those for each element. Draws that carry our own `labels` go by them.
    """
    if isinstance(source, list | tuple) and source:
        return np.concatenate([np.atleast_3d(_draws(name, s, known, posterior)) for s in source], 2)
    if isinstance(source, str) or hasattr(source, "owner"):
        key = source if isinstance(source, str) else source.name
        if key not in known:
            raise DataError(
                f"{name}={key or source!r} is not among the draws, which have "
                f"{listing(known, 12)}. PyMC keeps an expression only if it is a pm.Deterministic."
            )
        source = known[key]
    elif isinstance(source, Real) or (isinstance(source, np.ndarray) and source.ndim < 2):
        source = xr.DataArray(np.asarray(source, float))
    for (dim, index), ours in product(getattr(source, "indexes", {}).items(), labels):
        if len(index) == len(ours) and set(index) == set(ours):
            source = source.sel({dim: ours})
    shape = tuple(posterior.sizes[dim] for dim in _SAMPLE)
    if isinstance(source, xr.DataArray) and not set(_SAMPLE) & set(source.dims):
        return np.broadcast_to(source.values.astype(float), shape + source.shape)
    if not isinstance(source, xr.DataArray) or tuple(map(source.sizes.get, _SAMPLE)) != shape:
        raise DataError(
            f"{name} must be the name of a variable, or a DataArray with the posterior's "
            f"{shape[0]} chains and {shape[1]} draws, such as idata.posterior['x'].sel(region=1). "
            f"It is a {type(source).__name__} of shape {getattr(source, 'shape', 'unknown')}."
        )
    return source.transpose(*_SAMPLE, ...).values.astype(float)


def _vectors(spec: DependenceSpec, values: Mapping[str, Array]) -> Array:
    """psi as (chain, draw, coordinate), which every draw must have."""
    shape = next(iter(values.values())).shape[:2]
    for name, (low, high) in bounds_of(spec.parameters, values).items():
        if share := np.mean(~((low <= values[name]) & (values[name] <= high))):
            raise DataError(
                f"{name} lies between {low:g} and {high:g}, but {100 * share:.2g}% of its draws "
                "do not. Check that this is the right variable, and on its own scale, not its "
                "logarithm. If it is, sample again with a prior that keeps to those bounds."
            )
    try:
        with np.errstate(all="ignore"):
            each = ({name: v[at] for name, v in values.items()} for at in np.ndindex(shape))
            vectors = np.array([vector_from(spec, one) for one in each])
    except DataError as error:
        raise DataError(
            "In each draw, ", error, " Select this model's part, as in .sel(region=1)."
        ) from None
    if share := np.mean(~np.isfinite(vectors).all(axis=1)):
        raise DataError(
            f"In {100 * share:.2g}% of the draws, one of {listing(values)} is not finite, or is 0 "
            "or less where it must be positive. Sample again with priors that rule that out."
        )
    return vectors.reshape(*shape, -1)
