"""Space-time max-stable models of extremes, in PyMC and by pairwise likelihood.

The names in `__all__`, which `__init__.pyi` lists, are the public interface; everything else is
internal. Each is imported when it is first used, so that PyMC and Numba load only when needed.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
