"""Station records, and tables of sites."""
