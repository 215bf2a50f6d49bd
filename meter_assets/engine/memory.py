"""Reuse freed memory while a process is small, and give it back to the system once it is large."""

import ctypes
import gc
import platform
from functools import cache

# Memory that comes back from the system costs a page fault for every 4 KiB. Two processes of this size fit in 2 GiB.
_LARGE_PROCESS_BYTES = 700 * 2**20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's names for mallopt's settings


def tune_memory() -> None:
    """For a process of our own: the command's, or a worker."""
    # Imports make millions of lasting objects. Searching them for cycles is a tenth of a daily run.
    gc.set_threshold(200_000, 20, 100)
    if glibc := _glibc():  # or it asks the system for each large array afresh
        glibc.mallopt(_M_TRIM_THRESHOLD, 2**28)
        glibc.mallopt(_M_MMAP_THRESHOLD, 2**25)


def release_memory_if_large() -> None:
    """The allocators keep what each thread has freed, where the run's other processes can't use it."""
    import psutil
    import pyarrow as pa

    if psutil.Process().memory_info().rss > _LARGE_PROCESS_BYTES:
        pa.default_memory_pool().release_unused()
        if glibc := _glibc():
            glibc.malloc_trim(0)


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
