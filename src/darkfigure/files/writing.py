"""Write files so that nothing is lost: atomically, and never over an input."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

from darkfigure.errors import InputError

__all__ = ["PathLike", "atomic_write", "check_destination"]

PathLike: TypeAlias = str | os.PathLike[str]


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
