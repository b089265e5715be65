"""The keywords of `sample` that are meant for the sampler, checked before any long work."""

import inspect
from collections.abc import Mapping
from difflib import get_close_matches
from importlib.util import find_spec
from typing import Any

import numpy as np
import nutpie
import pymc as pm
from nutpie.compiled_pyfunc import from_pyfunc

from bayes_br.errors import DataError, check_choice, check_count, check_probability, listing

_OF_PYMC = frozenset(inspect.signature(pm.sample).parameters) - {"kwargs"}
_SPELLINGS = ("nuts_sampler_kwargs", "nuts")
_OF_EVERY_NUTS = frozenset({"target_accept", "max_treedepth"})
# PyMC's own NUTS also takes its settings as plain keywords.
_OF_PYMC_NUTS = frozenset(
    name
    for cls in pm.NUTS.__mro__[:2]
    for name, parameter in inspect.signature(cls).parameters.items()
    if parameter.default is not parameter.empty
)
_TREE_DEPTH = {
    "nutpie": "maxdepth",
    "pymc": "max_treedepth",
    "numpyro": "max_tree_depth",
    "blackjax": "max_num_doublings",
}
COMPILER_SETTINGS = frozenset({"backend", "gradient_backend"})
"""Those of nutpie's settings that PyMC takes out again, for its compiler."""


def check_keywords(keywords: Mapping[str, Any]) -> None:
    """Refuse what the sampler would refuse later, or pass over in silence."""
    general, settings = split_keywords(keywords)
    sampler = general["nuts_sampler"]
    if sampler in ("numpyro", "blackjax") and not find_spec(sampler):
        raise DataError(f"nuts_sampler={sampler!r} is not installed. Run: pip install {sampler}")
    if unknown := sorted(general.keys() - _OF_PYMC):
        close = get_close_matches(unknown[0], _OF_PYMC | _OF_EVERY_NUTS | {"exact", "priors"}, 1)
        advice = f"Did you mean {close[0]}?" if close else "Correct the name."
        raise DataError(
            f"sample does not take {listing(unknown)}. {advice} The sampler's own settings go in "
            "nuts={...}."
        )
    for name, least in {"draws": 4, "chains": 1, "cores": 1, "tune": 0}.items():
        if name in general:
            check_count(name, general[name], least)
    if "target_accept" in settings:
        check_probability("target_accept", settings["target_accept"])
    if sampler == "pymc" and (unknown := sorted(settings.keys() - _OF_PYMC_NUTS - _OF_EVERY_NUTS)):
        raise DataError(f"PyMC's NUTS has no setting called {listing(unknown)}. See pm.NUTS.")
    if sampler == "nutpie" and settings.keys() - {"target_accept"}:
        _try_nutpie({name: settings[name] for name in settings.keys() - COMPILER_SETTINGS})


def split_keywords(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those of `pm.sample`, with our defaults, and the sampler's own settings in any spelling."""
    general = {name: value for name, value in keywords.items() if value is not None}
    sampler = general.setdefault("nuts_sampler", "pymc" if "step" in general else "nutpie")
    check_choice("nuts_sampler", sampler, _TREE_DEPTH)
    check_count("chains", general.setdefault("chains", 4))
    plain = _OF_EVERY_NUTS | (_OF_PYMC_NUTS - _OF_PYMC if sampler == "pymc" else set())
    settings = {name: general.pop(name) for name in general.keys() & plain}
    for spelling in _SPELLINGS:
        if not isinstance(given := general.pop(spelling, {}), Mapping):
            raise DataError(f"{spelling} must be a dict of the sampler's settings, not {given!r}.")
        settings |= given
    if "max_treedepth" in settings:
        settings[_TREE_DEPTH[sampler]] = settings.pop("max_treedepth")
    return general, settings


def _try_nutpie(settings: Mapping[str, Any]) -> None:
    """nutpie lists its settings nowhere, so it is handed them with a model that takes no time."""
    normal = from_pyfunc(
        1,
        lambda: lambda x: (-x @ x / 2, -x),
        lambda *_: lambda x: {"x": x},
        [np.dtype(float)],
        [(1,)],
        ["x"],
    )
    tiny = {"draws": 2, "tune": 20, "chains": 1, "cores": 1, "progress_bar": False}
    # These would write files, start a sampler that outlives the call, or need a real model.
    acting = ("zarr_store", "blocking", "progress_callback", "init_mean", "transform_adapt")
    tried = {k: v for k, v in settings.items() if k not in acting and v != "flow"}
    try:
        nutpie.sample(normal, **tried | tiny)
    except (AttributeError, TypeError, ValueError, OverflowError) as error:
        raise DataError(
            f"nutpie does not take nuts={dict(settings)}: {error}. See nutpie.sample."
        ) from error
