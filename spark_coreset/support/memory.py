"""How much memory this process may use."""

from __future__ import annotations

import contextlib
import functools
import math
import os
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_NARROW_COLUMNS, _MOST_GROWTH = 256, 16


def block_size(usual: int, columns: int) -> int:
    """The size of a block of rows, in the units of `usual`.

    Each column of each block has a fixed cost. If blocks did not grow with a table's width, the
    sum of those would grow with its square.
    """
    return usual * min(max(columns // _NARROW_COLUMNS, 1), _MOST_GROWTH)


def available_memory() -> float:
    """The least of the machine's memory, the container's limit and the process's own."""
    try:
        import resource
    except ImportError:  # Windows
        return math.inf
    caps = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min([_machine_memory(), *(cap for cap in caps if cap != resource.RLIM_INFINITY)])


@functools.cache
def _machine_memory() -> int:
    sizes = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):  # no such file, or it says "max"
            sizes.append(int(Path(path).read_text()))
    return min(sizes)
