"""The families of fields, one a file."""

from collections.abc import Mapping
from typing import Any

from bayes_br.dependence.families.base import FAMILIES, Family, saved_name
from bayes_br.dependence.families.brown_resnick import BrownResnick
from bayes_br.dependence.families.extremal_t import ExtremalT
from bayes_br.dependence.families.geometric_gaussian import GeometricGaussian
from bayes_br.dependence.families.schlather import Schlather
from bayes_br.dependence.families.smith import Smith
from bayes_br.dependence.families.wrapped import Inverted, MaxMixture
from bayes_br.errors import DataError

__all__ = [
    "BrownResnick",
    "ExtremalT",
    "Family",
    "GeometricGaussian",
    "Inverted",
    "MaxMixture",
    "Schlather",
    "Smith",
    "family_from_dict",
    "family_to_dict",
]


def family_to_dict(family: Family) -> dict[str, Any]:
    """A family as plain values, for saving."""
    core = family._core
    saved = {"family": saved_name(type(core)), **vars(core)}
    saved["inverted"] = isinstance(family, Inverted)
    return saved | ({"mixture": family._added} if isinstance(family, MaxMixture) else {})


def family_from_dict(saved: Mapping[str, Any]) -> Family:
    """The inverse of `family_to_dict`."""
    keywords = dict(saved)
    name, inverted = keywords.pop("family"), keywords.pop("inverted", False)
    mixture = keywords.pop("mixture", None)
    if name not in FAMILIES:
        raise DataError(f"This result has the family {name}. Import or define it, and load again.")
    family = FAMILIES[name](**keywords)
    if mixture is not None:
        return MaxMixture(family, **mixture)
    return Inverted(family) if inverted else family
