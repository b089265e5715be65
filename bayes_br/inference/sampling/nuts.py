"""Running NUTS, and judging whether it converged."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import arviz as az
import numpy as np
import pymc as pm
import xarray as xr

from bayes_br.errors import check_count
from bayes_br.inference.sampling.compat import groups_of, nutpie_keywords
from bayes_br.inference.sampling.interrupts import stopping_on_interrupt
from bayes_br.parallel import available_cores, single_threaded_blas

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_K_HAT = 0.7


def run_nuts(
    model: pm.Model,
    seed: int,
    *,
    nutpie_settings: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> dict[str, xr.Dataset]:
    """The groups of `pm.sample`, with nutpie and four chains, unless the keywords say otherwise."""
    keywords = {"chains": 4, "compute_convergence_checks": False, **keywords}
    check_count("draws", keywords.get("draws", 1000), 4)
    keywords.setdefault("cores", min(keywords["chains"], available_cores()))
    keywords.setdefault("nuts_sampler", "pymc" if "step" in keywords else "nutpie")
    if keywords["nuts_sampler"] == "nutpie":
        keywords = nutpie_keywords(keywords, nutpie_settings or {})
    elif "target_accept" in keywords.get("nuts", ()):
        keywords.pop("target_accept", None)  # PyMC refuses it twice, and this one is our default
    with single_threaded_blas(), stopping_on_interrupt():
        groups = groups_of(pm.sample(model=model, random_seed=seed, **keywords))
    # Some versions of nutpie also return the variables on their transformed scales.
    internal = [name for name in groups["posterior"] if str(name).endswith("__")]
    groups["posterior"] = groups["posterior"].drop_vars(internal)
    return {name: group for name, group in groups.items() if group.variables}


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

    @property
    def problems(self) -> tuple[str, ...]:
        """What is wrong, each with its remedy."""
        found = []
        if self.r_hat is not None and not self.r_hat <= MAX_R_HAT:
            found.append(
                f"The chains disagree: R-hat is {self.r_hat:.3f}, above {MAX_R_HAT}. "
                "Raise draws and tune."
            )
        if not self.ess >= MIN_ESS:
            found.append(
                f"The effective sample size is {self.ess:.0f}, below {MIN_ESS}. Raise draws."
            )
        if self.divergences:
            found.append(
                f"NUTS diverged {self.divergences} times. Raise target_accept to 0.95 or more, "
                "or use tighter priors."
            )
        if self.k_hat is not None and not self.k_hat <= MAX_K_HAT:
            found.append(
                f"The Laplace approximation is unreliable: k-hat is {self.k_hat:.2f}, above "
                f"{MAX_K_HAT}. Use method='nuts'."
            )
        return tuple(found)

    @property
    def converged(self) -> bool:
        """R-hat at most 1.01, ESS at least 400, no divergences, and k-hat at most 0.7."""
        return not self.problems

    def __str__(self) -> str:
        if self.k_hat is not None:
            return f"k-hat {self.k_hat:.2f}, effective sample size {self.ess:.0f}"
        r_hat = "" if self.r_hat is None else f"R-hat {self.r_hat:.3f}, "
        return f"{r_hat}bulk ESS {self.ess:.0f}, {self.divergences} divergences"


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
    r_hat = float(az.rhat(draws)["all"].max()) if len(columns) > 1 else None
    return Diagnostics(r_hat, float(az.ess(draws, method="bulk")["all"].min()), divergences)
