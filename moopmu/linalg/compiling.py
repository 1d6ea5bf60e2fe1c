"""How kernels are compiled, and how a caller hears that it is happening."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from moopmu.linalg.kernel_cache import KernelCache
from moopmu.linalg.lean_pipeline import Kernel, LeanCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_ALLOCATORS = {"append", "copy", "empty", "full", "workspace", "zeros"}

# Wraps a constant argument, for which numba would otherwise compile the callee once more.
int64: Any = np.int64


def _options(function: Callable[..., Any]) -> dict[str, Any]:
    return {
        "nopython": True,
        "no_cfunc_wrapper": True,
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {
            "contract"
        },  # fused multiply-adds and no more: NaN and the order of sums keep their meaning
        # Counting references to dozens of arrays takes much of the time to compile and to call a small
        # kernel. One that makes no array needs none of it; one that does fails to compile without it.
        "_nrt": not _ALLOCATORS.isdisjoint(function.__code__.co_names),
    }


def kernel(function: Function) -> Function:
    """Compile on first use, without the interpreter lock, and cache the machine code on disk."""
    compiled = Kernel(function, targetoptions=_options(function), pipeline_class=LeanCompiler)
    compiled.as_callee = helper(function)
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """A kernel that only other kernels call. It needs no wrapper for Python, so it compiles sooner."""
    options = _options(function) | {"no_cpython_wrapper": True}
    return cast(Function, numba.jit(function, pipeline_class=LeanCompiler, **options))


@contextmanager
def on_first_compile(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once, if a kernel inside the block is not in the disk cache."""

    class Listener(event.Listener):  # type: ignore[misc]
        heard = False

        def on_start(self, _: object) -> None:
            if not self.heard:
                self.heard = True
                announce()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


class CompileClock(event.Listener):  # type: ignore[misc]
    """The seconds that any thread spends on compiling while the clock listens."""

    def __init__(self) -> None:
        self._depth = 0
        self._since = 0.0
        self._finished = 0.0

    def on_start(self, _: object) -> None:
        if not self._depth:
            self._since = time.monotonic()
        self._depth += 1

    def on_end(self, _: object) -> None:
        if self._depth == 1:
            self._finished += time.monotonic() - self._since
        self._depth = max(self._depth - 1, 0)

    @property
    def seconds(self) -> float:
        return self._finished + (time.monotonic() - self._since if self._depth else 0.0)

    def listening(self) -> AbstractContextManager[object]:
        return cast(AbstractContextManager[object], event.install_listener("numba:compile", self))
