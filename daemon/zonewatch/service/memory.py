"""Allocator settings that keep the memory of a long-running process from creeping up."""

import ctypes
import gc
import platform
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

# The parameters of mallopt(3).
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
_TRIM_EVERY_S = 20.0


@contextmanager
def lasting_imports() -> Iterator[None]:
    """Keep the garbage collector away from what the block imports, which lives as long as the process."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def steady_the_heap() -> None:
    """Tune glibc's malloc, and trim its heap periodically. Call it before any thread starts.

    Left alone, glibc gives each thread a heap that keeps its own peak, and moves ever larger arrays into those heaps,
    where small results that live long pin the holes between them. A worker then grows to twice what it holds. So there
    is one heap, arrays that NumPy asks huge pages for (from 4 MiB) stay out of it, and its holes go back to the system
    now and then. Smaller arrays come and go with every study: giving those back each time costs a fifth of the speed.
    """
    if platform.libc_ver()[0] != "glibc":
        return
    libc = ctypes.CDLL(None)
    for parameter, value in ((_ARENA_MAX, 1), (_MMAP_THRESHOLD, 4 * 2**20), (_TRIM_THRESHOLD, 64 * 2**20)):
        libc.mallopt(parameter, value)

    def trim() -> None:
        while True:
            time.sleep(_TRIM_EVERY_S)
            libc.malloc_trim(0)

    threading.Thread(target=trim, name="trim", daemon=True).start()
