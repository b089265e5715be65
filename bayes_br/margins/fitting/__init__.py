"""Maximum likelihood for the margins."""
