"""The decorator that compiles a kernel."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import DTypeLike, NDArray

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Enough to vectorise sums, while NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}

log = logging.getLogger("aodflow")


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, cache it on disk where that is possible, and run it without the GIL."""
    compile_ = partial(numba.njit, nogil=True, fastmath=_FAST_MATH, error_model="numpy")
    try:
        return cast(_Function, compile_(cache=True)(function))
    except RuntimeError:  # Numba found no folder to write to
        _CompileNotice.cached = False
        return cast(_Function, compile_(cache=False)(function))


def step(function: _Function) -> _Function:
    """A part of a kernel that allocates nothing. It is inlined, counts no references, and Python cannot call it."""
    inner = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compile_ = numba.njit(fastmath=_FAST_MATH, error_model="numpy", **inner)
    return cast(_Function, compile_(function))


def read_only(values: NDArray[Any], dtype: DTypeLike) -> NDArray[Any]:
    """`values` for a kernel: flat, aligned and read-only, so that one compiled variant serves links' buffers too."""
    flat = np.ascontiguousarray(values, dtype).reshape(-1)
    flat = flat if flat.flags.aligned else flat.copy()
    flat.flags.writeable = False
    return flat


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the wait when a kernel is not in the cache yet."""

    told = False
    cached = True

    def on_start(self, started: Any) -> None:
        if not self.told and started.data["dispatcher"].py_func.__module__.startswith("aodflow"):
            self.told = True
            if self.cached:
                log.info("compiling kernels; this takes some seconds, the first time only")
            else:
                log.warning(
                    "compiling kernels with no cache, since neither the install nor the home folder is writable; "
                    "every run will take some seconds longer, unless NUMBA_CACHE_DIR names a writable folder"
                )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
