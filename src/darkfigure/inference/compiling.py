"""Compile a sequential sampler with Numba, and keep the machine code between runs."""

import gc
import hashlib
import inspect
import logging
import os
import sys
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from darkfigure.errors import import_extra
from darkfigure.frames import with_room_for_frames

__all__ = ["compiled", "in_blocks", "inlined", "slow_to_compile", "subroutine"]

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def compiled(function: Kernel) -> Kernel:
    """Compile a function at its first call. Division by zero gives inf or NaN, as in NumPy.

    The machine code is kept in ``NUMBA_CACHE_DIR``, or else beside the source, or else in the
    user's cache folder. If none of them can be written, each process compiles for itself.
    A kernel may call others from its own folder.
    """
    numba = import_extra("numba", extra=None, purpose="This method's sampler")
    # Numba notices a change only in a kernel's own file, and would go on running the old code
    # of the kernels that it calls. It names the cache after the function.
    source = Path(inspect.getfile(function)).parent
    function.__qualname__ += f"_{_fingerprint(source)}"
    # Left unsaid, reference counting would be inherited from a `subroutine` that calls this.
    options = {"error_model": "numpy", "_nrt": True, "nogil": True, "no_cfunc_wrapper": True}
    chosen = numba.config.CACHE_DIR
    folder = _cache_folder(chosen, source)
    if folder is None:
        return numba.njit(**options)(function)
    # Numba reads its setting as it wraps the function, and takes "" to mean beside the source.
    numba.config.CACHE_DIR = "" if folder == source / "__pycache__" else str(folder)
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
    finally:
        numba.config.CACHE_DIR = chosen


def slow_to_compile(what: str) -> Callable[[Kernel], Kernel]:
    """Return a `compiled` for a large kernel, which logs why the user waits if it must compile.

    The wait is cut by pausing the garbage collector and optimising less. That suits a
    sampler's short and branching loops, which run faster for not being unrolled or vectorised.
    Only Python can call the kernel.
    """
    numba = import_extra("numba", extra=None, purpose="This method's sampler")
    llvm = import_extra("llvmlite.binding", extra=None, purpose="This method's sampler")
    config, event = numba.config, numba.core.event

    class Watcher(event.Listener):  # type: ignore[name-defined]
        def __init__(self, kernel: Any) -> None:
            self.kernel = kernel

        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"] is self.kernel:
                logging.getLogger("darkfigure").warning(
                    "Compiling %s for this kind of table, which takes some seconds. "
                    "Later runs reuse it.",
                    what,
                )
                self.usual = gc.isenabled(), config.OPT, config.LOOP_VECTORIZE
                gc.disable()
                config.OPT, config.LOOP_VECTORIZE = type(config.OPT)(1), 0
                # Numba has no setting for this. An LLVM that does not know it ignores it.
                llvm.set_option("", "-unroll-runtime=false")

        def on_end(self, ended: Any) -> None:
            if ended.data["dispatcher"] is self.kernel:
                collects, config.OPT, config.LOOP_VECTORIZE = self.usual
                llvm.set_option("", "-unroll-runtime=true")
                if collects:
                    gc.enable()

    def wrap(function: Kernel) -> Kernel:
        kernel = compiled(function)
        event.register("numba:compile", Watcher(kernel))
        return cast(Kernel, with_room_for_frames(kernel))

    return wrap


def subroutine(function: Kernel) -> Kernel:
    """Let kernels call a function that creates no array. From Python it runs as written.

    It does without Numba's reference counts, which would cost more than a small function's work.
    """
    extending = import_extra("numba.extending", extra=None, purpose="This method's sampler")
    options = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    return extending.register_jitable(**options)(function)


def inlined(function: Kernel) -> Kernel:
    """Let the one kernel that calls a function take in its body.

    A `subroutine` is compiled alone, and again within each function above it. This saves a round
    for a function that calls many others. For any other it costs more than it saves.
    """
    numba = import_extra("numba", extra=None, purpose="This method's sampler")
    return numba.njit(inline="always", error_model="numpy")(function)


def in_blocks(
    rng: np.random.Generator,
    n: int,
    work: Callable[[np.random.Generator, slice], Any],
    *,
    block: int,
) -> list[Any]:
    """Call ``work(rng, rows)`` for blocks of n rows on every core, and return what it returns.

    Kernels release the interpreter's lock, so threads suffice. Each block has its own generator,
    so the number of cores changes nothing.
    """
    blocks = [slice(start, min(start + block, n)) for start in range(0, n, block)]
    generators = map(np.random.default_rng, rng.integers(2**63, size=(len(blocks), 2)))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if min(cores or 1, len(blocks)) <= 1:
        return list(map(work, generators, blocks))
    with ThreadPoolExecutor(cores) as pool:
        return list(pool.map(work, generators, blocks))


@cache
def _cache_folder(chosen: str, source: Path) -> Path | None:
    """Return the first folder that takes a file.

    Numba would look for itself, but where Windows denies access its probe retries two billion
    times (Numba's issue 8755).
    """
    folders = [Path(chosen) if chosen else None, source / "__pycache__", _users_cache()]
    return next((folder for folder in folders if folder and _takes_a_file(folder)), None)


def _users_cache() -> Path | None:
    if named := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        return Path(named, "numba")
    try:
        return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "numba"
    except RuntimeError:
        return None


def _takes_a_file(folder: Path) -> bool:
    probe = folder / f"probe-{uuid.uuid4().hex}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError:
        return False
    return True


@cache
def _fingerprint(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    kernels = b"".join(source for source in sources if __name__.encode() in source)
    return hashlib.sha256(kernels).hexdigest()[:8]
