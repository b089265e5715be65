"""New fields in the data's units, at any places."""

import hashlib
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayes_br.data.extremes import EXTREME
from bayes_br.data.layout import blocks_of_year
from bayes_br.data.limits import MAX_ARRAY_CELLS, MAX_FIELDS
from bayes_br.dependence.copulas.base import FieldSimulator
from bayes_br.dependence.ensembles import FittedCopula
from bayes_br.errors import DataError, Remedy, check_count
from bayes_br.inference.ensemble import VALUES_AT_ONCE, Ensemble
from bayes_br.inference.intervals import ESTIMATE, FIRST_DRAW
from bayes_br.inference.new_data import NewData
from bayes_br.kernels.compile import Array, Indices
from bayes_br.kernels.simulation.memory import usable_bytes
from bayes_br.margins.margin import Margin
from bayes_br.parallel import map_on_threads

_KEPT_ATTRS = ("units", "long_name", "standard_name", "block", "start_month", EXTREME)
_EVENT_ATTRS = {
    "event_id": {"long_name": "number of the event"},
    "event_year": {"long_name": "number of the simulated year"},
    "parameter_draw": {"long_name": "number of the draw of the parameters, or 0 for the estimate"},
    "frequency": {"long_name": "events a year", "units": "year-1"},
}


class Choices(NamedTuple):
    """For each sample: its row of the ensemble, and its scenario of any outlook."""

    rows: Indices
    scenarios: Indices

    def part(self, start: int, count: int) -> "Choices":
        return Choices(*(own[start : start + count] for own in self))


