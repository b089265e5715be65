"""From a series to its block maxima."""

from bayes_br.data.blocks.maxima import block_maxima, block_minima
from bayes_br.data.blocks.prod import prod

__all__ = ["block_maxima", "block_minima", "prod"]
