"""Monthly climate indices, such as Nino-3.4."""
