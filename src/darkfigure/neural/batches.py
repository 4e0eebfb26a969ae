"""Take rows from, and join, the forms in which a model may hold n data sets."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from darkfigure.arrays import Array

__all__ = ["arrays_in", "is_pandas", "join", "join_padded", "named", "padded", "take"]


def is_pandas(value: Any) -> bool:
    """Whether this is a data frame or a series, without importing pandas."""
    return hasattr(value, "iloc")


def named(value: Any) -> Any:
    """Return a data frame's columns or a series' entries as a dict, and anything else as it is."""
    return {str(name): each for name, each in value.items()} if is_pandas(value) else value


def take(batch: Any, rows: Array) -> Any:
    """Return the rows with these indices."""
    if isinstance(batch, Mapping):
        return {name: take(values, rows) for name, values in batch.items()}
    return [batch[row] for row in rows] if isinstance(batch, list) else batch[rows]


def join(parts: Sequence[Any]) -> Any:
    """Lay batches of one form end to end."""
    if isinstance(parts[0], Mapping):
        return {name: join([part[name] for part in parts]) for name in parts[0]}
    if isinstance(parts[0], list):
        return [each for part in parts for each in part]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def join_padded(parts: Sequence[Array]) -> Array:
    """Lay arrays end to end, with zeros wherever one is smaller than the others."""
    shape = np.max([part.shape[1:] for part in parts], axis=0)
    if all(part.shape[1:] == tuple(shape) for part in parts):
        return join(parts)
    gaps = ([(0, 0), *((0, gap) for gap in shape - part.shape[1:])] for part in parts)
    return join([np.pad(part, gap) for part, gap in zip(parts, gaps, strict=True)])


def arrays_in(value: Any, depth: int = 3) -> Iterator[Array]:
    """Yield the numbers in nested dicts, tuples and lists, as arrays."""
    if isinstance(value, np.ndarray | np.generic | float):
        yield np.asanyarray(value)
    elif depth and isinstance(value, Mapping | tuple | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from arrays_in(item, depth - 1)


def padded(sets: Sequence[Any], *, nested: bool) -> tuple[Array, Array]:
    """Return sets of any sizes as items and counts. A member is a number or a row of numbers."""
    if nested:
        items, counts = padded([group for groups in sets for group in groups], nested=False)
        sizes = np.array([len(groups) for groups in sets])
        return _spread(items, sizes), _spread(counts, sizes)
    members = [np.asarray(each, np.float32).reshape(len(each), -1) for each in sets if len(each)]
    rows = np.concatenate(members) if members else np.zeros((0, 1), np.float32)
    sizes = np.array([len(each) for each in sets], dtype=int)
    return _spread(rows, sizes), _spread(np.ones(len(rows), np.float32), sizes)


def _spread(rows: Array, sizes: Array) -> Array:
    # Each new shape costs a compilation, so the room grows in a few coarse steps.
    largest = max(int(sizes.max(initial=1)), 1)
    step = 1 << max(largest.bit_length() - 3, 0)
    room = -(-largest // step) * step
    spread = np.zeros((len(sizes), room, *rows.shape[1:]), np.float32)
    spread[np.arange(room) < sizes[:, None]] = rows
    return spread
