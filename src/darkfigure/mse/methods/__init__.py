"""The table of all methods and their options."""

import difflib

from darkfigure.errors import InputError
from darkfigure.mse.methods import classical, main_model, mixtures, selection
from darkfigure.mse.methods.entries import Method

__all__ = ["METHODS", "OPTIONS", "find_method"]

_GROUPS = (main_model, classical, mixtures, selection)

METHODS = {name: method for group in _GROUPS for name, method in group.METHODS.items()}
OPTIONS = {name: option for group in _GROUPS for name, option in group.OPTIONS.items()}


def find_method(name: str) -> Method:
    """Return the method of this name, or list those that exist."""
    if isinstance(name, str) and name in METHODS:
        return METHODS[name]
    close = difflib.get_close_matches(str(name).lower(), METHODS, n=1)
    hint = f" Did you mean {close[0]}?" if close else ""
    raise InputError(f"There is no method {name!r}.{hint} The methods are {', '.join(METHODS)}.")
