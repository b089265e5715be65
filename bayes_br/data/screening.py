"""Maxima that look like mistakes: a slipped decimal point, or one site's record under two names.

Both move a fit far, and both get a warning. Nothing is dropped, since only the user can check.
"""

from collections import Counter

import numpy as np
import xarray as xr

from bayes_br.data.extremes import sign_of
from bayes_br.data.times import Block, Days
from bayes_br.errors import Remedy, listing, warn

_LEAST_VALUES = 10
_MOST_SLIPS = 5
_SHORT_RUN = 15
# A slip is this many times the next value, and its gap this many times the tail's usual one.
_LEAST_RATIO, _LEAST_GAP = 2.5, 6.0
_WINDOW = 8
_MOST_PAIRS = 1_000
_CHANCE = 1e-4


def warn_of_mistakes(maxima: xr.DataArray) -> None:
    """Name the values and the sites of (time, site) maxima that look wrong."""
    if maxima.attrs.get("simulated"):
        return
    values, sites = maxima.values, maxima["site"].values
    slips, copies = slipped_values(values), copied_records(values)
    times = Block.of(maxima).labels(maxima["time"].values) if slips or copies else []
    if slips:
        cases = (f"{values[t, s]:g} at {sites[s]} in {times[t]}" for t, s in slips)
        warn(
            f"Far beyond all other maxima: {listing(cases)}. Check for a slipped decimal point, "
            "another unit or a code for missing. It is kept, and can move a fit far."
        )
    if copies:
        cases = (
            f"{sites[a]} and {sites[b]} from {times[i]} to {times[j]}" for a, b, i, j in copies
        )
        warn(
            f"Two sites have the very same maxima: {listing(cases, 3)}. If one is a copy, drop it "
            "for those times. Both are kept, and make the dependence seem stronger."
        )


def warn_unless_extremes(maxima: xr.DataArray, has_threshold: bool) -> None:
    """Warn of data that cannot be block maxima: mostly one lowest value, or only peaks and gaps."""
    values = sign_of(maxima) * maxima.values
    present = ~np.isnan(values)
    remedy = Remedy("threshold", 0.95, "margins=br.Margins(threshold=0.95)")
    # Stations that open and close leave long gaps. Blanking the low values leaves short runs.
    is_lone = (present[:-1] & ~present[1:]).sum() > present.sum() / _SHORT_RUN
    if is_lone and present.mean() < 0.4 and Block.of(maxima).days:
        warn(
            f"{1 - present.mean():.0%} of these values are gaps, with short runs between them. A "
            "gap counts as unknown, and not as low. So if the low values were blanked, every "
            "answer will be far too extreme. Give the whole series"
            + ("." if has_threshold else ", with "),
            *(() if has_threshold else (remedy, ".")),
        )
    elif has_threshold and Block.of(maxima).days == 1 and (skips := _skips(maxima)) > 0.02:
        warn(
            f"This series skips ahead after {skips:.0%} of its days. Those count as unknown. If "
            "they were dry or calm, put them in, or every answer will be too extreme."
        )
    elif not has_threshold and (tied := (values == np.fmin.reduce(values)).sum()) > max(
        present.sum() / 3, 3 * values.shape[1]
    ):
        warn(
            f"{tied / present.sum():.0%} of these values are zeros, or tie for their site's least "
            "extreme, so they are no block maxima, and answers from them will be wrong. Take "
            "longer blocks, or fit only the high values, with ",
            remedy,
            ".",
        )


def _skips(days: xr.DataArray) -> float:
    """The share of the days that a short gap at every site follows."""
    times = days["time"].values
    steps = np.diff(Days.like(times).of_dates(times)[~np.isnan(days.values).all(axis=1)])
    return float(np.mean((steps > 1) & (steps < _SHORT_RUN)))


def slipped_values(values: np.ndarray) -> list[tuple[int, int]]:
    """The time and site of the few values whose size the tail of the others cannot explain.

    Each site is scaled by its upper decile, and each time is represented by its largest size, so a
    storm counts once. In a tail of any weight, j times the gap between the logarithms of the j-th
    largest and the next is about exponential, with one mean. A slip leaves a gap far above it.
    """
    ordered = np.sort(sizes := np.nan_to_num(np.abs(values)), axis=0)
    counts = (sizes > 0).sum(axis=0)
    deciles = ordered[-1 - counts // 10, np.arange(len(counts))]
    sizes /= np.where(counts >= _LEAST_VALUES, deciles, np.inf)
    tops = sizes.max(axis=1)
    times = np.argsort(-tops)[: min(50, np.count_nonzero(tops) // 2 + 1)]
    gaps = -np.diff(np.log(tops[times])) if tops.any() else np.empty(0)
    for n in range(min(_MOST_SLIPS, len(gaps) // 4), 0, -1):
        usual = (gaps * np.arange(1, len(times)))[n:].mean()
        if gaps[n - 1] > max(np.log(_LEAST_RATIO), _LEAST_GAP * usual):
            return [(t, s) for t, s in np.argwhere(sizes >= tops[times[n - 1]]).tolist()]
    return []


def copied_records(values: np.ndarray) -> list[tuple[int, int, int, int]]:
    """Pairs of sites that agree for longer than chance allows, with the first and last such time.

    Rounded values at near sites often agree, so chance is the pair's own rate at its other times.
    Zeros, which a dry season gives everywhere, do not count.
    """
    pairs: Counter[tuple[int, int]] = Counter()
    weights = np.sqrt(np.arange(2, _WINDOW + 2) + np.pi)[:, None]
    for start in range(0, len(values) - _WINDOW + 1, _WINDOW):
        window = np.nan_to_num(values[start : start + _WINDOW])
        sites = np.flatnonzero(np.count_nonzero(window, axis=0) >= _WINDOW / 2)
        sums = (window[:, sites] * weights).sum(axis=0)  # Equal windows have equal sums.
        order = np.argsort(sums, kind="stable")
        same = np.flatnonzero(np.diff(sums[order]) == 0)
        pairs.update(zip(sites[order[same]].tolist(), sites[order[same + 1]].tolist(), strict=True))
    found = []
    for (a, b), _ in pairs.most_common(_MOST_PAIRS):
        both = np.flatnonzero(np.nan_to_num(values[:, a] * values[:, b]))
        ends = np.flatnonzero(np.r_[True, values[both, a] != values[both, b], True])
        longest = np.argmax(np.diff(ends))
        run = both[ends[longest] : ends[longest + 1] - 1]
        # Five imagined times, which agree more often the coarser the values, steady a short record.
        ties = min(0.5, 1.01 - len(np.unique(values[run, a])) / max(len(run), 1))
        others = len(both) - len(run)
        rate = (others - (len(ends) - 2) + 5 * ties) / (others + 5)
        if len(set(values[run, a])) > 2 and rate ** len(run) * values.size * 10 < _CHANCE:
            found.append((a, b, int(run[0]), int(run[-1])))
    return sorted(found)
