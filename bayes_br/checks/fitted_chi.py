"""A fitted model's chi(u), at the pairs and months of an empirical one."""

import numpy as np
import xarray as xr

from bayes_br.data.selections import site_indices
from bayes_br.dependence import questions
from bayes_br.dependence.result import Result, dependence_of
from bayes_br.errors import DataError
from bayes_br.inference.new_data import NewData
from bayes_br.kernels.compile import Array

_MOST_TIMES = 48


def fitted_chi(result: Result, estimates: xr.Dataset, u: Array) -> dict[str, Array]:
    """chi and chi' as (u, pair) at the estimate, pooled over the times as the data's are."""
    spec, ensemble = dependence_of(result)
    storms = spec.parameters.max_stable
    rows = np.arange(len(spec.times))
    if "months" in estimates.attrs and "month" in spec.times:
        rows = rows[np.isin(spec.times["month"], estimates.attrs["months"])]
    if not len(rows):
        raise DataError("The model has none of the months of these estimates. Fit it to them.")
    fitted = ensemble.at(NewData.at_sites(spec.maxima, spec.times.iloc[rows]))[1]
    settings = fitted.settings[0]
    # Times at equal steps through the sorted settings stand for them all.
    n = min(len(rows), _MOST_TIMES) if np.ptp(settings, axis=0).any() else 1
    settings = settings[np.lexsort(settings.T[::-1])[(np.arange(n) * 2 + 1) * len(rows) // (2 * n)]]
    if spec.places.is_stationary:
        arguments = storms.argument_at(np.c_[estimates["dx"], estimates["dy"]], settings)
        at_one_place = storms.chain_at(np.zeros((1, 2)), settings)[0]
        arguments[estimates["distance"].values == 0] = at_one_place
    else:
        labels, ends = np.unique([estimates["first"], estimates["second"]], return_inverse=True)
        places = spec.places[site_indices(spec.maxima, labels)]
        pairs = ends.reshape(2, -1)
        arguments = np.transpose([storms.arguments_between(places, s)[*pairs] for s in settings])
    below = fitted.copula.both_below(u[:, None, None], arguments, storms.values(settings))
    return questions.chi_from(below.mean(axis=-1), u[:, None])
