"""The pairwise log-likelihood of values on Frechet margins, in the kernels' settings."""

import numpy as np

from bayes_br.dependence.families.brown_resnick import PowerVariogram
from bayes_br.dependence.families.law import MAX_UNBOUNDED_SMOOTHNESS, Law
from bayes_br.dependence.pairs import Pairs
from bayes_br.inference.newton import Terms
from bayes_br.kernels.compile import Array
from bayes_br.kernels.pairwise import brown_resnick, geometry, sums
from bayes_br.kernels.pairwise.layout import (
    DOF,
    N_SETTINGS,
    SHEAR,
    SIZE,
    SMOOTHNESS,
    STRETCH,
    pack_fields,
)

# The general path works on this many terms at a time, which stay in the processor's cache.
_TERMS_A_BLOCK = 12_000


class PairwiseLikelihood:
    """The weighted sum of log densities over pairs, and over times when both are present."""

    def __init__(self, pairs: Pairs, log_z: Array) -> None:
        self.pairs = pairs
        self.n_times = len(log_z)
        self.fields = pack_fields(log_z)

    def terms(
        self, law: Law, settings: Array, *, hessian: bool = False, by_log_z: bool = False
    ) -> Terms:
        """Evaluate at (time, setting). Only the product form supplies the Hessian."""
        gradient = np.zeros((self.n_times, N_SETTINGS))
        _, smoothness, _, _, dof = settings.max(axis=0)
        in_reach = smoothness <= MAX_UNBOUNDED_SMOOTHNESS and dof <= law.limits().get("dof", np.inf)
        if not (in_reach and np.isfinite(settings).all()):
            return Terms(-np.inf, gradient)
        product_form = isinstance(law, PowerVariogram) and not by_log_z
        if not product_form or np.any(settings[:, SMOOTHNESS:] != settings[0, SMOOTHNESS:]):
            return self._general_terms(law, settings, by_log_z)
        curvature = np.zeros((self.n_times if hessian else 0, N_SETTINGS, N_SETTINGS))
        pairs = self.pairs
        value = brown_resnick.product_sums(
            *(self.fields, pairs.first, pairs.second, pairs.weights, pairs.lags),
            *(np.ascontiguousarray(settings), gradient, curvature),
        )
        return Terms(value, gradient, curvature if hessian else None)

    def _general_terms(self, law: Law, settings: Array, by_log_z: bool) -> Terms:
        pairs, (n_sites, _, n_padded) = self.pairs, self.fields.shape
        columns = np.ascontiguousarray(
            settings[np.minimum(np.arange(n_padded), self.n_times - 1)].T
        )
        varies = np.any(columns != columns[:, :1], axis=1)
        # What is constant in time is computed at one time only.
        shape_times = n_padded if varies[[STRETCH, SHEAR]].any() else 1
        link_times = n_padded if varies[:DOF].any() else 1
        terms = law.density_terms(columns[DOF])
        block = max(1, _TERMS_A_BLOCK // n_padded)
        out = np.zeros((sums.N_OUTPUTS, block, n_padded))
        gradient = np.zeros((N_SETTINGS, n_padded))
        by_site = np.zeros((n_sites if by_log_z else 0, n_padded))
        value = 0.0
        for start in range(0, len(pairs), block):
            part = slice(start, start + block)
            first, second = pairs.first[part], pairs.second[part]
            distances = geometry.log_distances(
                pairs.lags[part], columns[STRETCH, :shape_times], columns[SHEAR, :shape_times]
            )
            link = np.empty((3, len(first), link_times))
            x = distances[geometry.VALUE] - columns[SIZE, :link_times]
            law.link(x, columns[SMOOTHNESS, :link_times], link)
            if link_times == 1:
                link = np.repeat(link, n_padded, axis=2)
            law.densities(self.fields, first, second, link[0], terms, out)
            value += sums.add_pairs(
                *(self.fields, first, second, pairs.weights[part]),
                *(out, link, distances, gradient, by_site),
            )
        times = slice(self.n_times)
        return Terms(value, gradient.T[times], None, by_site.T[times] if by_log_z else None)
