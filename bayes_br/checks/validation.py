"""The fitted extremal coefficient against the empirical one, at sites that the fit never saw."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.checks.covariates import grouping, is_continuous, typical
from bayes_br.checks.madogram import madogram
from bayes_br.checks.pairs import BOX_QUANTILES, THETA, Bins, DistanceClasses, box_quantiles
from bayes_br.checks.ranks import to_extremal_coefficient, to_madogram
from bayes_br.data.extremes import noun_for
from bayes_br.data.layout import as_maxima, time_table
from bayes_br.data.selections import Months, in_months
from bayes_br.dependence import questions
from bayes_br.dependence.result import Result, dependence_of
from bayes_br.errors import DataError, check_probability
from bayes_br.kernels.compile import Array

LIMITS = ("estimate", "lower", "upper")

_SLICES = 4


def validate(
    result: Result,
    maxima: Any,
    *,
    by: str | None = "auto",
    month: Months = None,
    bins: Bins = 10,
    covariates: Any = None,
    phase_threshold: float = 0.5,
    prob: float = 0.9,
) -> xr.Dataset:
    """Set the fitted extremal coefficient against the empirical one at held-out sites.

    Pairs are classed by their distance |A h| in the transformed space, where the fitted model is
    the same in every direction. The model is evaluated at the mean distance of each class, and
    averaged over the months and covariates of each group, as the madogram averages the data.
    Its limits are averaged too, which errs on the wide side. They show the uncertainty of the
    model alone: the empirical values have sampling error of their own.

    Parameters
    ----------
    result : Fit, Bootstrap or Posterior
        A fitted dependence model.
    maxima : xarray.DataArray
        The maxima at other sites, as from `split_sites`. Covariates that they lack are taken
        from the model, by date, and so is the projection.
    by : str or None
        How to group the times, as in `madogram`. "auto" is "phase" where `enso` is known.
    month : int or list of int, optional
        Use only these calendar months.
    bins : int or list of float
        The number of classes of distance, or their edges.
    covariates : dict, optional
        Series aligned by date, for times that the model does not have.
    phase_threshold : float
        El Niño is `enso` at or above this, in degrees C, and La Niña at or below its negative.
    prob : float
        The probability of the model's intervals.

    Returns
    -------
    xarray.Dataset
        By group and `distance`: the model's `estimate`, `lower` and `upper`; `empirical`, from
        the mean madogram of `n_pairs` pairs; and `empirical_quantiles` over those pairs.

    Examples
    --------
    >>> maxima = br.example_maxima("prod", region=4).isel(site=slice(40))  # simulated
    >>> calibration, held_out = br.split_sites(maxima, random_seed=1)
    >>> fit = br.Model(calibration, br.BrownResnick(), margins="ranks").fit()
    >>> br.validate(fit, held_out, month=[3, 4], bins=4).empirical.dims
    ('phase', 'distance')
    """
    if dependence_of(result)[0].has_single_events:
        raise DataError("validate is for block maxima. Check single events with br.backtest.")
    check_probability("prob", prob)
    fitted, names = result.model.maxima, list(result.model.covariate_names)
    if by == "auto":
        by = "phase" if "enso" in fitted.coords or "enso" in getattr(maxima, "coords", ()) else None
    if by is not None and not isinstance(by, str):
        raise DataError(f"by must be one name, such as 'phase' or 'month', or None, not {by!r}.")
    wanted = [*names, by] if by else [*names]
    if by == "phase":
        wanted.append("enso")
    maxima = in_months(_like_fitted(maxima, fitted, wanted, covariates), month)
    pairs = madogram(maxima, by=by, month=month, phase_threshold=phase_threshold)
    table = time_table(maxima)[names].reset_index(drop=True)
    distance = np.ravel(
        result.effective_distance(pairs["dx"].values, pairs["dy"].values, **typical(table))
    )
    classes = DistanceClasses.of(distance, bins)

    codes = grouping(maxima, by, phase_threshold).codes if by else np.zeros(len(table))
    nu = pairs["madogram"].values.reshape(-1, len(distance))
    groups = [table[codes == code] for code in range(len(nu))]
    model = np.array([_mean_coefficient(result, classes.centre, rows, prob) for rows in groups])
    quantiles = [
        [box_quantiles(theta[members]) for members in classes.members]
        for theta in to_extremal_coefficient(nu)
    ]
    dims, about = (by or "group", "distance"), {"long_name": THETA}
    variables = {
        **{name: (dims, model[:, index], about) for index, name in enumerate(LIMITS)},
        "empirical": (dims, to_extremal_coefficient(classes.means(nu)), about),
        "empirical_quantiles": ((*dims, "quantile"), quantiles, about),
        "n_pairs": (dims, classes.counts(nu)),
    }
    axis = pairs["distance"].attrs | {"long_name": "distance in the transformed space"}
    coords = classes.coordinates(axis) | {"quantile": list(BOX_QUANTILES)}
    n_held_out = int((~np.isin(maxima["site"].values, fitted["site"].values)).sum())
    attrs = {"prob": prob, "n_sites": maxima.sizes["site"], "n_held_out": n_held_out}
    check = xr.Dataset(variables, coords, pairs.attrs | attrs)
    return check.assign_coords({by: pairs[by]}) if by else check.squeeze("group")


def _like_fitted(
    maxima: Any, fitted: xr.DataArray, names: list[str], covariates: Any
) -> xr.DataArray:
    """The maxima in the model's projection, with the covariates that only the model has."""
    crs = fitted["x"].attrs.get("crs")
    maxima = as_maxima(maxima, covariates=covariates, apart=False)
    if maxima["x"].attrs.get("crs", crs) != crs:
        if crs is None or "lon" not in maxima.coords:
            raise DataError(
                "The held-out sites are not in the model's own x and y, so their distances "
                "cannot be compared. Give them x and y in the same system."
            )
        maxima = as_maxima(maxima, crs=crs, apart=False)
    if maxima.attrs["block"] != fitted.attrs["block"]:
        raise DataError(
            f"The model is of maxima by {fitted.attrs['block']}, but these are by "
            f"{maxima.attrs['block']}. Give maxima of the same blocks."
        )
    if noun_for(maxima) != noun_for(fitted):
        raise DataError(
            f"The model is of {noun_for(fitted)}, but these are {noun_for(maxima)}. Make both "
            "arrays with block_maxima, or both with block_minima."
        )
    lacking = [name for name in names if name not in maxima.coords and name in fitted.coords]
    borrowed = {name: fitted[name].assign_attrs(block=fitted.attrs["block"]) for name in lacking}
    return as_maxima(maxima, covariates=borrowed, apart=False) if borrowed else maxima


def _mean_coefficient(result: Result, distance: Array, table: pd.DataFrame, prob: float) -> Array:
    """The model's estimate and limits, averaged over these times on the madogram's scale.

    A continuous covariate is stood for by the means of a few equal slices of its values, so that
    one question to the result covers all the times.
    """
    settings, cells = {}, []
    for name, column in table.items():
        if is_continuous(column):
            slices = (column.rank(method="first") - 1) * _SLICES // len(column)
            column = column.groupby(slices).transform("mean")
        levels, index = np.unique(column.to_numpy(), return_inverse=True)
        settings[str(name)] = levels.tolist()
        cells.append(index)
    theta = questions.madogram_coefficient(
        *dependence_of(result), distance=distance, direction=None, prob=prob, given=settings
    )
    limits = np.array([theta[name].transpose("distance", *settings).values for name in LIMITS])
    nu = to_madogram(limits)
    return to_extremal_coefficient(nu[:, :, *cells].mean(axis=-1) if cells else nu)
