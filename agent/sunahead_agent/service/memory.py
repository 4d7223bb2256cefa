"""The process's memory: how much it holds, and how it gives back what it no longer needs."""

import contextlib
import ctypes
import mmap
import re
import resource
import sys
from pathlib import Path

_LIBRARY = ctypes.CDLL(None)
_MMAP_THRESHOLD, _ARENA_MAX = -3, -8
_LIBRARY_CODE = re.compile(rb"([0-9a-f]+)-([0-9a-f]+) r-[x-]p .*/.*\.so\b")


def keep_heap_small() -> None:
    """Left alone, glibc moves ever larger arrays onto a heap that it seldom shrinks, one for each thread."""
    with contextlib.suppress(AttributeError):  # another C library
        _LIBRARY.mallopt(_MMAP_THRESHOLD, 64 * 1024)
        _LIBRARY.mallopt(_ARENA_MAX, 1)


def give_back() -> None:
    """After work that needed much for a moment, such as loading a model."""
    with contextlib.suppress(AttributeError):
        _LIBRARY.malloc_trim(0)


def release_library_code() -> None:
    """Most of the libraries' code runs only to import them, load a graph or check a signature.

    Pages that are just as their file has them can be let go: the kernel maps each again when it is next used.
    """
    with contextlib.suppress(OSError), Path("/proc/self/smaps").open("rb") as lines:  # Linux alone has it
        mapping = None
        for line in lines:
            if line[0] in b"0123456789abcdef":
                mapping = _LIBRARY_CODE.match(line)
            elif line.startswith((b"Anonymous:", b"Swap:")) and line.split()[1] != b"0":
                mapping = None  # the loader has written to it
            elif line.startswith(b"VmFlags:") and mapping:  # a mapping's last line
                start, end = (int(edge, 16) for edge in mapping.groups())
                _LIBRARY.madvise(ctypes.c_void_p(start), ctypes.c_size_t(end - start), mmap.MADV_DONTNEED)


def resident_mb() -> float:
    try:
        size = int(Path("/proc/self/statm").read_bytes().split()[1]) * resource.getpagesize()
    except OSError:  # not Linux: the peak is the nearest to be had
        size = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return round(size / 2**20, 1)
