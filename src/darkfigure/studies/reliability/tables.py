"""Find the study's tables in the user's folder."""

import re
from collections.abc import Sequence
from pathlib import Path

from darkfigure import mse
from darkfigure.errors import InputError
from darkfigure.mse.table import Table

__all__ = ["PAPER_TABLES", "read_tables"]

PAPER_TABLES = ("uk", "netherlands", "australia", "new_orleans", "western_us")

_ROUTINE_NOTES = ("layout", "source")
_SUFFIXES = (
    ".csv",
    ".tsv",
    ".xlsx",
    ".xlsm",
    ".xls",
    ".ods",
    ".sav",
    ".dta",
    ".sas7bdat",
    ".parquet",
)


def read_tables(folder: Path | None, names: Sequence[str]) -> tuple[dict[str, Table], list[str]]:
    """Return the tables whose files have these names, in that order, and notes on the choice.

    The paper's tables need not all be there. A folder with none of them is taken whole.
    """
    files = {} if folder is None else _files(folder)
    missing, notes = [name for name in names if _key(name) not in files], []
    if tuple(names) != PAPER_TABLES:
        if missing:
            has = f"{folder} has {', '.join(files)}" if folder else "Name its folder with --data"
            raise InputError(f"--set tables: there is no file for the table {missing[0]!r}. {has}.")
    elif files and len(missing) == len(names):
        names = list(files)
    elif absent := [name for name in missing if name != "uk"]:
        names = [name for name in names if name not in absent]
        notes.append(
            f"The paper also has {', '.join(absent)}. Give --data a folder that holds them, in "
            f"files named like {absent[0]}.csv."
        )

    tables = {}
    for name in names:
        first, *others = files.get(_key(name), [name])
        if others:
            raise InputError(f"Both {first} and {others[0]} could be {name}. Rename one of them.")
        tables[name] = mse.read_table(first)
        notes += [
            f"{name}: {note.message}"
            for note in tables[name].notes
            if note.code not in _ROUTINE_NOTES
        ]
    return tables, notes


def _files(folder: Path) -> dict[str, list[Path | str]]:
    files: dict[str, list[Path | str]] = {}
    for path in sorted(folder.iterdir()):
        # Spreadsheet programs and file managers leave files of their own beside the user's.
        if path.is_file() and path.suffix.lower() in _SUFFIXES and path.name[0] not in ".~":
            files.setdefault(_key(path.stem), []).append(path)
    if not files:
        raise InputError(
            f"{folder} holds no table. Put each in a file of its own, ending in one of "
            f"{', '.join(_SUFFIXES)}."
        )
    return files


def _key(name: str) -> str:
    return re.sub(r"[\s-]", "_", name.casefold())
