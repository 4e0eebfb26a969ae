"""Public names that are imported when they are first used.

A command then loads only what it runs, and can set NumPy's threads before NumPy loads.
"""

import importlib
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

__all__ = ["late_imports"]


def late_imports(
    package: str, homes: Mapping[str, Sequence[str]]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return a package's ``__getattr__`` and ``__dir__``.

    `homes` gives the names that each module holds. A module's name may start with a dot.
    """
    modules = {name: module for module, names in homes.items() for name in names}

    def get(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(modules[name], package), name)

    def listed() -> list[str]:
        return list(sys.modules[package].__all__)

    return get, listed
