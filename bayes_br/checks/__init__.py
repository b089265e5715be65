"""Empirical summaries of dependence, and checks of a fitted model."""
