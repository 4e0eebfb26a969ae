"""Which option belongs to which method, and the forms that some of them take."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import OptionError
from darkfigure.inference.options import flag, refuse_unused
from darkfigure.selection import options
from darkfigure.selection.multistate.schedule import Plan

__all__ = ["METHODS", "names", "refuse_ignored", "smoothing"]

_NETWORK = (*Plan._fields, "draws", *options.NETWORK)
METHODS = {
    "neural": _NETWORK,
    "neural-uncensored": _NETWORK,
    "weibull": (),
    "splines": ("knots", "smoothing"),
    "cox": ("onset",),
}
"""Each method's own options."""


def refuse_ignored(method: str, given: Mapping[str, Any]) -> None:
    """Refuse an unknown method, and an option that the method would ignore."""
    refuse_unused(method, given, METHODS)
    if method == "neural-uncensored" and not given["check"]:
        for name in ("visits", "visit_sd", "dropout"):
            if given[name] is not None:
                raise OptionError(
                    f"{method} simulates no visits, so {flag(name)} matters only to its --check. "
                    "Add that, or leave the option out."
                )


def names(value: Sequence[str] | str | None) -> tuple[str, ...]:
    """Return column names from a list, or from text with commas between them."""
    if value is None:
        return ()
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    parts = value if is_list else str(value).split(",")
    return tuple(name for part in parts if (name := str(part).strip()))


def smoothing(value: Any) -> Array | None:
    """Return the three penalty weights, if they were given."""
    if value is None:
        return None
    try:
        weights = np.array(value, float)
    except (TypeError, ValueError):
        weights = np.zeros(0)
    if weights.shape != (3,) or not (np.isfinite(weights) & (weights > 0)).all():
        raise OptionError(
            f"--smoothing must be three positive numbers, for 01, 02 and 12, but is {value!r}."
        )
    return weights
