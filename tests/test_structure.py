"""Rules of the package's shape that the import contracts cannot state."""

import ast
import inspect
from collections import defaultdict
from pathlib import Path

import pytest

import bayes_br as br

# These belong to `NamedTuple`, and are public there.
OF_PYTHON = {"_replace", "_asdict", "_fields"}


def foreign_private_names(root):
    """Each use of an underscore name that the top-level package does not itself define."""
    defined, used = defaultdict(set), []
    for path in sorted(root.rglob("*.py")):
        package = path.relative_to(root).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            match node:
                case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
                    defined[package].add(name)
                case ast.Name(id=name, ctx=ast.Store()) | ast.Attribute(attr=name, ctx=ast.Store()):
                    defined[package].add(name)
                case ast.Attribute(value=ast.Name(id="sys")):
                    pass
                case ast.Attribute(attr=name):
                    used.append((package, name, path))
                case ast.ImportFrom(module=str(module)) if module.startswith(f"{root.name}."):
                    if module.split(".")[1] != package:
                        used += [(None, alias.name, path) for alias in node.names]
    return [
        f"{path.relative_to(root)}: {name}"
        for package, name, path in used
        if name.startswith("_") and not name.endswith("__")
        if name not in OF_PYTHON | defined[package]
    ]


def test_no_package_uses_the_underscore_names_of_another():
    assert foreign_private_names(Path(br.__file__).parent) == []


def test_that_check_finds_an_import_and_an_attribute(tmp_path):
    (root := tmp_path / "library").mkdir()
    (root / "low.py").write_text("class A:\n    def _own(self): return self._own\n_SECRET = 1\n")
    (root / "high.py").write_text("from library.low import A, _SECRET\nA()._own()\n")
    assert foreign_private_names(root) == ["high.py: _SECRET", "high.py: _own"]


@pytest.mark.parametrize(
    "name", ["Fit", "Bootstrap", "Jackknife", "Posterior", "MarginalFit", "MarginalPosterior"]
)
def test_a_result_is_at_most_two_steps_from_its_base(name):
    ours = [kind for kind in inspect.getmro(getattr(br, name)) if "bayes_br" in kind.__module__]
    assert len(ours) <= 3
