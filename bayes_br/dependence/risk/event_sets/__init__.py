"""Simulated fields on disk, for other tools: CF files and long tables."""
