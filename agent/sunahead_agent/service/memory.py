"""The process's memory: how much it holds, and how it gives back what it no longer needs."""

import contextlib
import ctypes
import resource
import sys
from pathlib import Path

_LIBRARY = ctypes.CDLL(None)
_MMAP_THRESHOLD, _ARENA_MAX = -3, -8
"""These are glibc's numbers for two parameters of `mallopt`."""


def keep_heap_small() -> None:
    """Left alone, glibc moves ever larger arrays onto a heap that it seldom shrinks, one for each thread."""
    with contextlib.suppress(AttributeError):  # another C library
        _LIBRARY.mallopt(_MMAP_THRESHOLD, 64 * 1024)
        _LIBRARY.mallopt(_ARENA_MAX, 1)


def give_back() -> None:
    """Return freed memory to the system, after work that needed much for a moment."""
    with contextlib.suppress(AttributeError):
        _LIBRARY.malloc_trim(0)


def resident_mb() -> float:
    """Return the process's resident memory, in MiB."""
    try:
        size = int(Path("/proc/self/statm").read_bytes().split()[1]) * resource.getpagesize()
    except OSError:  # not Linux: the peak is the nearest to be had
        size = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return round(size / 2**20, 1)
