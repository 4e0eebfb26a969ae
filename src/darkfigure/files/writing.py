"""Write files safely: atomically, never over an input, and inert in a spreadsheet."""

import csv
import errno
import hashlib
import io
import math
import os
import re
import secrets
import stat
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

from darkfigure.errors import InputError

__all__ = [
    "DISK_FULL",
    "PathLike",
    "atomic_write",
    "cause_and_remedy",
    "check_destination",
    "file_digest",
    "protect_piped_input",
    "write_csv",
]


PathLike: TypeAlias = str | os.PathLike[str]

DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

# Text that already has a guard gets another, so that reading can always remove exactly one.
_FORMULA = re.compile(r"'*\s*[=+\-@]")
_OPEN_ELSEWHERE = (5, 32, 33)  # Windows' codes for denied access, and for a shared or locked file

# The size and digest of standard input, once read. A pipe does not say which file fed it.
_piped: dict[int, bytes] = {}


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
    # The mode says what the owner meant, also where an administrator could write all the same.
    if not (destination.stat().st_mode & stat.S_IWUSR and os.access(destination, os.W_OK)):
        raise InputError(
            f"Cannot write {destination}: it is read-only. Choose another name, or remove it."
        )
    if _is_standard_input(destination):
        raise InputError(
            f"Cannot write {destination}: it is the standard input of this run. Choose another "
            "name."
        )
    for source in inputs:
        named = None if source is None else Path(source).expanduser()
        if named and named.exists() and destination.samefile(named):
            raise InputError(
                f"Cannot write {destination}: it is an input of this run. Choose another name."
            )


def protect_piped_input(content: bytes) -> None:
    """Keep any file with this content, which came from standard input, from being replaced."""
    _piped.clear()
    _piped[len(content)] = hashlib.sha256(content).digest()


def _is_standard_input(path: Path) -> bool:
    status = path.stat()
    with suppress(OSError, ValueError, AttributeError):
        if status.st_ino and os.path.samestat(status, os.fstat(sys.stdin.fileno())):
            return True
    digest = _piped.get(status.st_size)
    with suppress(OSError):
        return digest is not None and digest.hex() == file_digest(path)
    return False


def file_digest(path: Path) -> str:
    """Return a file's SHA-256, in hexadecimal."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def cause_and_remedy(error: OSError) -> str:
    """Say why writing failed, and what to do."""
    if getattr(error, "winerror", None) in _OPEN_ELSEWHERE:
        return (
            "another program, such as Excel, has it open, or you may not write there. Close the "
            "file and run again, or choose another place."
        )
    is_full = error.errno in DISK_FULL
    remedy = "Free some space, or choose" if is_full else "Choose"
    return f"{error.strerror or error}. {remedy} another place."


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Open a binary stream whose content replaces `path` only once it is complete.

    A file that is replaced keeps its mode and its group, so who may read it does not change.
    """
    check_destination(path)
    destination = Path(path).resolve()
    partial = destination.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with partial.open("xb") as stream:
            if destination.exists():
                _copy_access(destination, partial)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(destination)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {cause_and_remedy(error)}") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def _copy_access(source: Path, target: Path) -> None:
    status = source.stat()
    mode = stat.S_IMODE(status.st_mode)
    if target.stat().st_gid != status.st_gid:
        try:
            os.chown(target, -1, status.st_gid)
        except OSError:
            mode &= ~stat.S_IRWXG  # Another group must not inherit the old one's rights.
    # Some network shares have no modes to set.
    with suppress(PermissionError):
        target.chmod(mode)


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
