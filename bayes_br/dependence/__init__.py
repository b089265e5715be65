"""How the sites' extremes go together."""
