"""One file for each source, and the fetching that they share."""
