"""The real sources, downloaded once and then cached: NARR, NOAA's ENSO indices and GHCN-Daily.

Each function returns the paths of files for `read_series` or `read_enso`. The cache is the
user's cache folder, or `BAYES_BR_CACHE` if that is set.
"""

from bayes_br.io.downloads.enso import enso
from bayes_br.io.downloads.ghcn import ghcn
from bayes_br.io.downloads.narr import narr

__all__ = ["enso", "ghcn", "narr"]
