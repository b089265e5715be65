"""The GEV law, its derivatives, and many small fits in one batch."""
