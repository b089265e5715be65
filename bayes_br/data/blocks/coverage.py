"""How much of each block a series covers, when its time step may differ by site and over time."""

import datetime

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.limits import CHUNK_VALUES
from bayes_br.data.times import month_label, month_numbers
from bayes_br.errors import listing, warn

DAY = 86_400
# A month shows a step of its own if it has this many spacings, and most of them are alike.
_LEAST_GAPS = 10


def seconds_from(origin: object, dates: np.ndarray) -> np.ndarray:
    """The whole seconds from one date to each of others."""
    second = np.timedelta64(1, "s") if dates.dtype.kind == "M" else datetime.timedelta(seconds=1)
    return ((dates - origin) / second).astype(float).round()


class Steps:
    """The time step of a series: the commonest spacing of its dates, and that of each month."""

    def __init__(self, times: np.ndarray) -> None:
        self._seconds, self._months = seconds_from(times[0], times), month_numbers(times)
        spacings, counts = np.unique(_gaps(self._seconds), return_counts=True)
        self.usual = float(spacings[np.argmax(counts)])
        self._of_rows = self._steps(np.arange(len(times)))
        self._odd_sites: list[str] = []

    @property
    def weights(self) -> np.ndarray:
        """How many of the usual steps each row stands for."""
        return self._of_rows / self.usual

    def recount(
        self,
        series: xr.DataArray,
        slots: np.ndarray,
        used: np.ndarray,
        counts: np.ndarray,
        doubtful: np.ndarray,
    ) -> None:
        """Count again the `doubtful` blocks of stations, which may be read less often than others.

        A step of more than a day is a record with gaps, since its maxima would be far too low.
        """
        if series.ndim != 2 or self._of_rows.min() >= DAY:
            return
        sites, width = np.flatnonzero(doubtful.any(axis=0)), max(1, 5 * CHUNK_VALUES // len(used))
        labels = series[series.dims[1]].values
        for group in (sites[at : at + width] for at in range(0, len(sites), width)):
            for site, seen in zip(group, series[:, group].notnull().values.T, strict=True):
                rows = np.flatnonzero(seen & used)
                steps = np.maximum(self._steps(rows), self._of_rows[rows])
                if (steps > self._of_rows[rows]).any():
                    own = np.bincount(slots[rows], steps / self.usual, len(counts))
                    counts[:, site] = np.where(doubtful[:, site], own, counts[:, site])
                    self._odd_sites.append(f"{labels[site]} ({step_in_words(steps.max())})")

    def warn_of_changes(self) -> None:
        """Say where the step is not the same throughout."""
        steps = self._of_rows
        changes = [
            f"from {step_in_words(steps[row - 1])} to {step_in_words(steps[row])} in "
            f"{month_label(self._months[row])}"
            for row in np.flatnonzero(np.diff(steps)) + 1
        ]
        found = [f"changes {listing(changes, 3)}"] * bool(changes)
        found += [f"is longer at the sites {listing(self._odd_sites)}"] * bool(self._odd_sites)
        if found:
            warn(
                f"The time step {', and '.join(found)}. Each part's coverage is judged by its own "
                "step. Maxima over unlike steps may not be comparable: resample to one step first."
            )

    def _steps(self, rows: np.ndarray) -> np.ndarray:
        """The step at each of these rows, going by these rows alone."""
        gaps, months = _gaps(self._seconds[rows]), self._months[rows]
        if not gaps.size or (gaps == self.usual).mean() > 1 - _LEAST_GAPS / 2 / gaps.size:
            return np.full(len(rows), self.usual)
        counts = (
            pd.DataFrame({"month": months[:-1], "gap": gaps}).value_counts().reset_index(name="n")
        )
        counts["all"] = counts.groupby("month")["n"].transform("sum")
        top = counts.drop_duplicates("month").set_index("month")
        regular = (top["n"] >= _LEAST_GAPS) & (top["n"] > 0.6 * top["all"]) & (top["gap"] <= DAY)
        steps = top["gap"][regular].reindex(months)
        if self.usual <= DAY:
            steps = steps.ffill().bfill()
        return steps.fillna(self.usual).to_numpy(dtype=float)


def _gaps(seconds: np.ndarray) -> np.ndarray:
    gaps = np.diff(seconds)
    return np.maximum(np.where(gaps > 600, (gaps / 60).round() * 60, gaps), 1)


def step_in_words(seconds: float) -> str:
    """A time step as people say it: 3 hours."""
    size, unit = next(
        pair
        for pair in ((DAY, "day"), (3600, "hour"), (60, "minute"), (1, "second"))
        if seconds >= pair[0]
    )
    return f"{seconds / size:g} {unit}{'s' * int(seconds != size)}"
