"""A study's size, and the user's changes to its numbers."""

from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Any, get_args, get_origin, get_type_hints

from darkfigure.errors import OptionError
from darkfigure.inference.options import one_of
from darkfigure.studies.contract import Study

__all__ = ["resized", "spelled"]

_SIZES = ("tiny", "quick", "full")
_USUAL_LIMITS = {int: (1, 10**9), float: (0, 10**9)}


def resized(study: Study, size: str, changes: Mapping[str, Any]) -> Any:
    """Return the named size with the changes, which are values or the text of ``--set``."""
    numbers = study.sizes[one_of(size, "size", _SIZES)]
    kinds, checked = get_type_hints(type(numbers)), {}
    for name, value in changes.items():
        if name not in kinds:
            has = ", ".join(f"{key}={spelled(item)}" for key, item in numbers._asdict().items())
            raise OptionError(f"--set {name}: this study has no such number. It has {has}.")
        limits = study.limits.get(name)
        if get_origin(kinds[name]) is not tuple:
            checked[name] = _item(name, value, kinds[name], limits)
            continue
        if isinstance(value, str):
            value = value.split(",")
        items = value if isinstance(value, Iterable) else [value]
        checked[name] = tuple(_item(name, item, get_args(kinds[name])[0], limits) for item in items)
        if not checked[name] or len(set(checked[name])) < len(checked[name]):
            raise OptionError(f"--set {name} needs one or more values, each given once.")
    return numbers._replace(**checked)


def spelled(value: Any) -> str:
    """Return a size's number as ``--set`` takes it."""
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _item(name: str, value: Any, kind: type, limits: Collection[Any] | None) -> Any:
    if kind is str:
        value = str(value).strip()
        if limits is not None and value not in limits:
            raise OptionError(f"--set {name} takes {', '.join(limits)}, but has {value!r}.")
        return value
    least, most = limits or _USUAL_LIMITS[kind]
    try:
        number = kind(value) if isinstance(value, str) else value
    except ValueError:
        number = None
    is_number = isinstance(number, Integral if kind is int else Real)
    if not is_number or not least <= number <= most:
        what = "whole numbers" if kind is int else "numbers"
        raise OptionError(f"--set {name} takes {what} from {least:,} to {most:,}, not {value!r}.")
    return kind(number)
