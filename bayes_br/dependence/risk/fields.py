"""New fields in the data's units, at any places."""

import hashlib
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from bayes_br.data.limits import MAX_ARRAY_CELLS, MAX_FIELDS
from bayes_br.dependence.copulas.base import FieldSimulator
from bayes_br.errors import DataError, Remedy, check_count
from bayes_br.inference.ensemble import VALUES_AT_ONCE, Ensemble
from bayes_br.inference.intervals import FIRST_DRAW
from bayes_br.inference.new_data import NewData
from bayes_br.kernels.compile import Array
from bayes_br.kernels.simulation.memory import usable_bytes
from bayes_br.margins.margin import Margin
from bayes_br.parallel import map_on_threads

_KEPT_ATTRS = ("units", "long_name", "block", "start_month")


class FieldRequest:
    """`size` fields for each period: under joint draws if the ensemble has any, else its estimate.

    Periods without coordinates of their own are the data's times, if `is_record`.
    """

    def __init__(self, ensemble: Ensemble, data: NewData, size: int, is_record: bool) -> None:
        check_count("size", size, most=MAX_FIELDS)
        self._ensemble, self._data, maxima = ensemble, data, data.maxima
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
        labels = self.layout.name, self.layout.sizes, self.layout.attrs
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
        return self.layout.copy(data=self.draw(len(self.layout), rng))

    def shaped(self, values: Array) -> Array:
        """(sample, ..., place) values, with the dimensions of `layout`."""
        return self._data.places.as_field(values).reshape(len(values), *self.layout.shape[1:])

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        if self._ensemble.size > FIRST_DRAW:
            return self.shaped(self._under_draws(size, rng))
        margin, simulator = self._at_estimate
        return self.shaped(margin.from_log_frechet(simulator.draw(rng, size)))

    @cached_property
    def _at_estimate(self) -> tuple[Margin, FieldSimulator]:
        margin, fitted = self._ensemble.at(self._data)
        return margin, fitted.simulator()

    def _under_draws(self, size: int, rng: np.random.Generator) -> Array:
        data, available = self._data, np.arange(FIRST_DRAW, self._ensemble.size)
        fields = np.empty((size, len(data.periods.blocks), len(data.places)))
        parts = sharing_a_draw(size, len(data.places))
        rows = rng.choice(available, len(parts), replace=len(parts) > len(available))
        streams, step = rng.spawn(len(parts)), max(1, VALUES_AT_ONCE // data.width)

        def fill(start: int, margin: Margin, fitted: Any, k: int) -> None:
            part, own = parts[start + k], fitted.simulator(k)
            log_z = own.draw(streams[start + k], len(fields[part]))
            fields[part] = margin[k].from_log_frechet(log_z)

        for start in range(0, len(parts), step):
            chosen = rows[start : start + step]
            work = partial(fill, start, *self._ensemble.at(data, chosen))
            side_by_side(work, len(chosen), len(data.places))
        return fields


def sharing_a_draw(size: int, n_places: int, most: int = 10**9) -> list[slice]:
    """The samples that share a draw of the parameters: one each, while factorising is cheap."""
    count = int(min(size, most, max(10, 2e10 / n_places**3)))
    return [slice(k * size // count, (k + 1) * size // count) for k in range(count)]


def side_by_side(work: Callable[[int], None], count: int, n_places: int) -> list[None]:
    """Side by side, unless each takes much memory and uses every core by itself."""
    mapper: Any = map_on_threads if count > 1 and n_places < 1500 else map
    return list(mapper(work, range(count)))
