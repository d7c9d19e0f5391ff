"""The decorator that compiles a kernel."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Enough to vectorise sums, while NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, cache it on disk and run it without the GIL."""
    compile_ = numba.njit(cache=True, nogil=True, fastmath=_FAST_MATH, error_model="numpy")
    return cast(_Function, compile_(function))


def step(function: _Function) -> _Function:
    """A part of a kernel that allocates nothing. It is inlined, counts no references, and Python cannot call it."""
    inner = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compile_ = numba.njit(fastmath=_FAST_MATH, error_model="numpy", **inner)
    return cast(_Function, compile_(function))


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the wait when a kernel is not in the cache yet."""

    told = False

    def on_start(self, started: Any) -> None:
        if not self.told and started.data["dispatcher"].py_func.__module__.startswith("aodflow"):
            self.told = True
            logging.getLogger("aodflow").info("compiling kernels; this takes some seconds, the first time only")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
