"""The pairwise densities of the families, and their sums over pairs."""
