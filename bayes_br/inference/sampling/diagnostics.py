"""Judging whether a posterior was sampled well."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import arviz as az
import numpy as np
import xarray as xr

from bayes_br.errors import Message, Remedy
from bayes_br.inference.sampling.compat import arviz_uncompiled

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_K_HAT = 0.7


@dataclass(frozen=True)
class Diagnostics:
    """How well a posterior was sampled: the `diagnostics` of `Posterior` and `MarginalPosterior`.

    Attributes
    ----------
    r_hat : float or None
        The largest over the variables; None for one chain or for "laplace".
    ess : float
        The smallest bulk effective sample size, or for "laplace" that of the weights.
    divergences : int
        Of NUTS, after tuning.
    k_hat : float or None
        For "laplace", the Pareto shape of the importance weights.
    expansion_error : float or None
        Where a cubic expansion stood in for the likelihood, the standard deviation of its error in
        log density at the posterior's own draws. It is at most 0.05, or the draws are made again
        without it. None if the likelihood was exact throughout.

    Examples
    --------
    >>> fields = br.BrownResnick(2, 1).simulate(np.argwhere(np.ones((4, 4))), 60, random_seed=1)
    >>> model = br.Model(fields, br.BrownResnick())
    >>> model.sample(method="laplace", random_seed=1, progressbar=False).diagnostics.problems
    ()
    """

    r_hat: float | None
    ess: float
    divergences: int
    k_hat: float | None = None
    expansion_error: float | None = None

    @property
    def problems(self) -> tuple[str, ...]:
        """What is wrong, each with its remedy."""
        found = []
        draws, tune = Remedy("draws", python="draws"), Remedy("tune", python="tune")
        if self.r_hat is not None and not self.r_hat <= MAX_R_HAT:
            fault = f"The chains disagree: R-hat is {self.r_hat:.3f}, above {MAX_R_HAT}."
            found.append(Message(fault, " Raise ", draws, " and ", tune, "."))
        if not self.ess >= MIN_ESS:
            fault = f"The effective sample size is {self.ess:.0f}, below {MIN_ESS}."
            found.append(Message(fault, " Raise ", draws, "."))
        if self.divergences:
            accept = Remedy("target_accept", python="target_accept")
            fault = f"NUTS diverged {self.divergences} times."
            found.append(Message(fault, " Raise ", accept, " above 0.95, or use tighter priors."))
        if self.k_hat is not None and not self.k_hat <= MAX_K_HAT:
            fault = (
                f"The Laplace approximation is unreliable: k-hat is {self.k_hat:.2f}, above "
                f"{MAX_K_HAT}."
            )
            found.append(Message(fault, " Use ", Remedy("method", "nuts"), "."))
        return tuple(found)

    @property
    def converged(self) -> bool:
        """R-hat at most 1.01, ESS at least 400, no divergences, and k-hat at most 0.7."""
        return not self.problems

    def __str__(self) -> str:
        r_hat = "" if self.r_hat is None else f"R-hat {self.r_hat:.3f}, "
        text = f"{r_hat}bulk ESS {self.ess:.0f}, {self.divergences} divergences"
        if self.k_hat is not None:
            text = f"k-hat {self.k_hat:.2f}, effective sample size {self.ess:.0f}"
        if self.expansion_error is not None:
            text += f", expansion error {self.expansion_error:.2g}"
        return text


def diagnose(
    groups: Mapping[str, xr.Dataset], var_names: Sequence[str] | None = None
) -> Diagnostics:
    """Diagnostics of NUTS over these variables, or over all. Constants are passed over."""
    posterior = groups["posterior"] if var_names is None else groups["posterior"][list(var_names)]
    columns = np.concatenate(
        [
            variable.transpose("chain", "draw", ...).values.reshape(*variable.shape[:2], -1)
            for variable in posterior.data_vars.values()
        ],
        axis=2,
    )
    moving = np.ptp(columns, axis=(0, 1)) > 0
    stats = groups.get("sample_stats", xr.Dataset())
    divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
    if not moving.any():
        return Diagnostics(None, 1.0, divergences)
    draws = xr.Dataset({"all": (("chain", "draw", "element"), columns[..., moving])})
    with arviz_uncompiled():
        r_hat = float(az.rhat(draws)["all"].max()) if len(columns) > 1 else None
        return Diagnostics(r_hat, float(az.ess(draws, method="bulk")["all"].min()), divergences)
