"""The max-stable families, one a file."""

from collections.abc import Mapping
from typing import Any

from bayes_br.dependence.families.base import Family
from bayes_br.dependence.families.brown_resnick import BrownResnick
from bayes_br.dependence.families.extremal_t import ExtremalT
from bayes_br.dependence.families.schlather import Schlather
from bayes_br.dependence.families.smith import Smith

_FAMILIES = {family.__name__: family for family in (BrownResnick, Smith, Schlather, ExtremalT)}


def family_to_dict(family: Family) -> dict[str, Any]:
    """A family as plain values, for saving."""
    return {"family": type(family).__name__, **vars(family)}


def family_from_dict(saved: Mapping[str, Any]) -> Family:
    """The inverse of `family_to_dict`."""
    keywords = dict(saved)
    return _FAMILIES[keywords.pop("family")](**keywords)
