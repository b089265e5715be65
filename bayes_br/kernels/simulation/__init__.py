"""Storms, and the exact fields that they make: free, or through observed values."""

from bayes_br.kernels.simulation.exact import ExactSampler, exact_sampler, sampler_from_matrix
from bayes_br.kernels.simulation.storms import LogGaussian, Storms, Student

__all__ = [
    "ExactSampler",
    "LogGaussian",
    "Storms",
    "Student",
    "exact_sampler",
    "sampler_from_matrix",
]
