"""How kernels are compiled: cached on disk, free of the GIL, and with IEEE division."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""Of floats. NumPy's stubs lose the exact type too often for it to be stated."""

Indices = NDArray[np.int64]

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiler(**options: Any) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        jit: Any = numba.njit
        try:
            return jit(function, cache=True, nogil=True, error_model="numpy", **options)
        except RuntimeError:  # neither the package nor the user's cache folder can be written
            return jit(function, nogil=True, error_model="numpy", **options)

    return decorate


kernel = _compiler()
"""Strict arithmetic: NaN and infinity can be tested for."""

# Inlined too: a call left to the linker rounds one way when fresh and another when cached.
fast_kernel = _compiler(fastmath=True, forceinline=True)
"""Loops that vectorise. Tests for NaN vanish, so mask gaps with weights."""

inlined = fast_kernel
"""Scalar pieces of a `fast_kernel`: a call left in a loop stops it from vectorising."""


def composed(*types: Any) -> Callable[[Function], Function]:
    """A `fast_kernel` that takes other kernels as arguments, compiled when it is first called.

    With the types stated, the kernels go in as pointers. So one compiled copy serves them all and
    can be cached, and only the kernels that a model uses are ever compiled.
    """

    def decorate(function: Function) -> Function:
        dispatcher: Any = fast_kernel(function)
        entry = cache(lambda: dispatcher.compile(types))
        call: Any = wraps(function)(lambda *arguments: entry()(*arguments))
        return call

    return decorate
