"""The arrays that the density kernels share.

`fields[site, :, time]` holds log z, z, 1/z and a presence flag, with time last so that the inner
loops run over contiguous memory. `settings[time]` holds the dependence parameters in coordinates
that are smooth at isotropy:

    SIZE        log(range / sqrt(ratio))
    SMOOTHNESS  as it is
    STRETCH     log(ratio) cos(2 angle)
    SHEAR       log(ratio) sin(2 angle)
    DOF         as it is; 0 for a family without degrees of freedom
"""

import numpy as np

from bayes_br.kernels.compile import Array

LOG_Z, Z, INVERSE_Z, PRESENT = range(4)
SIZE, SMOOTHNESS, STRETCH, SHEAR, DOF = range(5)
N_SETTINGS = 5

_LANES = 8
_MAX_LOG_Z = 50.0


def pack_fields(log_z: Array) -> Array:
    """`fields` from (time, site) values, padded with absent times to fill whole vectors."""
    n_times, n_sites = log_z.shape
    fields = np.zeros((n_sites, 4, -(-n_times // _LANES) * _LANES))
    present = ~np.isnan(log_z.T)
    fields[:, PRESENT, :n_times] = present
    fields[:, LOG_Z, :n_times] = np.clip(np.where(present, log_z.T, 0), -_MAX_LOG_Z, _MAX_LOG_Z)
    np.exp(fields[:, LOG_Z], out=fields[:, Z])
    np.reciprocal(fields[:, Z], out=fields[:, INVERSE_Z])
    return fields
