"""How kernels are compiled: cached on disk, free of the GIL, and with IEEE division."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""Of floats. NumPy's stubs lose the exact type too often for it to be stated."""

Indices = NDArray[np.int64]

Function = TypeVar("Function", bound=Callable[..., Any])


# Numba notices a change to a kernel's own file, but not to one that the kernel inlines. So each
# cached file is named by a digest of all the kernels' source.
_SOURCES = sorted(Path(__file__).parent.rglob("*.py"))
_DIGEST = hashlib.sha256(b"".join(map(Path.read_bytes, _SOURCES))).hexdigest()[:12]


@cache
def _clear_stale(folder: str) -> None:
    """Remove what was compiled from other source."""
    for file in Path(folder).glob("*.nb[ic]"):
        if _DIGEST not in file.name:
            with suppress(OSError):
                file.unlink()


def _compiler(**options: Any) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        jit: Any = numba.njit
        compiled = jit(function, nogil=True, error_model="numpy", **options)
        name = function.__qualname__
        function.__qualname__ = f"{name}.{_DIGEST}"
        # No folder may be writable, and NUMBA_DISABLE_JIT leaves a plain function.
        with suppress(RuntimeError, AttributeError):
            compiled.enable_caching()
            if function.__module__.startswith(__name__.rpartition(".")[0]):
                _clear_stale(compiled.stats.cache_path)
        function.__qualname__ = name
        return compiled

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
