"""Which option belongs to which method, and the forms that some of them take."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import OptionError
from darkfigure.inference.options import flag, one_of
from darkfigure.selection.multistate.schedule import Plan

__all__ = ["METHODS", "is_preset", "names", "refuse_unused", "smoothing"]

_NETWORK = (
    *Plan._fields,
    "network",
    "epochs",
    "simulations",
    "draws",
    "check",
    "jobs",
    "scheduler",
)
METHODS = {
    "neural": _NETWORK,
    "neural-uncensored": _NETWORK,
    "weibull": (),
    "splines": ("knots", "smoothing"),
    "cox": ("onset",),
}
"""Each method's own options."""

_UNSET = {"check": False, "jobs": 1}


def refuse_unused(method: str, given: Mapping[str, Any]) -> None:
    """Refuse an unknown method, and an option that the method would ignore."""
    own = METHODS[one_of(method, "method", METHODS)]
    for owner, options in METHODS.items():
        for name in options:
            is_set = given[name] != _UNSET[name] if name in _UNSET else given[name] is not None
            if is_set and name not in own:
                raise OptionError(
                    f"{flag(name)} is for --method {owner}, and {method} would ignore it. Leave it "
                    "out, or change the method."
                )
    if method == "neural-uncensored" and not given["check"]:
        for name in ("visits", "visit_sd", "dropout"):
            if given[name] is not None:
                raise OptionError(
                    f"{method} simulates no visits, so {flag(name)} matters only to its --check. "
                    "Add that, or leave the option out."
                )


def is_preset(data: Any, name: str) -> bool:
    """Whether the data are the preset's name, and no file has it."""
    return isinstance(data, str) and data == name and not Path(data).is_file()


def names(value: Sequence[str] | str | None) -> tuple[str, ...]:
    """Return column names from a list, or from text with commas between them."""
    parts = value.split(",") if isinstance(value, str) else () if value is None else value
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
