"""Formulas: what they may contain, their splines and their design matrices."""
