"""The check for a covariate that moves the margins, and so fakes an effect on the range.

A shift that all sites share looks like dependence. If the margins are right, the mean of log z
over sites has the same expectation at every time, whatever the range is then.
"""

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from bayes_br.dependence.spec import DependenceSpec
from bayes_br.kernels.compile import Array

_LEVEL = 0.005
# In GEV scales, as a root mean square over time. A smaller shift hardly moves the range.
_SMALLEST_SHIFT = 0.1


def shifted_margin_warnings(spec: DependenceSpec, log_z: Array) -> tuple[str, ...]:
    """A message for each covariate of the dependence that the transformed values depend on."""
    counts = (~np.isnan(log_z)).sum(axis=1)
    means = np.nansum(log_z, axis=1)[counts > 0] / counts[counts > 0]
    messages = []
    for name in spec.covariate_names:
        shift, pvalue = _regress(means, _columns(spec.times[counts > 0], name))
        if pvalue < _LEVEL and shift > _SMALLEST_SHIFT:
            remedy = "by='month'" if name == "month" else f"loc='~ {name}'"
            messages.append(
                f"{name} moves the margins: the transformed maxima still shift with it, by "
                f"{shift:.2f} GEV scales (p = {pvalue:.1g}). A shift at all sites reads as a "
                f"longer range, so the effect of {name} on the dependence may be false. Refit "
                f"with margins=br.Margins({remedy})."
            )
    return tuple(messages)


def _columns(times: pd.DataFrame, name: str) -> Array:
    values = times[name]
    if name == "month" or not pd.api.types.is_numeric_dtype(values):
        return pd.get_dummies(values, drop_first=True).to_numpy(dtype=float)
    centred = values.to_numpy(dtype=float) - values.mean()
    if "month" not in times or times["month"].nunique() < 3:
        return centred[:, None]
    # The shift may have one sign in winter and the other in summer.
    season = 2 * np.pi * times["month"].to_numpy() / 12
    return np.column_stack([centred, centred * np.cos(season), centred * np.sin(season)])


def _regress(means: Array, columns: Array) -> tuple[float, float]:
    """The size of the fitted shift, and a p-value that allows for unequal variances (HC3)."""
    n, k = columns.shape
    if k == 0 or n < 3 * (k + 1):
        return 0.0, 1.0
    basis = np.linalg.qr(columns - columns.mean(axis=0))[0]
    effects = basis.T @ means
    leverages = np.minimum((basis**2).sum(axis=1) + 1 / n, 0.99)
    weighted = basis * ((means - means.mean() - basis @ effects) / (1 - leverages))[:, None]
    statistic = effects @ np.linalg.pinv(weighted.T @ weighted) @ effects / k
    return float(np.linalg.norm(effects) / np.sqrt(n)), float(fdtrc(k, n - k - 1, statistic))
