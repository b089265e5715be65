"""The array convention: times and blocks, sites, covariates, and the simulated example."""
