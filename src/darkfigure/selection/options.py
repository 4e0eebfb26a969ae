"""What the three studies do alike with their arguments."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from darkfigure.errors import OptionError
from darkfigure.inference.options import flag, whole_number

__all__ = [
    "NETWORK",
    "READING",
    "TRAINING",
    "checked_draws",
    "preset_named",
]

READING = ("sheet", "encoding", "separator", "decimal")
TRAINING = ("epochs", "simulations", "jobs", "scheduler")
NETWORK = ("network", "check", *TRAINING)


def checked_draws(draws: Any, most: int = 10**6) -> int:
    """Return the number of posterior draws. None stands for the default."""
    return whole_number(4000 if draws is None else draws, "draws", 100, most)


def preset_named(
    data: Any, presets: Collection[str], given: Mapping[str, Any], of_files: Collection[str]
) -> str | None:
    """Return the synthetic study that `data` names, unless a file has that name.

    The options `of_files` are refused for one.
    """
    if not isinstance(data, str) or data.lower() not in presets or Path(data).is_file():
        return None
    if extra := [name for name in of_files if given.get(name) is not None]:
        raise OptionError(f"{data} is a built-in, synthetic study. Leave out {flag(extra[0])}.")
    return data.lower()
