"""Storms, and the exact fields that they make: free, or through observed values."""

from bayes_br.kernels.simulation.plans import Plan, plan_fields, plan_for
from bayes_br.kernels.simulation.storms import LogGaussian, Storms, Student

__all__ = ["LogGaussian", "Plan", "Storms", "Student", "plan_fields", "plan_for"]
