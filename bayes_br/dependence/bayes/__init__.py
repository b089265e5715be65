"""The dependence as a PyMC model: priors, the calibrated Potential and the posterior."""
