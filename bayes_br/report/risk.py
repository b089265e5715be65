"""The report's section on risk: widespread events and the areal mean, in an ordinary year."""

from copy import copy
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import xarray as xr

from bayes_br import plot
from bayes_br.data.extremes import noun_for, sign_of
from bayes_br.data.layout import blocks_of_year
from bayes_br.data.times import Block
from bayes_br.dependence.risk.totals.result import Risk
from bayes_br.errors import ConvergenceError, DataError, quietly
from bayes_br.inference.frozen import spec_of
from bayes_br.inference.new_data.outlook import Outlook
from bayes_br.inference.new_data.periods import follows_month
from bayes_br.report.case import Case
from bayes_br.report.figures.checks import thinned
from bayes_br.report.figures.picture import Picture, picture
from bayes_br.report.tables import Cell, Table

_SHARES = {"any site": 0.0, "a tenth of them": 0.1, "a quarter of them": 0.25, "half of them": 0.5}
_FIELDS = 12_000
_OWN_SHAPES = (
    "Each site has a GEV shape of its own, and some of those tails are too heavy by chance. So "
    "these risks come out too high. Refit with --pooling shape, or Margins(pooling='shape')."
)


@dataclass(frozen=True)
class RiskSection:
    text: str
    table: Table | None = None
    pictures: list[Picture] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


def risk_section(case: Case) -> RiskSection:
    """From the posterior, with the covariates running as they did in the record's own years."""
    try:
        with quietly():
            return _section(case)
    except (DataError, ConvergenceError) as error:
        return RiskSection(f"The risks could not be worked out. {error}")


def _section(case: Case) -> RiskSection:
    posterior, spec = copy(case.posterior), spec_of(case.posterior.model)
    posterior.auto_backtest = False  # The section has a fuller one.
    maxima, sign = thinned(spec.maxima), sign_of(spec.maxima)
    if posterior.margins is not None:
        fitted = posterior.margins.params["scale"].notnull()
        fitted = fitted.all([dim for dim in fitted.dims if dim != "site"])
        maxima = maxima.isel(site=fitted.sel(site=maxima["site"]).values)
    seasonal = set(blocks_of_year(maxima))
    unknown = [
        n for n in spec.all_covariates if not (n in seasonal or follows_month(spec.times, n))
    ]
    ask = partial(posterior.risk, sites=maxima["site"].values, size=_FIELDS, progressbar=False)
    ask = partial(ask, at=dict.fromkeys(unknown, Outlook()))

    yearly = (sign * maxima).groupby("year").max().dropna("site", how="all")
    levels = yearly.quantile(0.9, "year", method="weibull").reindex_like(maxima["site"]).values
    shares = ask(lambda fields: (sign * fields > levels).mean("site"), total="max")
    noun, n_sites = Block.of(maxima).noun, maxima.sizes["site"]
    text = (
        f"How likely is it{' in a year' * (noun != 'year')} that sites pass their 10-year level "
        f"in the same {noun}? That level is the one that each of {n_sites:,} "
        "sites passed in a tenth of the years on record. Trust these answers only as far as the "
        "back-test below bears the model out."
    )
    if (marginal := spec.marginal) is None:
        return RiskSection(text, _share_table(shares, n_sites))

    def mean(fields: xr.DataArray) -> xr.DataArray:
        about = {"long_name": "areal mean", "units": maxima.attrs.get("units", "1")}
        return fields.mean("site").assign_attrs(about)

    curve = partial(plot.loss_curve, ask(mean, total="max" if sign > 0 else "min"))
    caption = (
        f"The mean of the sites' {noun_for(maxima)} in the year's most extreme block. The record's "
        "own years should follow the curve, though the last few may stray from its band."
    )
    pictures = [picture("The areal mean", caption, curve)]
    return RiskSection(
        text, _share_table(shares, n_sites), pictures, [_OWN_SHAPES] * marginal.has_own_shapes
    )


def _share_table(shares: Risk, n_sites: int) -> Table:
    table = Table(["Sites that pass together", "Chance in a year", "Years on record"])
    for name, share in _SHARES.items():
        if 0 < share * n_sites <= 1:  # the same as any site
            continue
        level = max(share - 1e-6, 0)
        estimate, lower, upper, _ = map(float, shares.exceedance(level).values())
        seen = "\N{EN DASH}"
        if shares.record is not None:
            seen = f"{int((shares.record > level).sum())} of {shares.record.size}"
        table.add(name, Cell(_percent(estimate), f"{_percent(lower)} to {_percent(upper)}"), seen)
    return table


def _percent(chance: float) -> str:
    if np.isnan(chance):
        return "\N{EN DASH}"
    return "under 0.01%" if chance < 1e-4 else f"{float(f'{100 * chance:.2g}'):g}%"
