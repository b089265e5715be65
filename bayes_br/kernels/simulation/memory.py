"""How much memory a simulation may plan to use."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

_WHERE_UNKNOWN = 8e9
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def usable_bytes() -> float:
    """Three quarters of this machine's memory, or of its container's."""
    total = _WHERE_UNKNOWN
    with suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for limit in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            total = min(total, int(Path(limit).read_text(encoding="ascii")))
    return 0.75 * total
