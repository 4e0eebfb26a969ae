"""Every benchmark takes ``--tiny``, which shows in seconds that it runs, and measures nothing."""

import sys
from collections.abc import Iterable
from typing import TypeVar

Size = TypeVar("Size")

TINY = "--tiny" in sys.argv[1:]


def sized(usual: Size, tiny: Size) -> Size:
    return tiny if TINY else usual


def chosen(parts: Iterable[str]) -> list[str]:
    """Return the words on the command line, or if there are none, all the parts."""
    return [word for word in sys.argv[1:] if not word.startswith("--")] or list(parts)
