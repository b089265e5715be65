"""`bayes-br risk`."""
