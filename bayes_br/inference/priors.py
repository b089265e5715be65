"""Priors as data: they print, compare and save without PyMC."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_br.errors import DataError, listing

Numbers = float | tuple[float, ...]


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A PyMC distribution by name, with its parameters as numbers.

    Unlike a PyMC variable it can be printed in a table and saved with a result.

    Parameters
    ----------
    distribution
        The name of a continuous, univariate distribution of PyMC, such as "Normal".
    **parameters
        Its keywords, each a number or a list of numbers.

    Examples
    --------
    >>> br.Prior("LogNormal", mu=5, sigma=0.5)
    LogNormal(mu=5, sigma=0.5)
    """

    distribution: str
    _parameters: dict[str, Numbers]

    def __init__(self, distribution: str, **parameters: Any) -> None:
        if not isinstance(distribution, str) or not distribution.isidentifier():
            raise DataError(
                "A prior takes the name of a PyMC distribution, as in "
                f"Prior('Normal', mu=0, sigma=1), not {distribution!r}."
            )
        frozen = {name: _frozen(name, value) for name, value in parameters.items()}
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "_parameters", frozen)

    @property
    def parameters(self) -> dict[str, Numbers]:
        """The distribution's keywords."""
        return dict(self._parameters)

    def __hash__(self) -> int:
        return hash((self.distribution, frozenset(self._parameters.items())))

    def __repr__(self) -> str:
        shown = (
            f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={list(value)}"
            for name, value in self._parameters.items()
        )
        return f"{self.distribution}({', '.join(shown)})"


class Priors(Mapping[str, Prior]):
    """The priors of a model: a mapping from name to `Prior`, which prints as a table.

    Examples
    --------
    >>> fields = br.BrownResnick(2, 1).simulate([[0, 0], [1, 0], [0, 3]], 50, random_seed=1)
    >>> br.Model(fields, br.BrownResnick()).priors["smoothness"]
    Uniform(lower=0, upper=2)
    """

    def __init__(self, entries: Mapping[str, tuple[Prior, str]]) -> None:
        self._entries = dict(entries)

    def to_frame(self) -> pd.DataFrame:
        """Each `prior` as text, and its `meaning`, by name."""
        rows = [(name, repr(prior), meaning) for name, (prior, meaning) in self._entries.items()]
        return pd.DataFrame(rows, columns=["name", "prior", "meaning"]).set_index("name")

    def __getitem__(self, name: str) -> Prior:
        return self._entries[name][0]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        rows = [("name", "prior", "meaning"), *self.to_frame().itertuples()]
        first, second = (max(len(row[k]) for row in rows) for k in (0, 1))
        return "\n".join(f"{a:{first}}  {b:{second}}  {c}".rstrip() for a, b, c in rows)

    def _repr_html_(self) -> str:
        return self.to_frame().to_html()


def with_overrides(priors: Priors, overrides: Mapping[str, Prior] | None) -> Priors:
    """A copy in which the user's priors replace some."""
    if overrides is None:
        return priors
    if not isinstance(overrides, Mapping):
        raise DataError(f"priors must be a dict from name to br.Prior, not {overrides!r}.")
    if unknown := [name for name in overrides if name not in priors]:
        raise DataError(
            f"This model has no prior called {listing(map(repr, unknown))}. "
            f"Its priors are: {', '.join(priors)}."
        )
    entries = dict(priors._entries)
    for name, prior in overrides.items():
        if not isinstance(prior, Prior):
            raise DataError(
                f"The prior for {name} must be a br.Prior, such as br.Prior('Normal', mu=0, "
                f"sigma=1), not {prior!r}. For anything else, write the model in PyMC."
            )
        entries[name] = prior, entries[name][1]
    return Priors(entries)


def priors_to_dict(priors: Priors) -> dict[str, Any]:
    """The priors as plain values, for saving."""
    return {name: {"distribution": p.distribution, **p.parameters} for name, p in priors.items()}


def priors_from_dict(saved: Mapping[str, Any]) -> Priors:
    """The inverse of `priors_to_dict`. The meanings are not saved."""
    return Priors({name: (Prior(**prior), "") for name, prior in saved.items()})


def _frozen(name: str, value: Any) -> Numbers:
    try:
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        numbers = np.asarray(np.nan)
    if numbers.ndim > 1 or np.isnan(numbers).any():
        raise DataError(f"A prior's {name} must be a number or a list of them, not {value!r}.")
    return tuple(numbers.tolist()) if numbers.ndim else float(numbers)
