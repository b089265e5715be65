"""PyMC models, priors, calibration and sampling."""
