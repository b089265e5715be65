"""A fitted model with joint draws of its parameters, and the one way to ask it a question."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from bayes_br.errors import check_probability
from bayes_br.inference.intervals import (
    COMMONER,
    ESTIMATE,
    FIRST_DRAW,
    Estimates,
    Percentile,
    Rule,
    Transform,
)
from bayes_br.inference.new_data import NewData, Places
from bayes_br.kernels.compile import Array, Indices
from bayes_br.parallel import Workers, run_tasks

VALUES_AT_ONCE = 2_000_000


class Members(Protocol):
    """The margins, or the copula, under each row of an ensemble."""

    def at(self, data: NewData, rows: Indices) -> Any:
        """A `Margin` or a `FittedCopula` at the new data, with a first axis for these rows."""


class MarginMembers(Members, Protocol):
    def suited(self, rule: Percentile, places: Places) -> Percentile:
        """The rule, told what it needs to know of how these draws were made."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A quantity under each row of an ensemble, its rule for intervals, and how it was made."""

    values: Array
    rule: Rule
    about: Mapping[str, str]

    def estimates(self, prob: float, back: Transform = np.asarray) -> Estimates:
        """`back` takes the values to the scale that users see."""
        check_probability("prob", prob)
        return self.rule(self.values, prob, back)

    def of_levels(self, at_commoner_rates: Callable[[], Array]) -> "Evaluation":
        """For return levels, whose rule may need them at the `COMMONER` rates too."""
        if not (isinstance(self.rule, Percentile) and self.rule.allows_for_bias):
            return self
        commoner = at_commoner_rates().reshape(-1, len(COMMONER), *self.values.shape[1:])
        return replace(self, rule=replace(self.rule, commoner=commoner))

    def attrs(self, prob: float) -> dict[str, Any]:
        """What an answer says of how it was made."""
        return {"prob": prob, **self.about, "interval": self.rule.name}


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The estimate of a model's parameters, and joint draws that show how far it may be off.

    It has `size` rows: the estimate, the centre of the draws, and the draws, any first few of which
    are a fair sample. Row i of the `margins` belongs with row i of the `copula`. An ensemble of the
    margins alone has no copula, and the other way round. `method` and `details` say what made the
    draws, and go into the `attrs` of every answer.
    """

    method: str
    rule: Rule
    size: int
    margins: MarginMembers | None = None
    copula: Members | None = None
    details: Mapping[str, str] = field(default_factory=dict)

    def evaluate(
        self,
        function: Callable[[Any, Any], Array],
        data: NewData,
        *,
        draws: int | None = None,
        width: int | None = None,
        workers: Workers | None = None,
    ) -> Evaluation:
        """`function(margin, copula)` at new data, under the estimate and under each draw.

        The function takes several rows at once, and returns an array with a first axis for them.
        A costly one may use only the first `draws`. `width` is how many numbers it holds for a row.
        With `workers` the rows are shared among them, and the function must then be picklable.
        """
        rows = np.arange(self.size if draws is None else min(self.size, FIRST_DRAW + draws))
        step = max(1, VALUES_AT_ONCE // (width or data.width))
        some = [rows[k : k + step] for k in range(0, len(rows), step)]
        if workers is None:
            parts = [function(*self.at(data, part)) for part in some]
        else:
            self.at(data, rows[-1:])  # This runs any jackknife, which each worker would repeat.
            parts = run_tasks(_apply, (self, function, data), some, workers, "Draws")
        rule = self.rule
        if self.margins is not None and isinstance(rule, Percentile) and len(rows) > FIRST_DRAW:
            rule = self.margins.suited(rule, data.places)
        return Evaluation(np.concatenate(parts), rule, {"method": self.method, **self.details})

    def at(self, data: NewData, rows: Any = (ESTIMATE,)) -> tuple[Any, Any]:
        """The margin and the copula under some rows, by default the estimate's alone."""
        parts = self.margins, self.copula
        margin, copula = (None if p is None else p.at(data, np.asarray(rows)) for p in parts)
        return margin, copula

    def without_bias(self) -> "Ensemble":
        """With plain percentiles, for a question that the noise of the draws does not shift."""
        if isinstance(self.rule, Percentile):
            return replace(self, rule=replace(self.rule, allows_for_bias=False))
        return self


def _apply(shared: tuple[Ensemble, Callable[[Any, Any], Array], NewData], rows: Indices) -> Array:
    ensemble, function, data = shared
    return function(*ensemble.at(data, rows))


def chains_mixed(n_draws: int) -> Indices:
    """A fixed order for a sampler's draws, in which any first few come from all over its chains."""
    return np.random.default_rng(0).permutation(n_draws)
