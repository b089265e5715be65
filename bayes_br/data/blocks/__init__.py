"""From a series to its block maxima."""

from bayes_br.data.blocks.maxima import block_maxima
from bayes_br.data.blocks.prod import prod

__all__ = ["block_maxima", "prod"]
