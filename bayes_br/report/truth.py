"""What is known of the simulated example, for reports to show beside the estimates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayes_br.checks.contrasts import planned
from bayes_br.data.example import true_range
from bayes_br.dependence.spec import DependenceSpec


@dataclass(frozen=True)
class Truth:
    """One variable and region of the example. `values` are named as in a result's summary."""

    variable: str
    region: int
    values: dict[str, float]

    def range(self, enso: Any, month: Any) -> Any:
        return true_range(self.variable, self.region, enso, month)

    def ratios(self, spec: DependenceSpec) -> list[float]:
        """Of each planned comparison, if they all give the ENSO index and the month."""
        ends = [(c.setting, {**c.setting, **c.base}) for c in planned(spec)]
        if not all({"enso", "month"} <= set(here) for here, _ in ends):
            return []
        ranges = np.array([[self.range(at["enso"], at["month"]) for at in two] for two in ends])
        return [float(here / there) for here, there in ranges]

    def surface(self) -> xr.DataArray:
        enso, month = np.arange(-80, 81) / 20, np.arange(1, 13)
        return xr.DataArray(self.range(enso[:, None], month), {"enso": enso, "month": month})


def truth_of(spec: DependenceSpec) -> Truth | None:
    """The truth, if the maxima are one region of the example and still carry it."""
    maxima = spec.maxima
    has_truth = {"true_range", "enso", "month", "region"} <= set(maxima.coords)
    if not (has_truth and maxima.attrs.get("simulated")):
        return None
    regions = np.unique(maxima["region"]).tolist()
    if maxima.name not in ("prod", "cape", "srh") or regions not in ([1], [2], [3], [4]):
        return None
    ranges = true_range(str(maxima.name), regions[0], maxima["enso"].values, maxima["month"].values)
    if not np.allclose(maxima["true_range"].transpose(..., "time"), ranges):
        return None
    known = {**maxima.attrs, **maxima.coords}
    values = {
        name: float(np.ravel(known[f"true_{name}"])[0])
        for name in ("smoothness", "ratio", "angle")
        if f"true_{name}" in known
    }
    if "range" in spec.parameters.regressions:
        regression = spec.parameters.regressions["range"]
        coefficients = np.linalg.lstsq(regression.design.matrix, np.log(ranges))[0]
        # A formula that cannot reach the true range has no true coefficients.
        if np.allclose(regression.design.matrix @ coefficients, np.log(ranges), atol=1e-3):
            labels = [f"range_coef[{label}]" for label in regression.design.labels]
            values |= dict(zip(labels, coefficients.tolist(), strict=True))
    return Truth(str(maxima.name), regions[0], values)
