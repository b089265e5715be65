"""New fields in the data's units, at any places."""

import hashlib
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.data.limits import MAX_ARRAY_CELLS
from bayes_br.dependence.risk.scene import Gev, Scene
from bayes_br.dependence.simulator import Simulator
from bayes_br.errors import DataError, Remedy, check_count
from bayes_br.inference.grid import CovariateGrid
from bayes_br.kernels.compile import Array
from bayes_br.kernels.gev.law import from_log_frechet
from bayes_br.kernels.simulation.memory import usable_bytes
from bayes_br.parallel import run_tasks

AtSites = Callable[[pd.DataFrame | None, int, np.random.Generator], Array]

_VALUES_AT_ONCE = 2_000_000
_KEPT_ATTRS = ("units", "long_name", "block", "start_month")


class FieldRequest:
    """Fields at each row of `grid`, or at the data's times. `at_sites` draws those of all sites."""

    def __init__(
        self,
        maxima: xr.DataArray,
        scene: Scene,
        grid: CovariateGrid | None,
        size: int,
        at_sites: AtSites | None = None,
    ) -> None:
        check_count("size", size)
        self._scene, self._at_sites = scene, at_sites
        coords: dict[Any, Any] = scene.where.coords
        if grid is None:
            sizes = {"time": maxima.sizes["time"]}
            along_time = {n: c.variable for n, c in maxima.coords.items() if "site" not in c.dims}
            is_whole = at_sites is not None and len(scene.where) == maxima.sizes["site"]
            coords |= along_time
            if is_whole and (scene.where.table.index == maxima.indexes["site"]).all():
                coords = dict(maxima.coords)
        else:
            sizes, coords = dict(zip(grid.dims, grid.shape, strict=True)), coords | grid.coords
        sizes = {"sample": size, **sizes, **scene.where.sizes}
        attrs = {key: maxima.attrs[key] for key in _KEPT_ATTRS if key in maxima.attrs}
        # The labels, around an array that takes no memory.
        nothing = np.broadcast_to(np.nan, tuple(sizes.values()))
        self.layout = xr.DataArray(
            nothing, coords, tuple(sizes), maxima.name, attrs | {"simulated": 1}
        )

    def __getstate__(self) -> dict[str, Any]:
        """Without the factorisation, which a worker makes faster than it would receive it."""
        one = self.layout[:1]
        return {"_scene": self._scene, "_at_sites": self._at_sites, "layout": one}

    def fingerprint(self) -> str:
        """Differs if the model, the places, the covariates or the size do."""
        scene = self._scene
        settings, fitted = scene.settings(), scene.fitted
        storms = scene.law.storms_at(scene.places[:5], settings[0]).covariance()
        numbers = settings, storms, scene.places.axes, fitted.draws[:9], *scene.gev()
        # Sums, to a few digits, so that another machine's rounding does not count.
        text = [f"{np.nansum(np.abs(part)):.7g}" for part in numbers]
        text += [repr((scene.law.inverted, fitted.is_posterior, self.layout.shape))]
        text += ["" if scene.table is None else scene.table.to_csv()]
        return hashlib.sha256(" ".join(text).encode()).hexdigest()[:16]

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
        return self._scene.where.shaped(values).reshape(len(values), *self.layout.shape[1:])

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        if self._at_sites is None:
            return self.shaped(self._at_places(size, rng))
        values, columns = (
            self._at_sites(self._scene.table, size, rng),
            self._scene.where.places.columns,
        )
        is_all = np.array_equal(columns, np.arange(values.shape[-1]))  # type: ignore[arg-type]
        return self.shaped(values if is_all else values[..., columns])

    @cached_property
    def _at_estimate(self) -> tuple[Simulator, Gev]:
        scene = self._scene
        return Simulator(scene.law, scene.places, scene.settings()), scene.gev()

    def _at_places(self, size: int, rng: np.random.Generator) -> Array:
        scene, fitted = self._scene, self._scene.fitted
        if not fitted.is_posterior:
            simulator, gev = self._at_estimate
            return from_log_frechet(simulator.draw(rng, size), *gev)
        fields = np.empty((size, scene.n_rows, len(scene.where)))
        parts = sharing_a_draw(size, len(scene.where))
        chosen = rng.choice(len(fitted.draws), len(parts), replace=len(parts) > len(fitted.draws))

        def fill(_: None, item: tuple[slice, int, np.random.Generator]) -> None:
            part, draw, own = item
            simulator = Simulator(scene.law, scene.places, scene.settings(fitted.draws[draw]))
            fields[part] = simulator.draw(own, len(fields[part]))

        items = list(zip(parts, chosen, rng.spawn(len(parts)), strict=True))
        side_by_side(fill, items, len(scene.where))
        numbers = np.repeat(chosen, [part.stop - part.start for part in parts])
        if fitted.margins is not None and not fitted.is_joint:
            numbers = rng.integers(fitted.margins._n_draws, size=size)
        step = max(1, _VALUES_AT_ONCE // fields[0].size)
        for part in (slice(start, start + step) for start in range(0, size, step)):
            fields[part] = from_log_frechet(fields[part], *scene.gev(numbers[part]))
        return fields


def sharing_a_draw(size: int, n_places: int, most: int = 10**9) -> list[slice]:
    """The samples that share a draw of the dependence: one each, while factorising is cheap."""
    count = int(min(size, most, max(10, 2e10 / n_places**3)))
    return [slice(k * size // count, (k + 1) * size // count) for k in range(count)]


def side_by_side(fill: Any, items: list[Any], n_places: int) -> None:
    """Side by side, unless each takes much memory and uses every core by itself."""
    if len(items) > 1 and n_places < 1500:
        run_tasks(fill, None, items, progressbar=False)
    else:
        for item in items:
            fill(None, item)
