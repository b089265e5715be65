"""MkDocs hooks: the notebooks as pages, the gallery, the pictures of the ideas, and formulas."""

import base64
import doctest
import html
import inspect
import io
import json
import re
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from latex2mathml.converter import convert
from mkdocs.structure.files import File

import bayes_br as br

sys.path.insert(0, str(Path(__file__).parent))
from pictures import PICTURES

ROOT = Path(__file__).parents[2]
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files, config):
    plt.switch_backend("agg")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.BayesBRWarning)
        made = {f"ideas/{draw.__name__}.png": as_png(draw) for draw in PICTURES} | gallery()
    for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
        made |= notebook_page(path)
    for name in ("CHANGELOG.md", "CONTRIBUTING.md"):
        made[name.lower()] = (ROOT / name).read_text(encoding="utf-8").replace("](docs/", "](")
    for name, content in made.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_content(page_html, **_):
    """As MathML, which a browser shows with no script and no network."""
    shown = {"span": "inline", "div": "block"}
    return FORMULA.sub(lambda m: convert(html.unescape(m[2]), display=shown[m[1]]), page_html)


def as_png(draw):
    draw()
    file = io.BytesIO()
    plt.gcf().savefig(file, format="png", dpi=130, bbox_inches="tight")
    plt.close("all")
    return file.getvalue()


def gallery():
    """Every figure of `br.plot`, as the example in its docstring draws it."""
    page, made = [(ROOT / "tools/manual/gallery.md").read_text(encoding="utf-8")], {}
    for name in br.plot.__all__:
        text = inspect.getdoc(getattr(br.plot, name))
        examples = doctest.DocTestParser().get_examples(text)
        code = re.sub(r" *# doctest:.*", "", "".join(example.source for example in examples))
        names = {"br": br, "np": np, "pd": pd, "xr": xr}
        made[f"gallery/{name}.png"] = as_png(lambda: exec(code, names))  # noqa: B023
        summary = " ".join(text.split("\n\n")[0].split())
        page.append(
            f"## `{name}`\n\n{summary}\n\n![{summary}]({name}.png)\n\n```python\n{code}```\n"
        )
    return made | {"gallery/index.md": "\n".join(page)}


def notebook_page(path):
    """A notebook with its stored outputs. Nothing is run, so results on real data stay."""
    made, parts = {f"notebooks/{path.name}": path.read_bytes()}, []
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            parts.append(source.replace(".ipynb)", ".md)").replace("](../docs/", "](../"))
            continue
        parts.append(f"```python\n{source}\n```")
        for output in cell["outputs"]:
            data = output.get("data", {"text/plain": output.get("text", "")})
            if "image/png" in data:
                name = f"{path.stem}-{len(made)}.png"
                made[f"notebooks/{name}"] = base64.b64decode("".join(data["image/png"]))
                parts.append(f"![The figure that this code draws]({name})")
            elif text := "".join(data.get("text/plain", "")).rstrip():
                parts.append(f"```{{ .text .output }}\n{text}\n```")
    parts.append(f"[Download this notebook]({path.name})")
    return made | {f"notebooks/{path.stem}.md": "\n\n".join(parts)}
