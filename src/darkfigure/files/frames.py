"""Read data frames, arrays, and mappings of columns."""

import re
from collections.abc import Iterable, Mapping
from itertools import zip_longest
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.cells import to_text
from darkfigure.files.column import SAMPLE_SIZE, BulkColumn, Column
from darkfigure.files.grid import assemble, columns_of, trimmed
from darkfigure.files.heading import Heading
from darkfigure.files.limits import check_shape
from darkfigure.files.sheet import Sheet

__all__ = ["sheet_from_array", "sheet_from_columns", "sheet_from_frame"]

_BULK_ROWS = 50_000
_INVENTED_NAME = re.compile(r"Unnamed: \d+")


def sheet_from_frame(frame: Any, *, where: str, title: str) -> Sheet:
    """Read a pandas data frame or series. An index that holds data becomes columns."""
    import pandas as pd

    if isinstance(frame, pd.Series):
        counted = frame.name is None and not pd.api.types.is_integer_dtype(frame.index)
        frame = frame.to_frame("count") if counted else frame.to_frame()
    check_shape(where, *frame.shape)
    numbered = list(frame.columns) == list(range(frame.shape[1]))
    names = ["" if numbered else _name(label) for label in frame.columns]
    values = [frame.iloc[:, place] for place in range(frame.shape[1])]
    index = frame.index
    if any(index.names) or not pd.api.types.is_integer_dtype(index):
        names = [_name(name) for name in index.names] + names
        values = [index.get_level_values(level) for level in range(index.nlevels)] + values
    return _sheet(names, [_column(each) for each in values], where, title)


def sheet_from_array(array: Array, *, where: str, title: str) -> Sheet:
    """Read an array with a row for each record. A structured array names its columns."""
    import pandas as pd

    if array.ndim not in (1, 2) or (array.dtype.names and array.ndim != 1):
        raise InputError(
            f"{where} has the shape {array.shape}. Give rows and columns: a row for each record."
        )
    return sheet_from_frame(pd.DataFrame(array), where=where, title=title)


def sheet_from_columns(columns: Mapping[Any, Iterable[Any]], *, where: str, title: str) -> Sheet:
    """Read named columns, which may differ in length."""
    for name, values in columns.items():
        if isinstance(values, str | bytes) or not isinstance(values, Iterable):
            raise InputError(
                f"{where} holds a single value under {name!r}. Give a sequence for each column."
            )
    rows = zip_longest(*columns.values(), fillvalue="")
    return _sheet([_name(name) for name in columns], columns_of(rows, where), where, title)


def _sheet(names: list[str], columns: list[Column], where: str, title: str) -> Sheet:
    heading = Heading((), names if any(names) else None, 0)
    return trimmed(assemble(heading, columns, where=where, title=title))


def _name(label: object) -> str:
    if isinstance(label, tuple):
        return " ".join(filter(None, map(_name, label)))
    text = to_text(label)
    return "" if _INVENTED_NAME.fullmatch(text) else text


def _column(values: Any) -> Column:
    import pandas as pd

    try:
        if len(values) > _BULK_ROWS and values.dtype.kind in "iufO":
            start = pd.Series(values.array[:SAMPLE_SIZE])
            if start.nunique() > SAMPLE_SIZE / 2:
                plain = isinstance(values.dtype, np.dtype) and values.dtype.kind != "O"
                return BulkColumn(
                    values.to_numpy() if plain else values.to_numpy(dtype=object, na_value="")
                )
        codes, distinct = pd.factorize(values)
    except (TypeError, ValueError, NotImplementedError):
        # Cells that cannot be hashed, such as the set of lists that hold a person.
        return Column.of(map(_flattened, values))
    texts = ["", *(to_text(_flattened(value)) for value in distinct)]
    return Column((codes + 1).astype(np.int8 if len(texts) < 128 else np.int32), texts)


def _flattened(value: object) -> object:
    if isinstance(value, list | tuple | set | frozenset | np.ndarray):
        return "; ".join(map(to_text, value))
    return value
