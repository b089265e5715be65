"""Every combination of the covariate values that a question gives."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.layout import blocks_of_year
from bayes_br.data.selections import coordinates_along
from bayes_br.data.times import Block
from bayes_br.errors import DataError, listing


class CovariateGrid:
    """A table with a row for each combination. A list becomes a dimension; a number does not.

    `month` and `day_of_year` may be left out, and then take those of the data. Values for
    covariates that the answer does not need are accepted, so that one question suits many models.
    """

    def __init__(
        self, maxima: xr.DataArray, needed: Sequence[str], given: Mapping[str, Any]
    ) -> None:
        known = coordinates_along(maxima, "time")
        if unknown := [name for name in given if name not in known]:
            raise DataError(
                f"{listing(unknown)} is not a covariate of this model. "
                f"Its covariates are: {listing(known, 12)}."
            )
        given = dict(given)
        if "month" in needed and "month" not in given:
            given["month"] = np.unique(maxima["month"])
        if "day_of_year" in needed and "day_of_year" not in given and Block.of(maxima).days:
            given["day_of_year"] = blocks_of_year(maxima)["day_of_year"].to_numpy()
        if absent := [name for name in needed if name not in given]:
            example = maxima[absent[0]].values[0].item()
            raise DataError(
                f"The answer depends on {listing(absent)}. Give a value or a list for each, "
                f"as in {absent[0]}={example!r}."
            )
        self.coords = {name: _coordinate(maxima[name], value) for name, value in given.items()}
        self.dims = tuple(name for name, values in self.coords.items() if values.ndim)
        self.shape = tuple(self.coords[name].size for name in self.dims)
        rows = itertools.product(*(np.atleast_1d(c.values) for c in self.coords.values()))
        self.table = pd.DataFrame(list(rows), columns=list(self.coords))


def _coordinate(observed: xr.DataArray, value: Any) -> xr.Variable:
    name, values = observed.name, np.asarray(value)
    if observed.dtype.kind in "fiub":
        valid = values.dtype.kind in "fiub" and bool(np.isfinite(values).all())
        expected = "a finite number, or a list of them"
        if name == "month":
            valid = valid and bool(np.all((values >= 0.5) & (values <= 12.5)))
            expected = "a number from 1 to 12, or a list of them"
    else:
        valid = bool(np.isin(values.astype(str), observed.values).all())
        expected = f"one or more of {listing(np.unique(observed), 12)}"
    if not valid or values.ndim > 1 or not values.size:
        raise DataError(f"{name} must be {expected}, not {value!r}.")
    return xr.Variable((name,) if values.ndim else (), values, observed.attrs)
