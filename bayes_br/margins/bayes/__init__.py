"""The margins as PyMC models: priors, pooling and the posterior."""
