"""The pairwise likelihood, and the parameters that it depends on."""
