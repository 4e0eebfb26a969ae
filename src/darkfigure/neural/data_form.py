"""What a network file keeps of its model's data: their form, and the ranges that it was trained on.

A network sees only a row of numbers. Data under other names, in another order or transposed would
fill that row just as well, and give a confident answer to another question.

Typicality cannot stand in for these. A survey of 5 people is as near to those of 200 as one of
395 is, and needs quite another answer.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.neural.model import Data, Model, Simulated, Values, defines
from darkfigure.neural.simulating import drawn, is_pandas, named

__all__ = ["conformed", "form_of", "measure", "refusal", "strays"]


_CONTEXTS = 16_384
_EXTREMES = 16


def form_of(data: Data, *, is_fixed: bool) -> dict[str, Any]:
    """Describe the data: a dict's ``names``, the ``columns`` of sets, and any fixed shapes."""
    if isinstance(data, Mapping):
        shapes = [values.shape[1:] for values in data.values()]
        return {"names": list(data), "shapes": shapes if is_fixed else None}
    if isinstance(data, list):
        columns = next(filter(None, map(_columns, data)), None)
        return {"columns": columns, "shapes": [_shape(data[0])] if is_fixed else None}
    return {"shapes": [data.shape[1:]] if is_fixed else None}


def conformed(form: Mapping[str, Any], data: Data) -> Data:
    """Return n data sets with the names, order and shapes of the simulations, or refuse them."""
    names, shapes = form.get("names"), form.get("shapes")
    if names:
        given = named(data)
        if not isinstance(given, Mapping):
            raise refusal(f"they have no names, and it takes a dict of {', '.join(names)}")
        _require_names(names, list(given))
        pairs = zip(names, shapes or [None] * len(names), strict=True)
        return {name: _shaped(given[name], shape, f"{name!r} has") for name, shape in pairs}
    if isinstance(data, Mapping) and form:
        raise refusal("they are a dict, and it takes an array or a list")
    if "columns" not in form:
        return _shaped(data, shapes and shapes[0], "they have") if form else data
    if not np.iterable(data):
        raise refusal("it takes a list of data sets")
    sets = [_in_order(each, form["columns"]) for each in data] if form["columns"] else list(data)
    if shapes:
        for each in sets:
            _shaped([each], shapes[0], "they have")
    return sets


def refusal(reason: str) -> InputError:
    """Return the error for data that a network cannot take."""
    return InputError(
        f"The network cannot take these data: {reason}. Give them in the form that the model's "
        "observe returns."
    )


def _columns(members: Any) -> list[str] | None:
    if isinstance(members, list | tuple) and members:
        return _columns(members[0])
    return list(named(members)) if is_pandas(members) and members.ndim == 2 else None


def _in_order(members: Any, columns: list[str]) -> Any:
    """Put the columns of a data frame, or of each in a list of groups, in the order given."""
    if isinstance(members, list | tuple):
        return [_in_order(each, columns) for each in members]
    if not is_pandas(members) or members.ndim != 2:
        return members
    _require_names(columns, found := list(named(members)))
    return members.iloc[:, [found.index(name) for name in columns]]


def _require_names(expected: list[str], found: list[Any]) -> None:
    if set(expected) != set(found):
        given, wanted = (", ".join(map(str, each)) for each in (found, expected))
        raise refusal(f"they have the names {{{given}}}, and it takes {{{wanted}}}")


def _shape(values: Any) -> tuple[int, ...] | None:
    try:
        return np.shape(values)
    except ValueError:
        return None


def _shaped(values: Any, shape: list[int] | None, subject: str) -> Any:
    if (found := _shape(values)) is None:
        raise refusal(f"{subject} rows of different lengths")
    if shape is None or not found:
        return np.asarray(values)
    # Axes of length 1 change nothing, and a table of one row or column has them.
    if [size for size in found[1:] if size != 1] != [size for size in shape if size != 1]:
        raise refusal(f"{subject} the shape {found[1:]} for a data set, not {tuple(shape)}")
    return np.reshape(np.asarray(values), (found[0], *shape))


def measure(
    model: Model, sample: Simulated, rng: np.random.Generator, *, are_sets: bool
) -> dict[str, Any]:
    """Return, for the network file, the range of each single number in the context and of sizes."""
    context = {name: [values] for name, values in sample.context.items() if values.ndim == 1}
    size = int(np.clip(model.chunk, 1, _CONTEXTS))
    for _ in range(_CONTEXTS // size if context else 0):
        more = drawn(model, "context", rng, size)
        for name, parts in context.items():
            parts.append(more[name])
    ranges: dict[str, Any] = {
        "context": {name: _range(np.concatenate(parts)) for name, parts in context.items()}
    }
    if are_sets and not defines(model, "features"):
        ranges["size"] = _range(np.array([len(each) for each in sample.data]))
    return ranges


def strays(ranges: Mapping[str, Any], data: Data, context: Values) -> list[str]:
    """Say where a batch of one data set lies outside the ranges."""
    known = ranges.get("context", {})
    found = [(name, float(context[name].flat[0]), known[name]) for name in known]
    if "size" in ranges:
        found.append(("sets of size", len(data[0]), ranges["size"]))
    return [
        f"{name} {ends['least']:.4g} to {ends['most']:.4g}, not {value:g}"
        for name, value, ends in found
        if not ends["low"] <= value <= ends["high"]
    ]


def _range(values: Array) -> dict[str, float]:
    """Return the extremes, and limits past them for the ends that the draws did not reach."""
    ordered = np.sort(values[np.isfinite(values)]).astype(float).tolist() or [0.0]
    inner, least, most = min(_EXTREMES, len(ordered) // 4), ordered[0], ordered[-1]
    low, high = 2 * least - ordered[inner], 2 * most - ordered[-1 - inner]
    return {"least": least, "most": most, "low": low, "high": high}
