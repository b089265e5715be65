"""Where and when a question is asked: `sites=` and the covariates, parsed and checked once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.inference.intervals import Estimates
from bayes_br.inference.new_data.periods import Periods, given_covariates
from bayes_br.inference.new_data.places import Places
from bayes_br.kernels.compile import Indices

__all__ = ["NewData", "Periods", "Places", "as_answer", "coordinate", "given_covariates"]

# Margins by month hold the coefficients of every month, however few are asked for.
_MONTHS = 12


@dataclass(frozen=True, eq=False)
class NewData:
    """Places and periods, for a model that was fitted to `maxima`."""

    maxima: xr.DataArray
    places: Places
    periods: Periods

    @classmethod
    def at_sites(cls, maxima: xr.DataArray, blocks: pd.DataFrame) -> Self:
        """The data's own sites, with a period for each row of covariates."""
        return cls(maxima, Places.of_sites(maxima), Periods.of_table(blocks))

    @property
    def width(self) -> int:
        """About how many numbers one draw of a margin takes here."""
        return max(len(self.periods.blocks), _MONTHS) * len(self.places)

    def at_places(self, chosen: slice | Indices) -> Self:
        return replace(self, places=self.places.take(chosen))

    def labelled(
        self,
        found: Estimates,
        leading: Mapping[str, xr.Variable],
        about: Mapping[str, Any],
        attrs: Mapping[str, Any],
        *,
        by_site: bool = False,
        **further: Any,
    ) -> xr.Dataset:
        """An answer, from arrays along the `leading` coordinates, the periods and then any sites.

        `about` holds the quantity's `long_name` and `units`, and `attrs` how it was estimated.
        """
        coords = {**leading, **self.periods.coords}
        sizes = {name: value.size for name, value in coords.items() if value.dims == (name,)}
        if by_site:
            sizes["site"] = len(self.places)
            coords = self.places.along_site | coords
        return as_answer(found, sizes, coords, about, {**attrs, **self.attrs}, **further)

    @property
    def attrs(self) -> dict[str, Any]:
        """What every answer says of its data and its periods."""
        return {**self.periods.attrs, "simulated": int(self.maxima.attrs.get("simulated", 0))}


def as_answer(
    found: Estimates,
    sizes: Mapping[str, int],
    coords: Mapping[str, Any],
    about: Mapping[str, Any],
    attrs: Mapping[str, Any],
    **further: Any,
) -> xr.Dataset:
    """The Dataset that every question returns."""
    parts = {"estimate": found.estimate, "lower": found.lower, "upper": found.upper, **further}
    dims, shape = tuple(sizes), tuple(sizes.values())
    variables = {name: (dims, part.reshape(shape), about) for name, part in parts.items()}
    return xr.Dataset(variables, coords, {**about, **attrs})


def coordinate(name: str, values: Any, units: str | None) -> dict[str, xr.Variable]:
    """A list as a dimension of an answer, or a number as a label on it."""
    dims = (name,) if np.ndim(values) else ()
    return {name: xr.Variable(dims, np.asarray(values), {} if units is None else {"units": units})}
