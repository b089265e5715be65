"""One evaluation of the likelihood and its gradient, on one thread."""

import tempfile
from functools import partial

import numpy as np
from harness import (
    SPLINE,
    TRUTH,
    UNIT,
    Row,
    baseline,
    check,
    cost,
    in_new_process,
    row,
    seconds,
    simulated,
)

import bayes_br as br
from bayes_br.dependence.fitting.two_step import objective_of

FASTER = "times the baseline"
AVX2 = "+64bit,+sse,+sse2,+sse3,+ssse3,+sse4.1,+sse4.2,+avx,+avx2,+fma,+bmi,+bmi2,+cmov"


def gradient_seconds(family, fields=None) -> float:
    fields = simulated() if fields is None else fields
    model = br.Model(fields, family, margins="frechet", neighbours=2)
    objective = objective_of(model._spec, np.log(fields.values))
    psi = np.full(model._spec.parameters.size, 0.05)
    psi[0] = np.log(TRUTH["range"])
    return seconds(lambda: objective.value_and_gradient(psi), 25)


def speed_up() -> float:
    return 1 / cost(lambda: gradient_seconds(SPLINE))


def through_pymc() -> float:
    model = br.Model(simulated(), SPLINE, margins="frechet", neighbours=2)
    built = model.to_pymc(calibration="sandwich")
    function = built.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
    function.set_extra_values({})
    point = np.concatenate([np.ravel(value) for value in built.initial_point().values()])
    return 1 / cost(lambda: seconds(lambda: function(point), 25))


def run(quick: bool) -> list[Row]:
    constant = br.Model(simulated(), br.BrownResnick(), margins="frechet", neighbours=2)
    check("log-likelihood", constant.loglik(**TRUTH), baseline(), 1e-4)
    rows = [row("Brown-Resnick value and gradient", speed_up(), FASTER, ">= 20")]
    if not quick:
        rows.append(row("the same through PyMC's gradient", through_pymc(), FASTER, ">= 15"))
        with tempfile.TemporaryDirectory() as cache:
            chip = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": AVX2}
            ratio, _ = in_new_process("likelihood", "speed_up()", NUMBA_CACHE_DIR=cache, **chip)
        rows.append(row("the same kernel, AVX2 only", ratio, FASTER))
        keep = dict.fromkeys(("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"), str(10**9))
        found = cost(lambda: in_new_process("harness", "baseline_seconds()", **keep)[0])
        rows.append(row("the baseline itself, if its process never returns memory", found, UNIT))
    for family, target in ((br.Schlather, "<= 0.1"), (br.ExtremalT, "<= 1")):
        found = cost(partial(gradient_seconds, family(SPLINE.range, anisotropic=True)))
        rows.append(row(f"{family.__name__} value and gradient", found, UNIT, target))
    return rows
