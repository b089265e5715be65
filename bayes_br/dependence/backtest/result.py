"""The outcome of a back-test, of one model or of several."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_br.data.times import Block
from bayes_br.dependence.backtest.counts import Counts
from bayes_br.dependence.backtest.verdict import REJECTED, remedy, verdict
from bayes_br.inference.display import Card, Displayed


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Displayed):
    """The outcome of `backtest`. For several models, its properties are Series by name.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each `season`, `share` of the sites and `level`, and for several each `model`. It
        has the `observed` and the `expected` number of blocks, the 90% band from `lower` to
        `upper`, whether that is a `miss`, and the `departure` in standard deviations. `attrs` has
        the settings.
    summary : pandas.DataFrame
        A row for each model, with its `misses`, `pvalue`, `score`, `verdict` and any `remedy`.
        `score_se` is the score's standard error by years. `delta` is its excess over the best
        score, and `delta_se` the standard error of that, which is much smaller.

    Examples
    --------
    >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
    >>> fit = br.Model(fields, br.BrownResnick()).fit()
    >>> br.backtest({"mine": fit}, progressbar=False).pvalue.index.tolist()
    ['mine']
    """

    table: pd.DataFrame
    summary: pd.DataFrame

    @property
    def pvalue(self) -> Any:
        """For all counts together. At 0.1 or less, the model fails."""
        return self._column("pvalue")

    @property
    def score(self) -> Any:
        """The ranked probability score of the share of sites that pass. Lower is better."""
        return self._column("score")

    @property
    def verdict(self) -> Any:
        """What is wrong, if anything, in a sentence."""
        return self._column("verdict")

    def _column(self, name: str) -> Any:
        return self.summary[name] if "model" in self.table else self.summary[name].tolist()[0]

    def __card__(self) -> Card:
        about, is_single = self.table.attrs, "model" not in self.table
        sample = f"{about['sites']} of the " * (about["sites"] < about["all_sites"])
        years = "those that were fitted, which flatters a model"
        facts = {
            "data": f"{'simulated, at ' * about['simulated']}{sample}{about['all_sites']:,} sites",
            "years": f"held out, in {about['folds']} folds" if about["folds"] else years,
            "records": f"{about['n']} from the model, seed {about['random_seed']}",
        }
        notes = [
            f"{'' if is_single else f'{name}: '}{row['verdict']} {row['remedy']}".strip()
            for name, row in self.summary.iterrows()
        ]
        table = self.summary.drop(columns=["verdict", "remedy"])
        if is_single:
            facts["score"] = (
                f"{self.score:.4g}, with a standard error of {table['score_se'].item():.2g}"
            )
            table = self.table.set_index(["season", "share", "level"]).drop(columns="departure")
        scale = "on ranks" if about["scale"] == "ranks" else "in the data's units"
        return Card(f"Back-test {scale}", facts, table, notes)


def outcome(counts: Mapping[Any, Counts], **settings: Any) -> Backtest:
    """From each model's counts. A single model has the name None."""
    tables = {name: one.table for name, one in counts.items()}
    table = tables.get(None)
    if table is None:
        table = pd.concat(tables.values(), ignore_index=True)
        table.insert(0, "model", [name for name, one in tables.items() for _ in one.index])
    first = next(iter(counts.values()))
    maxima = first.record.spec.maxima
    table.attrs = settings | {"n": len(first.simulated), "sites": len(first.record.sites)}
    table.attrs |= {"all_sites": maxima.sizes["site"], "blocks": Block.of(maxima).plural}
    table.attrs["simulated"] = int(maxima.attrs.get("simulated", 0))
    by_year = pd.concat([one.scores for one in counts.values()], axis=1).fillna(0).to_numpy()
    excess = by_year - by_year[:, [by_year.sum(axis=0).argmin()]]
    summary = {
        "misses": [one["miss"].sum() for one in tables.values()],
        "pvalue": [one.pvalue for one in counts.values()],
    }
    for name, parts in {"score": by_year, "delta": excess}.items():
        error = np.sqrt(len(parts)) * parts.std(axis=0, ddof=1)
        summary |= {name: parts.sum(axis=0), f"{name}_se": error}
    summary["verdict"] = list(map(verdict, counts.values()))
    summary["remedy"] = [remedy(c) if c.pvalue <= REJECTED else "" for c in counts.values()]
    return Backtest(
        table, pd.DataFrame(summary, pd.Index(list(counts), name="model", tupleize_cols=False))
    )
