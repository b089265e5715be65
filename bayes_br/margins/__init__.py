"""The GEV law of each site's maxima."""
