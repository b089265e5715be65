"""Print the package's lower bounds as exact pins, for pip's --constraint."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
needed = [
    project["dependencies"],
    *(extras[name] for name in extras if name not in ("test", "dev")),
]
print("\n".join(bound.replace(">=", "==") for bounds in needed for bound in bounds))
