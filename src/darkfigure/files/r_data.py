"""Read R's .rds and .rda files: data frames, matrices, tables, vectors, and lists of these.

`rdata` parses the file in Python, and runs none of the code that it may hold.
"""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from darkfigure.errors import InputError, import_extra
from darkfigure.files import limits
from darkfigure.files.cells import quoted, to_text
from darkfigure.files.frames import sheet_from_frame
from darkfigure.files.sheet import Sheet
from darkfigure.files.workbooks import chosen_sheets, refusing_damage

__all__ = ["is_r_data", "read_r_data"]

_START = re.compile(rb"RD[ABX][23]\r?\n|X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n")
_DEEPEST_LIST = 3


def is_r_data(content: bytes) -> bool:
    """Whether the content, once unpacked, starts as a file that R saved does."""
    return _START.match(content) is not None


def read_r_data(
    content: bytes, *, where: str, title: str, wanted: Sequence[str], encoding: str | None
) -> list[Sheet]:
    """Return a sheet for each object that holds a table, or for those `wanted` by name."""
    rdata = import_extra("rdata", extra="formats", purpose=f"Reading {where}")
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, **_CLASSES}
    with refusing_damage(where, "a file of R"), warnings.catch_warnings():
        # It warns of each class that it does not know, such as a tibble's, and uses the next.
        warnings.simplefilter("ignore")
        extension = ".rda" if content.startswith(b"RD") else ".rds"
        parsed = rdata.parser.parse_data(content, extension=extension)
        # Before version 3, the format did not state the encoding of the machine that wrote it.
        default = encoding or parsed.extra.encoding or "utf-8"
        saved = rdata.conversion.convert(parsed, classes, default_encoding=default)
        frames = dict(_frames(saved, title, 0))
    if not frames:
        raise InputError(f"{where} holds no data frame, matrix or table. Save one of those.")
    limits.check_limit(where, len(frames), limits.MAX_SHEETS, "objects")
    sheets = []
    for name in chosen_sheets(wanted, list(frames), where) or frames:
        place = f"{where}, sheet {quoted(name)}" if len(frames) > 1 else where
        if isinstance(frames[name], str):
            raise InputError(f"{place}: {frames[name]}")
        sheets.append(sheet_from_frame(frames[name], where=place, title=name))
    return sheets


def _frames(value: Any, name: str, depth: int) -> Iterator[tuple[str, Any]]:
    """Yield each table in an object as a data frame, or as the reason why it cannot be one."""
    import pandas as pd

    if isinstance(value, pd.DataFrame | str):
        yield name, value
    elif isinstance(value, Mapping | list) and depth < _DEEPEST_LIST:
        items = value.items() if isinstance(value, Mapping) else enumerate(value, start=1)
        for key, item in items:
            yield from _frames(item, to_text(key) if depth < 2 else f"{name} {key}", depth + 1)
    elif hasattr(value, "dims"):
        is_matrix = value.ndim == 2 and all(dim.startswith("dim_") for dim in value.dims)
        yield name, value.to_pandas().rename_axis(None) if is_matrix else _table(value, {})
    elif isinstance(value, np.ndarray | pd.Categorical) and value.ndim <= 2 and value.size > 1:
        yield name, pd.DataFrame(_plain(value))


def _plain(values: Any) -> Any:
    """The values with None for each NA that a mask hides."""
    if isinstance(values, np.ma.MaskedArray):
        plain = values.data.astype(object)
        plain[np.ma.getmaskarray(values)] = None
        return plain
    return values.to_numpy() if hasattr(values, "dims") else values


def _data_frame(columns: Any, attributes: Mapping[str, Any]) -> Any:
    import pandas as pd

    names = [to_text(name) for name in attributes.get("names", ())]
    # The parser keeps only the last of two columns with one name, which could lose a list.
    if twice := [name for name in names if names.count(name) > 1]:
        return f"two columns are named {quoted(twice[0])}. Give each its own name."
    parts: dict[str, Any] = {}
    for name, values in zip(names, map(_plain, columns.values() if names else ()), strict=True):
        if getattr(values, "ndim", 1) == 2:
            inner = np.asarray(values).T
            parts |= {f"{name}.{place}": each for place, each in enumerate(inner, start=1)}
        else:
            parts[name] = values
    frame = pd.DataFrame(parts)
    labels = attributes["row.names"]
    if np.asarray(labels).dtype.kind in "UO" and not all(map(str.isdecimal, labels)):
        frame.index = list(labels)
    return frame


def _table(counts: Any, attributes: Mapping[str, Any]) -> Any:
    """A contingency table, with a column for each dimension and a row for each cell."""
    if not hasattr(counts, "dims"):
        return NotImplemented
    frame = counts.to_series().rename("Freq").reset_index()
    names = {dim: f"Var{int(dim[4:]) + 1}" for dim in counts.dims if re.fullmatch(r"dim_\d+", dim)}
    return frame.rename(columns=names)


def _dates(days: Any, attributes: Mapping[str, Any]) -> Any:
    return _times(np.ma.filled(np.ma.asarray(days, dtype=float), np.nan) * 86_400, attributes)


def _times(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    return np.ma.filled(np.ma.asarray(seconds, dtype=float), np.nan).astype("datetime64[s]")


_CLASSES = {"data.frame": _data_frame, "table": _table, "Date": _dates, "POSIXct": _times}