class FieldRequest:
    """`size` fields for each period: under joint draws if the ensemble has any, else its estimate.

    Periods without coordinates of their own are the data's times, if `is_record`. With an outlook,
    a sample follows one scenario through all its periods.
    """

    def __init__(self, ensemble: Ensemble, data: NewData, size: int, is_record: bool) -> None:
        check_count("size", size, most=MAX_FIELDS)
        self._ensemble, self._data, maxima = ensemble, data, data.maxima
        self._is_record, self.crs = is_record, maxima["x"].attrs.get("crs")
        sizes, coords = data.periods.sizes, dict(data.periods.coords)
        if is_record:
            sizes = {"time": maxima.sizes["time"]}
            coords = {str(n): c.variable for n, c in maxima.coords.items() if "site" not in c.dims}
        in_space, of_places = data.places.field_layout
        sizes = {"sample": size, **sizes, **in_space}
        attrs = {key: maxima.attrs[key] for key in _KEPT_ATTRS if key in maxima.attrs}
        # The labels, around an array that takes no memory.
        nothing = np.broadcast_to(np.nan, tuple(sizes.values()))
        self.layout = xr.DataArray(
            nothing, of_places | coords, tuple(sizes), maxima.name, attrs | {"simulated": 1}
        )

    def __getstate__(self) -> dict[str, Any]:
        """Without the factorisation, which a worker makes faster than it would receive it."""
        return {"_ensemble": self._ensemble, "_data": self._data, "layout": self.layout[:1]}

    def fingerprint(self, model: str) -> str:
        """Differs if anything does that decides the fields. `model` describes the model."""
        data, ensemble = self._data, self._ensemble
        rows = np.arange(min(ensemble.size, FIRST_DRAW + 2))
        margin, fitted = ensemble.at(data, rows)
        # The estimates go in as sums to a few digits, so that a machine's rounding does not count.
        typical = margin.from_log_frechet(np.zeros((1, len(data.periods.blocks), len(data.places))))
        numbers = [f"{np.nansum(np.abs(part)):.7g}" for part in (fitted.settings, typical)]
        tables = [
            part.to_csv(float_format="%.9g") for part in (data.places.table, data.periods.blocks)
        ]
        labels = self.layout.name, self.layout.sizes, self.layout.attrs, data.periods.weights
        digest = hashlib.sha256(repr((model, numbers, tables, labels)).encode())
        digest.update(np.nan_to_num(data.maxima.values, nan=np.pi).tobytes())
        digest.update(b"" if data.places.cells is None else data.places.cells.tobytes())
        return digest.hexdigest()[:20]

    def check_memory(self) -> None:
        """Refuse more than memory holds, with room for the copies that the work makes."""
        size, each = len(self.layout), self.layout[0].size
        if size * each > min(MAX_ARRAY_CELLS, usable_bytes() / 24):
            raise DataError(
                f"{size:,} samples of {each:,} values would take {8 * size * each / 1e9:,.1f} GB, "
                "too much to work on in memory. Ask for fewer, or write them to NetCDF or Zarr "
                "with ",
                Remedy("out", python="simulate_to(path, size)"),
                ".",
            )

    def in_memory(self, rng: np.random.Generator) -> xr.DataArray:
        self.check_memory()
        choices = self.choose(rng)
        return self.layout.copy(data=self.draw(choices, rng)).assign_coords(self.forecast(choices))

    def shaped(self, values: Array) -> Array:
        """(sample, ..., place) values, with the dimensions of `layout`."""
        return self._data.places.as_field(values).reshape(len(values), *self.layout.shape[1:])

    def choose(self, rng: np.random.Generator) -> Choices:
        """The samples of one simulated year share their draw of the parameters."""
        size, data, available = len(self.layout), self._data, self._ensemble.size - FIRST_DRAW
        rows = scenarios = np.broadcast_to(ESTIMATE, size)
        if available > 0:
            n_years, fewest = -(-size // self._samples_a_year), self.layout.size // VALUES_AT_ONCE
            parts = sharing_a_draw(n_years, len(data.places), max(available, fewest), fewest)
            chosen = FIRST_DRAW + rng.choice(available, len(parts), replace=len(parts) > available)
            lengths = [self._samples_a_year * (part.stop - part.start) for part in parts]
            rows = np.repeat(chosen, lengths)[:size]
        if data.periods.weights is not None:
            # Systematic sampling gives each scenario very nearly its share.
            marks = rng.permutation(np.arange(size) + rng.random()) / size
            scenarios = np.searchsorted(np.cumsum(data.periods.weights[0])[:-1], marks)
        return Choices(rows, scenarios)

    def forecast(self, choices: Choices) -> dict[str, xr.Variable]:
        """The value that each field has of each outlook's covariate."""
        periods, dims = self._data.periods, self._event_sizes
        return {
            name: xr.Variable(
                dims, periods.blocks[name].to_numpy()[self._blocks(choices)].reshape(*dims.values())
            )
            for name in periods.outlooks
        }

    def events(self, choices: Choices) -> dict[str, xr.Variable]:
        """What an event set says of each field. The values of a list are sets of their own."""
        sizes, maxima = self._event_sizes, self._data.maxima
        size, *others = sizes.values()
        years = np.arange(size)[:, None] // self._samples_a_year
        if self._is_record:
            held, within = np.unique(maxima["year"].values, return_inverse=True)
            years = np.arange(size)[:, None] * len(held) + within
        count = size * int(np.prod(others))
        whole = np.int32 if count < 2**31 else np.int64
        draws = np.maximum(choices.rows - FIRST_DRAW + 1, 0)
        found = {
            "event_id": np.arange(1, count + 1, dtype=whole).reshape(size, -1),
            "event_year": (years + 1).astype(whole),
            "parameter_draw": draws.astype(np.int32)[:, None],
            "frequency": self._blocks_a_year / size,
        }
        labels, shape = self.forecast(choices), (size, count // size)
        for name, values in found.items():
            spread = np.broadcast_to(values, shape).reshape(size, *others)
            is_taken = name in (*self.layout.coords, *labels, self.layout.name)
            labels[name + "_" * is_taken] = xr.Variable(sizes, spread, _EVENT_ATTRS[name])
        return labels

    def draw(self, choices: Choices, rng: np.random.Generator) -> Array:
        data, blocks = self._data, self._blocks(choices)
        fields = np.empty((*blocks.shape, len(data.places)))
        edges = np.r_[0, np.flatnonzero(np.diff(choices.rows)) + 1, len(fields)]
        rows, step = choices.rows[edges[:-1]], max(1, VALUES_AT_ONCE // data.width)
        streams = [rng] if rows[0] == ESTIMATE else rng.spawn(len(rows))

        def fill(start: int, margin: Margin, fitted: FittedCopula, k: int) -> None:
            part, own = slice(edges[start + k], edges[start + k + 1]), streams[start + k]
            used, which = np.unique(blocks[part], return_inverse=True)
            if rows[0] == ESTIMATE:
                simulator, which = self._simulator, blocks[part]
            else:
                simulator = fitted.copula.simulator(fitted.places, fitted.settings[k, used])
            if data.periods.weights is None:
                fields[part] = margin[k].from_log_frechet(simulator.draw(own, len(which)))
                return
            # A field that is drawn through an ordinary value is an ordinary field.
            through = np.zeros(which.size, int), own.gumbel(size=which.size)
            log_z = simulator.draw_through(which.ravel(), *through, own)
            values = margin[k][blocks[part].ravel()].from_log_frechet(log_z)
            fields[part] = values.reshape(*which.shape, -1)

        for start in range(0, len(rows), step):
            chosen = rows[start : start + step]
            work = partial(fill, start, *self._ensemble.at(data, chosen))
            side_by_side(work, len(chosen), len(data.places))
        return self.shaped(fields)

    def _blocks(self, choices: Choices) -> Indices:
        """The block of each field, as (sample, period)."""
        periods = self._data.periods
        firsts = np.arange(0, len(periods.blocks), len(periods.blocks) // len(periods))
        return firsts + choices.scenarios[:, None]

    @property
    def _event_sizes(self) -> dict[Any, int]:
        in_space = self._data.places.field_layout[0]
        return {dim: size for dim, size in self.layout.sizes.items() if dim not in in_space}

    @cached_property
    def _blocks_a_year(self) -> Array:
        """How many blocks of a year each period stands for."""
        data = self._data
        if self._is_record:
            return np.array([len(blocks_of_year(data.maxima)) / len(data.periods)])
        return np.array([len(blocks) for blocks in data.periods.blocks_of_year(data.maxima)])

    @cached_property
    def _samples_a_year(self) -> int:
        return max(1, round(self._blocks_a_year.mean()))

    @cached_property
    def _simulator(self) -> FieldSimulator:
        return self._ensemble.at(self._data)[1].simulator()


def sharing_a_draw(size: int, n_places: int, most: int, fewest: int = 0) -> list[slice]:
    """The samples that share a draw of the parameters: one each, while factorising is cheap."""
    count = int(min(size, most, max(10, fewest, 2e10 / n_places**3)))
    return [slice(k * size // count, (k + 1) * size // count) for k in range(count)]


def side_by_side(work: Callable[[int], None], count: int, n_places: int) -> list[None]:
    """Side by side, unless each takes much memory and uses every core by itself."""
    mapper: Any = map_on_threads if count > 1 and n_places < 1500 else map
    return list(mapper(work, range(count)))
