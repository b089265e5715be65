"""What every posterior shares: the Op, NUTS, and the two generations of PyMC."""
