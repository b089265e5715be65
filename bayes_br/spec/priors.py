"""Priors as data: they print, compare and save without PyMC."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_br.errors import DataError, listing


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
    parameters: tuple[tuple[str, float | tuple[float, ...]], ...]

    def __init__(self, distribution: str, **parameters: Any) -> None:
        if not isinstance(distribution, str) or not distribution.isidentifier():
            raise DataError(
                "A prior takes the name of a PyMC distribution, as in "
                f"Prior('Normal', mu=0, sigma=1), not {distribution!r}."
            )
        frozen = tuple((name, _frozen(name, value)) for name, value in parameters.items())
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "parameters", frozen)

    def __repr__(self) -> str:
        shown = (
            f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={list(value)}"
            for name, value in self.parameters
        )
        return f"{self.distribution}({', '.join(shown)})"

    def to_dict(self) -> dict[str, Any]:
        return {"distribution": self.distribution, **dict(self.parameters)}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Prior":
        return cls(**saved)


class Priors(Mapping[str, Prior]):
    """The priors of a model by name, each with a few words on what it is for."""

    def __init__(
        self, priors: Mapping[str, Prior], meanings: Mapping[str, str] | None = None
    ) -> None:
        self._priors = dict(priors)
        self._meanings = dict(meanings or {})

    @classmethod
    def described(cls, entries: Mapping[str, tuple[Prior, str]]) -> "Priors":
        """From each name's prior and meaning."""
        meanings = {name: meaning for name, (_, meaning) in entries.items()}
        return cls({name: prior for name, (prior, _) in entries.items()}, meanings)

    def __getitem__(self, name: str) -> Prior:
        return self._priors[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)

    def updated(self, overrides: Mapping[str, Prior] | None) -> "Priors":
        """A copy in which some priors are replaced."""
        if overrides is None:
            return self
        if not isinstance(overrides, Mapping):
            raise DataError(f"priors must be a dict from name to br.Prior, not {overrides!r}.")
        unknown = [name for name in overrides if name not in self]
        if unknown:
            raise DataError(
                f"This model has no prior called {listing(map(repr, unknown))}. "
                f"Its priors are: {', '.join(self)}."
            )
        for name, prior in overrides.items():
            if not isinstance(prior, Prior):
                raise DataError(
                    f"The prior for {name} must be a br.Prior, such as br.Prior('Normal', mu=0, "
                    f"sigma=1), not {prior!r}. For anything else, write the model in PyMC."
                )
        return Priors({**self._priors, **overrides}, self._meanings)

    def extended(self, name: str, prior: Prior, meaning: str) -> "Priors":
        """A copy with one more prior."""
        return Priors({**self._priors, name: prior}, {**self._meanings, name: meaning})

    def to_frame(self) -> pd.DataFrame:
        rows = [(name, repr(prior), self._meanings.get(name, "")) for name, prior in self.items()]
        return pd.DataFrame(rows, columns=["name", "prior", "meaning"]).set_index("name")

    def to_dict(self) -> dict[str, Any]:
        return {name: prior.to_dict() for name, prior in self.items()}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Priors":
        return cls({name: Prior.from_dict(prior) for name, prior in saved.items()})

    def __repr__(self) -> str:
        rows = [("name", "prior", "meaning"), *self.to_frame().itertuples()]
        first, second = (max(len(row[k]) for row in rows) for k in (0, 1))
        return "\n".join(f"{a:{first}}  {b:{second}}  {c}".rstrip() for a, b, c in rows)

    def _repr_html_(self) -> str:
        return self.to_frame().to_html()


def _frozen(name: str, value: Any) -> float | tuple[float, ...]:
    try:
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        numbers = np.asarray(np.nan)
    if numbers.ndim > 1 or np.isnan(numbers).any():
        raise DataError(f"A prior's {name} must be a number or a list of them, not {value!r}.")
    return tuple(numbers.tolist()) if numbers.ndim else float(numbers)
