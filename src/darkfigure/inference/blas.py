"""Keep NumPy's OpenBLAS to one thread while a method works on small matrices.

Its other threads gain nothing there, and spin between calls, which slows a busy machine. The
library for this, threadpoolctl, is not among the four packages that estimating may need. With
another BLAS, or on Windows, the functions are not found and nothing changes.
"""

import ctypes
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np

__all__ = ["one_blas_thread"]

_NAMES = (
    "scipy_openblas_{}_num_threads64_",
    "openblas_{}_num_threads64_",
    "openblas_{}_num_threads",
)
_lock = threading.Lock()
# What each caller that is still at work found. The first one holds the user's own setting.
_found: list[int] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Use one thread, and put the setting back when the last caller is done."""
    if (controls := _controls()) is None:
        yield
        return
    get_threads, set_threads = controls
    with _lock:
        _found.append(get_threads())
        set_threads(1)
    try:
        yield
    finally:
        with _lock:
            set_threads(_found.pop())


@cache
def _controls() -> tuple[Any, Any] | None:
    """Find the functions through the NumPy module that links to them."""
    path = getattr(sys.modules.get(f"{np.linalg.__name__}._umath_linalg"), "__file__", None)
    for name in _NAMES if path else ():
        with suppress(OSError, AttributeError):
            library = ctypes.CDLL(path)
            return library[name.format("get")], library[name.format("set")]
    return None
