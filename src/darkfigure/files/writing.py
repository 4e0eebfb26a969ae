"""Write files safely: atomically, never over an input, and inert in a spreadsheet."""

import csv
import io
import math
import os
import re
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

from darkfigure.errors import InputError

__all__ = ["PathLike", "atomic_write", "check_destination", "write_csv"]


PathLike: TypeAlias = str | os.PathLike[str]

# Text that already has a guard gets another, so that reading can always remove exactly one.
_FORMULA = re.compile(r"'*\s*[=+\-@]")


def check_destination(path: PathLike, *, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse, before any long work, a destination that cannot be written or is an input."""
    destination = Path(path)
    if destination.is_dir():
        raise InputError(f"Cannot write {destination}: it is a folder. Give a file name.")
    if not destination.parent.is_dir():
        raise InputError(
            f"Cannot write {destination}: the folder {destination.parent} does not exist. "
            "Create it, or choose another place."
        )
    if not os.access(destination.parent, os.W_OK):
        raise InputError(
            f"Cannot write {destination}: its folder is read-only. Choose another place."
        )
    if not destination.exists():
        return
    if not destination.is_file():
        raise InputError(f"Cannot write {destination}: it is not an ordinary file. Name one.")
    for source in inputs:
        if source is not None and Path(source).exists() and destination.samefile(source):
            raise InputError(
                f"Cannot write {destination}: it is an input of this run. Choose another name."
            )


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Open a binary stream whose content replaces `path` only once it is complete."""
    check_destination(path)
    destination = Path(path).resolve()
    partial = destination.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with partial.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(destination)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Free some space, or choose another place."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a UTF-8 file atomically. None, NaN and infinity become blank cells.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which our reader
    removes. Numbers must be passed as numbers.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    content = text.getvalue()
    # Without a byte-order mark, Excel reads accents in the local code page.
    encoding = "utf-8" if content.isascii() else "utf-8-sig"
    with atomic_write(path) as stream:
        stream.write(content.encode(encoding, errors="backslashreplace"))


def _cell(value: object) -> object:
    if isinstance(value, str):
        value = value.replace("\r", "\n")
        return f"'{value}" if _FORMULA.match(value) else value
    if isinstance(value, float):
        if not math.isfinite(value):
            return None
        return int(value) if value.is_integer() and abs(value) < 2**53 else float(value)
    return value
