"""A fitted model's chi(u), at the pairs and months of an empirical one."""

import numpy as np
import xarray as xr

from bayes_br.data.selections import site_indices
from bayes_br.dependence.coefficients import chi_of
from bayes_br.dependence.result import Result, check_result
from bayes_br.errors import DataError
from bayes_br.kernels.compile import Array

_MOST_TIMES = 48


def fitted_chi(result: Result, estimates: xr.Dataset, u: Array) -> dict[str, Array]:
    """chi and chi' as (u, pair) at the estimate, pooled over the times as the data's are."""
    check_result(result)
    spec = result._spec
    parameters, law = spec.parameters, spec.parameters.law
    rows = np.arange(len(spec.times))
    if "months" in estimates.attrs and "month" in spec.times:
        rows = rows[np.isin(spec.times["month"], estimates.attrs["months"])]
    if not len(rows):
        raise DataError("The model has none of the months of these estimates. Fit it to them.")
    settings = parameters.valid_settings(result._centre(), parameters.basis[rows])
    # Times at equal steps through the sorted settings stand for them all.
    n = min(len(rows), _MOST_TIMES) if np.ptp(settings, axis=0).any() else 1
    settings = settings[np.lexsort(settings.T[::-1])[(np.arange(n) * 2 + 1) * len(rows) // (2 * n)]]
    if spec.places.is_stationary:
        arguments = law.argument_at(np.column_stack([estimates["dx"], estimates["dy"]]), settings)
        arguments[estimates["distance"].values == 0] = law.chain_at(np.zeros((1, 2)), settings)[0]
    else:
        labels, ends = np.unique([estimates["first"], estimates["second"]], return_inverse=True)
        places = spec.places[site_indices(spec.maxima, labels)]
        first, second = ends.reshape(2, -1)
        arguments = np.stack([law.arguments_between(places, s)[first, second] for s in settings], 1)
    theta, levels = law.theta(arguments, law.values(settings)), u[:, None]
    given = chi_of(theta, levels[..., None], law.inverted)["chi_prime"].mean(axis=-1)
    return {
        "chi": 2 - np.log(2 * levels - 1 + (1 - levels) * given) / np.log(levels),
        "chi_prime": given,
    }
