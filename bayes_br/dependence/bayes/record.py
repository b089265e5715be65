"""How a Potential was calibrated, kept in the user's model so that it travels with their draws.

PyMC copies a model's `pm.Data` into the group `constant_data`, with its labels. So a Potential
gets one, with an entry for each of our models in it: a checksum, labelled with the record as JSON.
"""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayes_br.dependence.bayes.calibrated import Calibration
from bayes_br.dependence.spec import DependenceSpec
from bayes_br.errors import Message
from bayes_br.inference.storage import from_json, to_json

_DIM = "_record"
_UNKNOWN = {"calibration": "not recorded in the draws", "random_seed": 0, "warnings": []}
_FOREIGN = Message(
    "These draws come from a Potential of other data, or of another model. Call "
    "posterior_from on the Model that made the Potential, unless you mean to carry them over."
)


def add_record(name: str, calibrations: Sequence[Calibration], **shared: Any) -> None:
    """Add the record of the Potential `name` to the model in context."""
    labels = [
        to_json(
            {"part": k, "calibration": one.description, **shared}
            | {"branch": one.two_step.branch, "warnings": one.warnings}
        )
        for k, one in enumerate(calibrations)
    ]
    model = pm.modelcontext(None)
    model.add_coord(dim := model.name_for(name) + _DIM, labels)
    pm.Data(f"{name}_calibration", np.array([_checksum(c.spec) for c in calibrations]), dims=dim)


def record_in(constants: xr.Dataset, spec: DependenceSpec) -> dict[str, Any]:
    """This model's record in a group `constant_data`, or one that says that there is none."""
    records = {
        int(checksum): str(label)
        for entries in constants.data_vars.values()
        if entries.ndim == 1 and str(dim := entries.dims[0]).endswith(_DIM)
        for checksum, label in zip(entries.values, entries[dim].values, strict=True)
        if str(label).startswith('{"part"')
    }
    if (own := records.get(_checksum(spec))) is not None:
        return from_json(own)
    return _UNKNOWN | {"warnings": [_FOREIGN] * bool(records)}


def _checksum(spec: DependenceSpec) -> int:
    """Of the model and its data. It is short enough for any type that PyMC may store it in."""
    values = np.nan_to_num(spec.maxima.values).astype("<f4").tobytes()
    covariates = spec.times[list(spec.covariate_names)].to_csv(
        float_format="%.5g", lineterminator="\n"
    )
    described = repr((spec.dependence, spec.margins, spec.pairs, covariates))
    return zlib.crc32(described.encode() + values) % 2**24
