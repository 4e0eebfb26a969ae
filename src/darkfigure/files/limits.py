"""Limits far above real use, so that a wrong or hostile file is refused before it is loaded."""

from darkfigure.errors import InputError

__all__ = [
    "MAX_CELLS",
    "MAX_COLUMNS",
    "MAX_FILE_BYTES",
    "MAX_ROWS",
    "MAX_SHEETS",
    "MAX_WORKBOOK_BYTES",
    "MAX_WORKBOOK_CELLS",
    "check_limit",
    "check_shape",
]

MAX_FILE_BYTES = 2**30
MAX_ROWS = 20_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 300_000_000
MAX_SHEETS = 2_000
MAX_WORKBOOK_BYTES = 2**29
MAX_WORKBOOK_CELLS = 20_000_000


def check_limit(where: str, found: int, limit: int, unit: str) -> None:
    """Refuse a source that holds more than `limit` of something."""
    if found > limit:
        raise InputError(
            f"{where} is too large: it has more than {limit:,} {unit}, which is the limit. "
            "Keep only the rows and columns that you need, or add the rows up first."
        )


def check_shape(where: str, rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    check_limit(where, rows, MAX_ROWS, "rows")
    check_limit(where, columns, MAX_COLUMNS, "columns")
    check_limit(where, rows * columns, MAX_CELLS, "cells")
