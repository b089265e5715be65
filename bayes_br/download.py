"""The real data sources, downloaded once and then cached."""

from bayes_br.data.download import enso, ghcn, narr

__all__ = ["enso", "ghcn", "narr"]
