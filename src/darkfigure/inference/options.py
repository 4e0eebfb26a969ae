"""Checks of options, with messages that name them as the command line does."""

from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any

from darkfigure.errors import OptionError

__all__ = [
    "checked_level",
    "checked_seed",
    "flag",
    "number_between",
    "one_of",
    "refuse_unused",
    "whole_number",
]

_UNSET = {"check": False, "jobs": 1}


def flag(name: str) -> str:
    """Return a keyword's name on the command line."""
    return "--" + name.replace("_", "-")


def whole_number(value: Any, name: str, least: int, most: int) -> int:
    """Return the value if it is a whole number from `least` to `most`."""
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise OptionError(
            f"{flag(name)} must be a whole number from {least:,} to {most:,}, but is {value!r}."
        )
    return int(value)


def number_between(value: Any, name: str, low: float, high: float, *, hint: str = "") -> float:
    """Return the value if it lies strictly between `low` and `high`."""
    if not isinstance(value, Real) or not low < float(value) < high:
        rule = f"{flag(name)} must lie strictly between {low:g} and {high:g}"
        raise OptionError(f"{rule}, but is {value!r}. {hint}".strip())
    return float(value)


def checked_seed(seed: Any) -> int:
    """Return the seed if every generator takes it."""
    return whole_number(seed, "seed", 0, 2**63 - 1)


def checked_level(level: Any) -> float:
    """Return the probability of the intervals."""
    return number_between(level, "level", 0, 1, hint="Write 95% as 0.95.")


def one_of(value: Any, name: str, choices: Collection[str]) -> str:
    """Return the value if it is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise OptionError(f"{flag(name)} must be {' or '.join(choices)}, but is {value!r}.")
    return value


def refuse_unused(
    method: str, given: Mapping[str, Any], methods: Mapping[str, Collection[str]]
) -> None:
    """Refuse an unknown method, and an option that only other methods take."""
    own = methods[one_of(method, "method", methods)]
    for name, value in given.items():
        users = [each for each, options in methods.items() if name in options]
        if users and name not in own and value is not None and value != _UNSET.get(name):
            raise OptionError(
                f"The method {method} does not use {flag(name)}. Leave it out, or use --method "
                f"{' or '.join(users)}."
            )
