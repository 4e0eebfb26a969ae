"""How long work reports its progress."""

from collections.abc import Callable
from typing import TypeAlias

__all__ = ["Progress", "silent"]

Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with the name of the stage, the units done, and the units in all."""


def silent(stage: str, done: int, total: int) -> None:
    """Report nothing."""
