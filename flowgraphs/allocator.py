"""Memory settings that speed a stream up, for a process that is ours to change."""

import ctypes
import gc
import platform

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -2, -3, -8


def dedicate_process() -> None:
    """Tune this process's memory for streaming, for the rest of its life. Call it just before a graph starts.

    The `aodflow` command does this. A run from Python does not, since it cannot be undone:

    - glibc's allocator keeps up to 128 MiB of freed memory, in one arena for all threads. Otherwise it hands each
      freed chunk back to the kernel, and the next one faults on every page.
    - Python's garbage collector leaves alone the objects that exist now (`gc.freeze`). Otherwise a full collection
      can pause the stream for 0.1 s.
    """
    if platform.libc_ver()[0] == "glibc":
        settings = {_MMAP_THRESHOLD: 2**25, _TRIM_THRESHOLD: 2**27, _TOP_PAD: 2**22, _ARENA_MAX: 1}
        for option, value in settings.items():
            ctypes.CDLL(None).mallopt(option, value)
    gc.freeze()
