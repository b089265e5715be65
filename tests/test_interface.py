"""What later releases must keep: the public names and signatures, and saved results."""

import inspect
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bayes_br as br

HERE = Path(__file__).parent
SAVED = HERE / "saved" / "format_1"
# These take results and models, and are not built by users.
NOT_CONSTRUCTED = ("Fit", "Bootstrap", "Posterior", "MarginalFit", "MarginalPosterior", "GEV")


def public_objects():
    for name in br.__all__:
        found = getattr(br, name)
        if inspect.ismodule(found):
            yield from ((f"{name}.{key}", getattr(found, key)) for key in found.__all__)
        elif callable(found):
            yield name, found


def signature(function):
    bare = [
        parameter.replace(annotation=inspect.Parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name not in ("self", "cls")
    ]
    return str(inspect.Signature(bare))


def described(name):
    """The line of interface.txt for a dotted name."""
    found = br
    for part in name.split("."):
        found = getattr(found, part)
    is_error = inspect.isclass(found) and issubclass(found, Exception)
    if not callable(found) or is_error or name in NOT_CONSTRUCTED:
        return name
    return name + signature(found)


def test_the_interface_is_the_pinned_one():
    pinned = (HERE / "interface.txt").read_text(encoding="utf-8").splitlines()
    names = [line.partition("(")[0] for line in pinned]
    assert [described(name) for name in names] == pinned
    assert {name for name, _ in public_objects()} <= set(names)


def test_every_public_name_has_an_example():
    assert [name for name, found in public_objects() if ">>>" not in found.__doc__] == []


def test_pymc_and_numba_load_only_when_needed():
    code = """
import sys, bayes_br as br
assert not {"numba", "pandas", "pymc"} & set(sys.modules)
fields = br.BrownResnick(2, 1).simulate([[0, 0], [1, 0], [0, 3]], 60, random_seed=1)
br.Model(fields, br.BrownResnick()).fit().bootstrap(20, random_seed=1, progressbar=False)
assert not {"pymc", "pytensor", "arviz"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def answers(result):
    """Numbers that depend on every part of a saved result."""
    if hasattr(result, "return_level"):
        found = [result.params.to_dataarray(), result.summary()["estimate"]]
    else:
        at = {"enso": 1, "month": 3}
        theta = result.extremal_coefficient(150, 30, **at).to_dataarray()
        found = [result.summary(), theta, result.margins.params.to_dataarray()]
    found.append(result.model.maxima.sum("time"))
    return np.concatenate([np.ravel(part) for part in found]).tolist()


@pytest.mark.parametrize(
    "name",
    ["fit", "bootstrap", "posterior", "joint_posterior", "marginal_fit", "marginal_posterior"],
)
def test_results_saved_in_format_1_give_the_same_answers(name):
    expected = json.loads((SAVED / "answers.json").read_text())[name]
    result = br.load(SAVED / f"{name}.nc")
    assert result.model.maxima.attrs["simulated"]
    np.testing.assert_allclose(answers(result), expected, rtol=1e-7)
