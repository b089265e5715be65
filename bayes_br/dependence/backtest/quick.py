"""The back-test that comes with a result's first risk question, at a cost that has a limit."""

import numpy as np

from bayes_br.dependence.backtest.counts import Counts
from bayes_br.dependence.backtest.records import Record, some_sites
from bayes_br.dependence.backtest.verdict import remedy, verdict
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import DataError, Message, Remedy, warn
from bayes_br.inference.ensemble import Ensemble
from bayes_br.kernels.compile import Array
from bayes_br.parallel import generator_for, single_threaded_blas

_MOST_SITES, _RECORDS, _AT_ONCE = 50, 199, 20
_FEWEST_DISTINCT = 10
# A record with more times than this, such as a daily one, is tested at half as many sites.
_LONG = 5000
# The p-value at which a model clearly fails.
_CLEAR = 0.02


def quick_counts(spec: DependenceSpec, ensemble: Ensemble, log_z: Array, values: float) -> Counts:
    """At a sample of the sites, from about so many simulated `values`.

    Times are independent. So a few fields for each time can be dealt into many different records.
    """
    sites, times = (
        some_sites(log_z, _MOST_SITES // (1 + (len(log_z) > _LONG))),
        np.arange(len(log_z)),
    )
    record, rng = Record(spec, sites, log_z[:, sites]), generator_for(0, "back-test")
    observed = record.observed_on_ranks(rng)
    distinct = int(np.clip(values / record.log_z.size, _FEWEST_DISTINCT, _RECORDS))
    with single_threaded_blas():
        fields = record.fitted(ensemble, times).simulator().draw(rng, distinct)
    dealt = np.array_split(
        rng.integers(distinct, size=(_RECORDS, len(times))), _RECORDS // _AT_ONCE
    )
    fields = fields.astype(np.float32)
    simulated = np.concatenate([record.passing_on_ranks(fields[part, times]) for part in dealt])
    return Counts(record, observed, simulated, distinct=distinct)


def automatic_backtest(spec: DependenceSpec, ensemble: Ensemble, log_z: Array) -> str:
    """The verdict. It is a warning too, unless the model was tested and did not clearly fail."""
    off = (
        "To turn this check off, use ",
        Remedy("backtest", False, "result.auto_backtest = False"),
    )
    try:
        counts = quick_counts(spec, ensemble, log_z, 200_000)
    except DataError as error:
        warn(error, " ", *off, ".")
        return str(error)
    found = verdict(counts)
    if counts.pvalue <= _CLEAR:
        text = "The record does not bear out this model's risks."
        warn(Message(f"{text} {found} ", remedy(counts), " br.backtest shows more. ", *off, "."))
    return found
