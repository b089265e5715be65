"""What later releases must keep: the public names, members and signatures, and saved results.

After adding to the interface on purpose, run this file to write interface.txt again.
"""

import inspect
import json
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pytest

import bayes_br as br

HERE = Path(__file__).parent
PINNED = HERE / "interface.txt"
SAVED = HERE / "saved" / "format_1"
EVERY_SAVED = sorted(HERE.glob("saved/*/*.nc"))
BUILT_BY_USERS = (
    *(br.Model, br.MarginalModel, br.Margins, br.Prior, br.Loss, br.Outlook),
    *(br.BrownResnick, br.Smith, br.Schlather, br.ExtremalT, br.GeometricGaussian, br.Inverted),
)

pytestmark = pytest.mark.filterwarnings("ignore::bayes_br.BayesBRWarning")


def public_objects():
    for name in br.__all__:
        found = getattr(br, name)
        if inspect.ismodule(found):
            yield from ((f"{name}.{key}", getattr(found, key)) for key in members(found))
        elif callable(found):
            yield name, found


def members(found):
    """What tab completion shows."""
    return [name for name in dir(found) if not name.startswith("_")]


def reachable_objects(folder):
    """Real objects of the library's classes: what its functions return, and all that they hold."""
    run = {"random_seed": 1, "progressbar": False}
    points = np.argwhere(np.ones((3, 3)))
    fields = br.BrownResnick(2, 1).simulate(points, 600, random_seed=1)
    model = br.Model(fields[:40], br.BrownResnick())
    index = ("time", np.random.default_rng(1).normal(size=12))
    with_index = br.Model(
        fields[:12].assign_coords(index=index), br.Smith("~ index"), margins="frechet"
    )
    small = {"candidates": {"constant": "~ 1"}, "validation": 0, "n": 20, "draws": 100}
    waiting = [
        *(br.Smith(), br.Schlather(), br.ExtremalT(), br.Inverted(br.GeometricGaussian())),
        *(br.MaxMixture(br.Smith()), br.backtest(model.fit(), n=19, **run)),
        *(br.Outlook([1, 2]), br.Loss("x", {0: 0, 9: 1})),
        br.placebo_test(with_index, "index", progressbar=False),
        *(model.fit(), model.sample(100, method="laplace", **run)),
        br.MarginalModel(fields).fit(),
        br.max_stability_test(fields[:, :3], 20, n=19, **run),
        br.study(model.maxima, folder, method="laplace", anisotropic=False, **small, **run),
        *map(br.load, EVERY_SAVED),
    ]
    found = {}
    while waiting:
        one = waiting.pop()
        if type(one).__module__.startswith("bayes_br") and id(one) not in found:
            found[id(one)] = one
            waiting += [member(one, name) for name in members(one)]
        if isinstance(one, Mapping) and not hasattr(one, "dims"):
            waiting += one.values()
    return list(found.values())


def member(one, name):
    try:
        return getattr(one, name)
    except br.DataError:  # as for the margin coefficients of a model without trend surfaces
        return None


