"""Checks of predictive fields against the data, on statistics that depend on the dependence."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_br.checks.pairs import (
    THETA,
    Bins,
    DistanceClasses,
    chosen_pairs,
    pair_coordinates,
    provenance,
)
from bayes_br.checks.ranks import (
    calendar_months,
    check_some_pair,
    pair_madogram,
    to_extremal_coefficient,
    without_flat_months,
)
from bayes_br.data.extremes import sign_of
from bayes_br.data.layout import as_maxima
from bayes_br.data.selections import Months, in_months, month_list, site_indices
from bayes_br.errors import DataError, check_choice, check_probability, listing
from bayes_br.kernels.compile import Array

_GROUPS = {
    "posterior_predictive": "Posterior.sample_posterior_predictive",
    "prior_predictive": "Model.sample_prior_predictive",
}
_PROBABILITIES = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995)


def predictive_check(
    idata: Any,
    statistic: str = "extremal_coefficient",
    *,
    sites: Any = None,
    month: Months = None,
    group: str = "posterior_predictive",
    bins: Bins = 10,
    prob: float = 0.9,
) -> xr.Dataset:
    """Set a statistic of the data against the same statistic of each predictive data set.

    Each predictive data set is first given the data's gaps.

    Parameters
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        From `Posterior.sample_posterior_predictive` or `Model.sample_prior_predictive`.
    statistic : {"extremal_coefficient", "maximum"}
        The empirical extremal coefficient by distance (see `madogram`), or the quantiles over
        time of the largest value among the sites, in the data's units. The second involves all
        the sites at once, which a pairwise fit never sees.
    sites : list, optional
        The labels of the sites to use; by default all.
    month : int or list of int, optional
        Use only these calendar months.
    group : {"posterior_predictive", "prior_predictive"}
        Which draws to check.
    bins : int or list of float
        The number of classes of distance, or their edges.
    prob : float
        The probability of the pointwise predictive intervals.

    Returns
    -------
    xarray.Dataset
        `observed`, and the predictive median `estimate` with `lower` and `upper`, along
        `distance` or `probability`.

    Examples
    --------
    >>> idata = post.sample_posterior_predictive(100, random_seed=1)  # doctest: +SKIP
    >>> check = br.predictive_check(idata, "maximum", month=4)  # doctest: +SKIP
    >>> br.plot.predictive_check(check)  # doctest: +SKIP
    """
    check_choice("statistic", statistic, ("extremal_coefficient", "maximum"))
    check_choice("group", group, _GROUPS)
    check_probability("prob", prob)
    draws = _maxima_in(idata, group, _GROUPS[group])
    observed = as_maxima(_maxima_in(idata, "observed_data", _GROUPS[group]), apart=False)
    observed = in_months(observed, month).isel(site=site_indices(observed, sites))
    fields = draws.sel(time=observed["time"].values, site=observed["site"].values)
    stacked = fields.transpose(..., "time", "site").values.reshape(-1, *observed.shape)
    if len(stacked) * (1 - prob) < 2 - 1e-9:
        raise DataError(
            f"{len(stacked)} predictive draws are too few for an interval with prob={prob:g}. "
            f"Draw at least {int(np.ceil(2 / (1 - prob) - 1e-9))}, or lower prob."
        )
    if statistic == "maximum":
        values, coords, attrs = _maximum_quantiles(observed, stacked)
    else:
        values, coords, attrs = _extremal_coefficients(observed, stacked, bins)
    limits = np.quantile(values[1:], [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=0)
    columns = zip(("observed", "estimate", "lower", "upper"), (values[0], *limits), strict=True)
    dim = next(iter(coords))
    about = {"statistic": statistic, "group": group, "prob": prob, "n_draws": len(stacked)}
    return xr.Dataset(
        {name: (dim, column, attrs) for name, column in columns},
        coords,
        provenance(observed, month_list(month)) | about,
    )


def _maxima_in(idata: Any, group: str, maker: str) -> xr.DataArray:
    try:
        return idata[group]["maxima"]
    except (KeyError, TypeError, IndexError):
        held = list(idata) if isinstance(idata, Mapping) else []
        arrived = f"the groups {listing(held)}" if held else f"a {type(idata).__name__}"
        raise DataError(
            f"Expected 'maxima' in the group {group!r}, but got {arrived}. Pass what {maker} "
            "returns, and name its draws with group=."
        ) from None


def _with_gaps(observed: Array, fields: Array) -> Iterator[Array]:
    """The data, and then each field with the data's gaps."""
    yield observed
    for field in fields:
        yield np.where(np.isnan(observed), np.nan, field)


def _extremal_coefficients(
    observed: xr.DataArray, fields: Array, bins: Bins
) -> tuple[Array, dict[str, Any], dict[str, str]]:
    (first, second), months = chosen_pairs(observed), calendar_months(observed)
    records = _with_gaps(
        _shared(sign_of(observed) * without_flat_months(observed).values, fields), fields
    )
    _, distance, attrs = pair_coordinates(observed, first, second)["distance"]
    classes, means = DistanceClasses.of(distance, bins), []
    for nu, counts in (pair_madogram(values, months, first, second) for values in records):
        check_some_pair(counts)
        means.append(classes.means(nu))
    theta = to_extremal_coefficient(np.array(means))
    return theta, classes.coordinates(attrs), {"long_name": THETA}


def _maximum_quantiles(
    observed: xr.DataArray, fields: Array
) -> tuple[Array, dict[str, Any], dict[str, str]]:
    data = _shared(observed.values, fields)
    seen = ~np.isnan(data).all(axis=1)
    if seen.sum() < 5:
        raise DataError(
            f"These sites have values at only {seen.sum()} times, and at least 5 are needed. "
            "Choose more sites or months."
        )
    # No quantile beyond the largest or the smallest value.
    levels = [p for p in _PROBABILITIES if min(p, 1 - p) * seen.sum() >= 1 - 1e-9]
    extreme, name = (np.nanmax, "maximum") if sign_of(observed) > 0 else (np.nanmin, "minimum")
    quantiles = [
        np.quantile(extreme(values[seen], axis=1), levels) for values in _with_gaps(data, fields)
    ]
    attrs = {key: value for key, value in observed.attrs.items() if key == "units"}
    attrs["long_name"] = f"{name} over {observed.sizes['site']:,} sites"
    return np.array(quantiles), {"probability": levels}, attrs


def _shared(observed: Array, fields: Array) -> Array:
    """The data without the values that the model left out, and so cannot predict."""
    return np.where(np.isnan(fields).any(axis=0), np.nan, observed)
