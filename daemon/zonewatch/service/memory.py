"""Keeps a process that runs for years from creeping in memory."""

from __future__ import annotations

import ctypes
import platform

# The parameters of mallopt(3).
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def steady_the_heap() -> None:
    """Call it before any thread starts.

    Left alone, glibc gives each thread a heap that keeps its own peak, and moves ever larger arrays into those heaps,
    where small results that live long pin the holes between them. A lane then grows to twice what it holds. So there
    is one heap, and arrays that NumPy asks huge pages for (from 4 MiB) stay out of it. Smaller ones come and go with
    every study: mapping those afresh, or trimming the heap each time, costs a fifth of the speed in page faults.
    """
    if platform.libc_ver()[0] == "glibc":
        for parameter, value in ((_ARENA_MAX, 1), (_MMAP_THRESHOLD, 4 * 2**20), (_TRIM_THRESHOLD, 64 * 2**20)):
            ctypes.CDLL(None).mallopt(parameter, value)
