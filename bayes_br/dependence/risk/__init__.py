"""Simulated fields, and the probabilities of events that reach many sites."""
