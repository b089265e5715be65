"""`areas=`: groups of places, in each of which an event must happen."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_br.data.sites import site_labels
from bayes_br.errors import DataError, Remedy, listing, warn
from bayes_br.inference.new_data import Places
from bayes_br.kernels.compile import Indices


def areas_of(places: Places, areas: Any) -> dict[Any, Indices]:
    """The places of each area, from a column of names or from a dict of labels or masks."""
    if areas is None:
        return {"all": np.arange(len(places))}
    if isinstance(areas, Mapping):
        found = {name: _members(places, name, members) for name, members in areas.items()}
    else:
        found = _by_name(places.by_place(areas, "areas"))
    if (empty := [name for name, members in found.items() if not len(members)]) or not found:
        raise DataError(
            f"No place lies in {listing(empty) or 'any area'}. Add places there to ",
            *(Remedy("sites"), ", or correct ", Remedy("areas"), "."),
        )
    return found


def _by_name(column: pd.Series) -> dict[Any, Indices]:
    names = getattr(column.dtype, "categories", column.dropna().unique())
    names = [name for name in names if str(name).strip()]
    spellings: dict[str, Any] = {}
    for name in names:
        first = spellings.setdefault("".join(str(name).casefold().split()), name)
        if first is not name:
            raise DataError(
                f"The areas {first!r} and {name!r} differ only in capitals or spaces, and as two "
                "areas they would make the event rarer. Spell them alike, or if they are two, give "
                "them names that differ more."
            )
    if names and (blank := ~column.isin(names)).any():
        warn(
            f"{blank.sum():,} of the {len(column):,} places have no area, and are left out: "
            f"{listing(column.index[blank])}. Give them one, or take them out of ",
            Remedy("sites"),
            ".",
        )
    return {name: np.flatnonzero(column.isin([name])) for name in names}


def _members(places: Places, name: Any, members: Any) -> Indices:
    if np.asarray(members).dtype.kind == "b":
        return np.flatnonzero(places.by_place(members, "areas").isin([True]))
    labels = site_labels(np.ravel(sorted(members) if isinstance(members, set) else members))
    found = pd.Index(site_labels(places.table.index)).get_indexer_for(labels)
    if (found < 0).any():
        raise DataError(
            f"The area {name} names {listing(labels[found < 0])}, which the places do not "
            "include. Add them to ",
            Remedy("sites"),
            ", or take them out of the area.",
        )
    return np.unique(found)
