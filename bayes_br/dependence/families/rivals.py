"""The families that a fitted one should be set against first."""

from dataclasses import replace
from typing import Any

from bayes_br.dependence.families.base import Family, has_nugget, varied
from bayes_br.dependence.families.brown_resnick import BrownResnick
from bayes_br.dependence.families.extremal_t import ExtremalT
from bayes_br.dependence.families.geometric_gaussian import GeometricGaussian
from bayes_br.dependence.families.wrapped import Inverted, Wrapped


def rivals(family: Family, over_space: bool = False) -> dict[str, Family]:
    """Families that differ in one thing each, by what they are called in a sentence.

    They keep the range's formula, the anisotropy and the axes. With a range `over_space`,
    geometric Gaussian stands in for Brown-Resnick.
    """
    core, found = family._core, dict[str, Family]()
    if family is core:
        found["the inverted model"] = Inverted(core)
    elif isinstance(family, Inverted):  # a mixture holds both already
        found["the max-stable model"] = core
    if hasattr(core, "nugget") and not has_nugget(core):
        found["a nugget"] = varied(family, nugget="~ 1")
    kept: dict[str, Any] = {name: getattr(core, name) for name in ("anisotropic", "ratio", "angle")}
    # A fixed range or nugget means something else in another family.
    kept["range"] = core.range if isinstance(core.range, str) else "~ 1"
    kept |= {"axes": core._axes, "nugget": "~ 1" if has_nugget(core) else 0}
    other: Family
    if not isinstance(core, ExtremalT):
        name, other = "extremal-t", ExtremalT(**kept)
    elif over_space:
        name, other = "geometric Gaussian", GeometricGaussian(**kept)
    else:
        name, other = "Brown-Resnick", BrownResnick(**kept)
    return found | {name: replace(family, family=other) if isinstance(family, Wrapped) else other}