def signature(function):
    bare = [
        parameter.replace(annotation=inspect.Parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(bare))


def interface(objects):
    """A line for each public name and member, with the signature of whatever users call."""
    # GEV's other members are those that PyMC asks of a distribution.
    lines = {
        "GEV" + signature(br.GEV.__new__).replace("cls, ", ""),
        "GEV.dist" + signature(br.GEV.dist),
    }
    for name, found in public_objects():
        if inspect.isfunction(found) or found in BUILT_BY_USERS:
            lines.add(name + signature(found))
        elif found is not br.GEV:
            lines.add(name)
    for one in objects:
        for name in members(one):
            value = member(one, name)
            call = signature(value) if inspect.ismethod(value) else ""
            lines.add(f"{type(one).__name__}.{name}{call}")
    return sorted(lines)


@pytest.fixture(scope="module")
def objects(tmp_path_factory):
    return reachable_objects(tmp_path_factory.mktemp("study"))


def test_the_interface_is_the_pinned_one(objects):
    assert interface(objects) == PINNED.read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize("release", sorted(HERE.glob("released/*.txt")), ids=lambda path: path.stem)
def test_every_call_of_a_release_can_still_be_made(release):
    """Its parameters keep their places and defaults, and each new one has a default."""
    now = dict(map(parsed, PINNED.read_text(encoding="utf-8").splitlines()))
    for name, then in map(parsed, release.read_text(encoding="utf-8").splitlines()):
        found = now[name]
        placed = [(p.name, p.kind) for p in then.values() if p.kind == p.POSITIONAL_OR_KEYWORD]
        assert [(p.name, p.kind) for p in found.values()][: len(placed)] == placed, name
        for key, parameter in found.items():
            if key not in then:
                assert parameter.default is not parameter.empty or parameter.kind.name.startswith(
                    "VAR"
                )
            elif key != "calibration":  # whose default gave wrong intervals
                assert then[key].default in (parameter.default, parameter.empty), (name, key)
        assert set(then) <= set(found), name


def parsed(line):
    name, bracket, rest = line.partition("(")
    # The default margins show every field, and a new one is no change.
    rest = re.sub(r", shared=None\)", ")", rest) if name != "Margins" else rest
    function = eval(f"lambda {rest[:-1]}: 0", {"Margins": dict}) if bracket else lambda: 0
    return name, inspect.signature(function).parameters


def test_every_public_name_and_class_has_an_example(objects):
    everything = [*(found for _, found in public_objects()), *map(type, objects)]
    assert {found for found in everything if ">>>" not in found.__doc__} == set()


def test_every_member_is_documented(objects):
    def is_documented(kind, name):
        found = getattr(kind, name, None)
        if inspect.isfunction(found) or inspect.isdatadescriptor(found) or hasattr(found, "func"):
            return bool(found.__doc__)
        # Smith and Schlather refer to other families for their parameters.
        page = {br.Smith: br.BrownResnick, br.Schlather: br.ExtremalT}.get(kind, kind).__doc__
        return bool(re.search(rf"^ *(\w+, )*{name}(,| :|$)", page, re.MULTILINE))

    names = {(type(one), name) for one in objects for name in members(one)}
    assert {pair for pair in names if not is_documented(*pair)} == set()


def test_the_api_page_has_every_class_that_users_reach(objects):
    page = (HERE.parent / "docs" / "reference" / "api.md").read_text(encoding="utf-8")
    listed = re.findall(r"^::: .*\.(\w+)$", page, re.MULTILINE)
    assert {*listed, "__version__"} == {*br.__all__, *(type(one).__name__ for one in objects)}


def test_shared_keywords_have_one_form():
    lines = PINNED.read_text(encoding="utf-8").splitlines()
    positional = "\n".join(line.partition("*")[0] for line in lines)
    assert not re.findall(r"\b(?:random_seed|executor|progressbar|ax|crs|month)=", positional)
    defaults = re.findall(r"\b(?:prob|n|executor|progressbar|ax|month)=[^,)]+", "\n".join(lines))
    assert set(defaults) == {
        *("prob=0.9", "n=200", "month=None"),
        *("executor=None", "progressbar=True", "ax=None"),
    }


def test_every_object_pickles(objects):
    for one in objects:
        assert repr(pickle.loads(pickle.dumps(one))) == repr(one)


def test_a_result_holds_the_model_that_was_built(spline_model, spline_fit, spline_bootstrap):
    for result in (spline_fit, spline_bootstrap, spline_fit.margins):
        assert result.model is spline_model
    assert isinstance(br.load(SAVED / "posterior.nc").model, br.Model)
    assert isinstance(br.load(SAVED / "marginal_fit.nc").model, br.MarginalModel)


@pytest.mark.parametrize("build", [br.MarginalModel, lambda data: br.Model(data, br.Smith())])
def test_a_model_is_frozen_and_leaves_its_input_alone(small_maxima, build):
    given = small_maxima.copy()
    model = build(given)
    with pytest.raises(AttributeError, match="frozen"):
        model.margins = "ranks"
    with pytest.raises(ValueError, match="read-only"):
        model.maxima.values[0, 0] = 1
    given[0, 0] = 1
    assert model.maxima[0, 0] == small_maxima[0, 0]


@pytest.mark.slow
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
    if isinstance(result, br.Risk):
        found = [result.mean(), result.return_level(50), result.exceedance(1)]
        return np.concatenate([np.ravel(part.to_dataarray()) for part in found]).tolist()
    if hasattr(result, "return_level"):
        found = [result.params.to_dataarray(), result.summary()["estimate"]]
    else:
        at = {"enso": 1, "month": 3}
        ask = {br.Inverted: result.eta, br.MaxMixture: result.chi}.get(
            type(result.model.dependence)
        )
        theta = ask(150, **at) if ask else result.extremal_coefficient(150, 30, **at)
        theta = theta.to_dataarray()
        found = [result.summary(), theta, result.margins.params.to_dataarray()]
    found.append(result.model.maxima.sum("time"))
    return np.concatenate([np.ravel(part) for part in found]).tolist()


@pytest.mark.parametrize("path", EVERY_SAVED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_results_saved_by_a_release_give_the_same_answers(path):
    expected = json.loads(path.with_name("answers.json").read_text())[path.stem]
    result = br.load(path)
    assert (result.mean() if isinstance(result, br.Risk) else result.model.maxima).attrs[
        "simulated"
    ]
    np.testing.assert_allclose(answers(result), expected, rtol=1e-7)


@pytest.mark.parametrize("name", ["format_1/bootstrap", "format_2/joint_fit", "format_3/posterior"])
def test_a_saved_result_answers_on_risk_and_saves_again_to_the_same_answer(name, tmp_path):
    result = br.load(HERE / "saved" / f"{name}.nc")
    result.save(tmp_path / "again.nc")
    asked = {"month": 3, "enso": 1}
    first, again = (
        r.areal_return_level(20, **asked) for r in (result, br.load(tmp_path / "again.nc"))
    )
    assert first["lower"] < first["estimate"] < first["upper"]
    assert first.identical(again)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        PINNED.write_text("\n".join(interface(reachable_objects(scratch))) + "\n", encoding="utf-8")
