"""Fitting again to other data, to learn how far an estimate may be off."""
