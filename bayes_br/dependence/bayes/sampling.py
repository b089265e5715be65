"""Drawing the calibrated posterior, by NUTS or by the Laplace method."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import xarray as xr

from bayes_br.dependence.bayes.builder import build_for_nuts, checked_priors
from bayes_br.dependence.bayes.calibrated import Calibration
from bayes_br.dependence.bayes.calibration import calibrate
from bayes_br.dependence.bayes.laplace import sample_laplace
from bayes_br.dependence.bayes.posterior import Posterior, Run
from bayes_br.dependence.bayes.priors import SMOOTH, sampler_variables
from bayes_br.dependence.bayes.variables import draws_from, with_reported
from bayes_br.dependence.resampling.bootstrap import Bootstrap
from bayes_br.dependence.spec import DependenceModel
from bayes_br.errors import DataError, check_choice, check_count, listing, warn
from bayes_br.inference.priors import Priors
from bayes_br.inference.sampling.compat import idata_from, low_rank_adaptation
from bayes_br.inference.sampling.nuts import diagnose, run_nuts

_DEFAULT_DRAWS = {"nuts": 1000, "laplace": 2000}
_FEWEST_DRAWS = {"nuts": 4, "laplace": 100}
# A calibrated posterior is close to normal, so NUTS can take long steps after little tuning.
_QUICK_NUTS = {"tune": 250, "target_accept": 0.7}
_CAUTIOUS_NUTS = {"tune": 800, "target_accept": 0.95}


def sample_posterior(
    model: DependenceModel,
    draws: int | None,
    *,
    calibration: str | Bootstrap,
    priors: Mapping[str, Any] | None,
    joint: bool,
    method: str,
    seed: int,
    executor: Executor | None,
    progressbar: bool,
    keywords: Mapping[str, Any],
) -> Posterior:
    """The work of `Model.sample`."""
    spec = model._spec
    check_choice("method", method, _DEFAULT_DRAWS)
    in_force = checked_priors(spec, priors, joint)
    draws = _DEFAULT_DRAWS[method] if draws is None else draws
    _check_request(method, draws, in_force, keywords)

    calibrated = calibrate(
        spec, calibration, joint=joint, seed=seed, executor=executor, progressbar=progressbar
    )
    parameters, branch = spec.parameters, calibrated.two_step.branch
    variables = sampler_variables(parameters, calibrated.n_margin_coefficients)
    if method == "laplace":
        vectors, diagnostics = sample_laplace(
            calibrated.likelihood,
            variables,
            in_force,
            draws,
            seed,
            executor=executor,
            progressbar=progressbar,
        )
        idata = idata_from({"posterior": draws_from(vectors[None], parameters, variables, branch)})
    else:
        groups = _nuts(
            calibrated, in_force, seed, {"draws": draws, "progressbar": progressbar, **keywords}
        )
        groups["posterior"] = with_reported(groups["posterior"], parameters, variables, branch)
        idata, diagnostics = idata_from(groups), diagnose(groups)
    for message in diagnostics.problems:
        warn(message)
    sampler = "NUTS" if method == "nuts" else "Laplace with importance sampling"
    return Posterior(
        model,
        idata,
        step_one=calibrated.two_step.step_one,
        priors=in_force,
        diagnostics=diagnostics,
        run=Run(sampler, calibrated.description, seed, branch),
        warnings=calibrated.warnings + diagnostics.problems,
    )


def _check_request(method: str, draws: int, priors: Priors, keywords: Mapping[str, Any]) -> None:
    check_count("draws", draws, _FEWEST_DRAWS[method])
    if method == "laplace" and SMOOTH in priors.values():
        raise DataError("A learned roughness is far from normal. Use method='nuts' with it.")
    if refused := sorted({"var_names", "return_inferencedata", "model"} & set(keywords)):
        raise DataError(f"sample does not take {listing(refused)}. Use pm.sample on to_pymc().")
    if method == "laplace" and keywords:
        raise DataError(f"method='laplace' does not take {listing(keywords)}, which is for NUTS.")


def _nuts(
    calibration: Calibration, priors: Priors, seed: int, keywords: Mapping[str, Any]
) -> dict[str, xr.Dataset]:
    """NUTS with the settings that suit this model, unless the keywords say otherwise."""
    is_smoothed = SMOOTH in priors.values()
    defaults = _CAUTIOUS_NUTS if is_smoothed else _QUICK_NUTS
    settings = low_rank_adaptation()
    if calibration.n_margin_coefficients and keywords.get("nuts_sampler", "nutpie") == "nutpie":
        # Its gradient is many short kernels, between which threads would fight for the GIL.
        defaults = {**defaults, "cores": 1}
        if not is_smoothed:
            # Far from the peak, the first trees would grow to a thousand steps and gain nothing.
            settings["maxdepth"] = 5
    built = build_for_nuts(calibration, priors)
    return run_nuts(built, seed, nutpie_settings=settings, **{**defaults, **keywords})
