"""Fetch the bytes of a file or stream, within the limits."""

import gzip
import io
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from darkfigure.errors import InputError
from darkfigure.files import limits

__all__ = ["count_lines", "read_path", "read_stream"]

_BLOCK = 2**20
_LOADED_UNMEASURED = 2**28
_GZIP = b"\x1f\x8b"


def read_path(path: Path) -> bytes:
    """Return the content of a file, unpacked if it is gzipped."""
    where = str(path)
    try:
        if path.is_dir():
            raise InputError(f"{where} is a folder. Name the files in it.")
        with path.open("rb") as stream:
            if not path.is_file():
                return read_stream(stream, where)
            size = path.stat().st_size
            limits.check_limit(where, size, limits.MAX_FILE_BYTES, "bytes")
            if size > _LOADED_UNMEASURED:
                _measure(stream, where)
                stream.seek(0)
            return _unpacked(stream.read(), where)
    except FileNotFoundError as error:
        raise InputError(f"There is no file {where}. Check the path.") from error
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {where}: {reason}. Check the path.") from error


def read_stream(stream: IO[Any], where: str) -> bytes:
    """Return the content of an open stream of bytes or text."""
    content = io.BytesIO()
    _measure(stream, where, copy_to=content)
    return _unpacked(content.getvalue(), where)


def count_lines(content: bytes) -> int:
    """Count the line ends: line feeds or, where there are none, carriage returns."""
    end = ord("\n" if b"\n" in content else "\r")
    values = np.frombuffer(content, dtype=np.uint8)
    blocks = range(0, len(values), _BLOCK)
    return sum(int(np.count_nonzero(values[start : start + _BLOCK] == end)) for start in blocks)


def _measure(stream: Any, where: str, copy_to: io.BytesIO | None = None) -> None:
    size = lines = 0
    while block := stream.read(_BLOCK):
        if isinstance(block, str):
            block = block.encode(errors="backslashreplace")
        size, lines = size + len(block), lines + count_lines(block)
        limits.check_limit(where, size, limits.MAX_FILE_BYTES, "bytes")
        limits.check_limit(where, lines, limits.MAX_ROWS, "rows")
        if copy_to is not None:
            copy_to.write(block)


def _unpacked(content: bytes, where: str) -> bytes:
    if not content.startswith(_GZIP):
        return content
    try:
        _measure(gzip.GzipFile(fileobj=io.BytesIO(content)), where)
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{where} is a damaged gzip file. Get a fresh copy.") from error
