"""What the user asks of a read, and the line that tells them what it understood."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import xarray as xr

from bayes_br.data.spacing import extent_in_words
from bayes_br.errors import DataError, Remedy, listing
from bayes_br.io.stations.site_tables import listed_sites, loose_label
from bayes_br.io.tables.cells import TableOptions


@dataclass(frozen=True)
class Request:
    """What to read. Each step of the read adds what it settles to `found`, under a topic."""

    options: TableOptions
    variable: str | None = None
    sites: Any = None
    is_maxima: bool = False
    block: str | None = None
    start_month: int | None = None
    stamp: str | None = None
    found: dict[str, list] = field(default_factory=lambda: defaultdict(list))

    @cached_property
    def _listed(self) -> set[str]:
        return set() if self.sites is None else listed_sites(self.sites, self.options)

    def lists(self, labels: Iterable[str]) -> bool:
        """Whether the user's table of sites has every one of these labels."""
        return all(loose_label(label) in self._listed for label in labels)

    def accounted(self, array: xr.DataArray) -> xr.DataArray:
        """The array with what was found as one line, in `attrs["read_as"]`."""
        said = {topic: listing(dict.fromkeys(items)) for topic, items in self.found.items()}
        said["missing codes"] = listing(
            f"{code:g}" for code in sorted({*self.found["missing codes"]})
        )
        parts = [f"{t} from {said[t]}" for t in ("time", "sites", "values") if said.get(t)]
        parts += [f"{t}: {said.get(t) or 'none'}" for t in ("missing codes", "left out")]
        return array.assign_attrs(read_as="; ".join([extent_in_words(array), *parts]))


def choose_variable(
    source: object, held: Iterable[str], asked: str | None, *more: Any
) -> DataError:
    """The refusal of a source that holds several variables, or not the one that was asked for."""
    found = f"{source} holds {listing(held, 20)}" + (f", but not {asked!r}" if asked else "")
    return DataError(f"{found}. Choose one with ", Remedy("variable"), ".", *more)
