"""Making the C library reuse the memory of chunks."""

import ctypes
import platform
from functools import cache

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -2, -3, -8


@cache
def reuse_freed_memory() -> None:
    """By default glibc hands each freed chunk back to the kernel, and the next one faults on every page.

    That costs more than the arithmetic on it. One arena lets a thread reuse what another has freed.
    """
    if platform.libc_ver()[0] == "glibc":
        settings = {_MMAP_THRESHOLD: 2**25, _TRIM_THRESHOLD: 2**27, _TOP_PAD: 2**22, _ARENA_MAX: 1}
        for option, value in settings.items():
            ctypes.CDLL(None).mallopt(option, value)
