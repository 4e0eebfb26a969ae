"""Room for Python's frames, so that deeply nested calls cost no system calls."""

from collections.abc import Callable
from functools import update_wrapper
from typing import ParamSpec, TypeVar

__all__ = ["with_room_for_frames"]

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

_WORDS = 2**16


def with_room_for_frames(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Return the function, called from a frame that leaves half a megabyte for those below it.

    CPython keeps frames in blocks of 16 kB, and returns a block to the system as soon as it is
    empty. A loop whose calls cross the end of one therefore maps and unmaps memory at every turn,
    which can be a fifth of the time of Numba's compiler. A frame that claims to be large gets a
    block of the next power of two, and the part that it claims is never touched.
    """

    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
        return function(*arguments, **keywords)

    call.__code__ = call.__code__.replace(co_stacksize=_WORDS)
    return update_wrapper(call, function, updated=())
