"""What margins and dependence share: new data, ensembles, Newton's method, priors and saving."""
