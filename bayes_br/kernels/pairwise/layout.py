"""The arrays that the pairwise kernels share, and the contract of a family's kernels.

`fields[site, :, time]` holds log z, z, 1/z and a presence flag, with time last so that the inner
loops run over contiguous memory.

A family's log density for one pair is a chain of three kernels, each along the times:

    variogram(x, values, table, out)         from x = log(distance / range) to a semivariogram,
                                             or to 1 - correlation
    nugget_effect(y, values, table, out)     adds a nugget or a sill, giving the argument
    density(one, two, argument, table, out)  from the two sites' fields and the argument

`values` has a row for each parameter of that kernel, and `table` is whatever the family worked out
from them beforehand. `out` takes the result and its derivatives, in the rows named below; those
in the kernel's own parameters come last, in their order.
"""

import numpy as np
from numba import types

from bayes_br.kernels.compile import Array

LOG_Z, Z, INVERSE_Z, PRESENT = range(4)
VALUE, BY_INPUT, BY_OWN = range(3)
LOG_DENSITY, BY_ARGUMENT, BY_LOG_Z1, BY_LOG_Z2, DENSITY_BY_OWN = range(5)

ROW, ROWS = types.float64[::1], types.float64[:, ::1]
STEP = types.FunctionType(types.void(ROW, ROWS, ROWS, ROWS))
DENSITY = types.FunctionType(types.void(ROWS, ROWS, ROW, ROWS, ROWS))

_LANES = 8
_MAX_LOG_Z = 50.0


def pack_fields(log_z: Array, repeats: Array | float = 1.0) -> Array:
    """`fields` from (time, site) values, padded with absent times to fill whole vectors.

    A pair counts as the product of its two flags, so these hold the root of each time's `repeats`.
    """
    n_times, n_sites = log_z.shape
    fields = np.zeros((n_sites, 4, -(-n_times // _LANES) * _LANES))
    present = ~np.isnan(log_z.T)
    fields[:, PRESENT, :n_times] = present * np.sqrt(repeats)
    fields[:, LOG_Z, :n_times] = np.clip(np.where(present, log_z.T, 0), -_MAX_LOG_Z, _MAX_LOG_Z)
    np.exp(fields[:, LOG_Z], out=fields[:, Z])
    np.reciprocal(fields[:, Z], out=fields[:, INVERSE_Z])
    return fields
