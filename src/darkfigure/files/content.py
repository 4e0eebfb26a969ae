"""Fetch the bytes of a file or stream, within the limits, and decode text in any encoding."""

import codecs
import io
import re
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from darkfigure.errors import InputError, import_extra
from darkfigure.files import limits
from darkfigure.files.cells import quoted

__all__ = ["count_lines", "read_path", "read_stream", "to_utf8"]


_BLOCK = 2**20
_LOADED_UNMEASURED = 2**28
_PACKED = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9]1AY&SY", "lzma": rb"\xfd7zXZ\x00"}

# The marks of UTF-32 come first, since one of them starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp1254 cp1255 cp1256 cp1257 cp932 gb18030 cp949 big5"
_FOREIGN_LINE = re.compile(rb"[^\r\n\x80-\xff]{0,80}[\x80-\xff][^\r\n]{0,200}")
_HIGH_BYTE = re.compile(rb"[\x80-\xff]")
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_STRAY_RUN = re.compile("[\udc80-\udcff]{2}")
_SOUND_LETTER = re.compile("[^\x00-\x7f\udc80-\udcff]")
_DECODING_BLOCK = 2**22


def read_path(path: Path) -> bytes:
    """Return the content of a file, unpacked if it is compressed."""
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
    kind = next((kind for kind, start in _PACKED.items() if re.match(start, content)), None)
    if kind is None:
        return content
    # Python may have been built without one of these.
    packing = import_extra(kind, extra=None, purpose=f"Unpacking {where}")
    try:
        _measure(packing.open(io.BytesIO(content)), where)
        return packing.decompress(content)
    except (OSError, EOFError, zlib.error, getattr(packing, "LZMAError", OSError)) as error:
        raise InputError(f"{where} is a damaged {kind} file. Get a fresh copy.") from error


def to_utf8(content: bytes, where: str, encoding: str | None) -> tuple[bytes, str | None]:
    """Return the text as UTF-8 with no byte-order mark, and a note if the encoding is a guess."""
    note = None
    encoding = encoding or _marked_encoding(content)
    if encoding is None and not _is_utf8(content):
        _refuse_binary(content, where)
        if mended := _mended(content):
            return mended.removeprefix(codecs.BOM_UTF8), (
                f"{where} mixes UTF-8 with another encoding, which was read as cp1252. "
                "If names look wrong, save the file as UTF-8."
            )
        encoding, example = _guess_code_page(content, where)
        note = (
            f"{where} is not UTF-8, and was read as {encoding}: {quoted(example)}. "
            "If that looks wrong, name the encoding with --encoding."
        )
    if encoding is not None:
        content = _recoded(content, where, encoding)
    content = content.removeprefix(codecs.BOM_UTF8).rstrip(b"\0")
    _refuse_binary(content, where)
    return content, note


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:2000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 5 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(content: bytes) -> bool:
    if content.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(content), _DECODING_BLOCK):
            decoder.decode(
                content[start : start + _DECODING_BLOCK],
                final=start + _DECODING_BLOCK >= len(content),
            )
    except UnicodeDecodeError:
        return False
    return True


def _refuse_binary(content: bytes, where: str) -> None:
    start = content[:4000]
    if b"\0" in content or len(_CONTROL.findall(start)) > max(4, len(start) / 50):
        raise InputError(
            f"{where} is neither text nor a format that darkfigure reads, or is damaged. "
            "Save it as CSV, Excel, OpenDocument, R, Stata, SPSS, SAS or Parquet."
        )


def _mended(content: bytes) -> bytes | None:
    """Repair UTF-8 with a few letters in a Western code page, as joining two files leaves it."""
    text = content.decode(errors="surrogateescape")
    stray = len(_STRAY_BYTE.findall(text, 0, _DECODING_BLOCK))
    sound = len(_SOUND_LETTER.findall(text, 0, _DECODING_BLOCK))
    if not sound or (stray > sound and _STRAY_RUN.search(text, 0, _DECODING_BLOCK)):
        return None
    letters = bytes(range(128, 256)).decode("cp1252", errors="replace")
    return _STRAY_BYTE.sub(lambda byte: letters[ord(byte[0]) - 0xDC80], text).encode()


def _guess_code_page(content: bytes, where: str) -> tuple[str, str]:
    first = _HIGH_BYTE.search(content)
    start = max(0, first.start() - 80) if first else 0
    lines = _FOREIGN_LINE.findall(content[start : start + 2**16])[:200]
    sample = b"\n".join(lines)
    # Western text has accents one or two at a time, and too few for a detector to go by.
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    western = 2 * in_runs < len(_HIGH_BYTE.findall(sample))
    candidates = ["cp1252", "cp1250", "cp850"] if western else []
    if not western:
        detector = import_extra("charset_normalizer", extra=None, purpose="Guessing an encoding")
        matches = detector.from_bytes(sample, cp_isolation=_CODE_PAGES.split())
        candidates = [match.encoding for match in matches] + ["cp1252"]
    for encoding in candidates:
        try:
            content.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding, lines[0].decode(encoding, errors="replace")
    raise InputError(f"The encoding of {where} cannot be told. Name it with --encoding.")


def _recoded(content: bytes, where: str, encoding: str) -> bytes:
    try:
        return content.decode(encoding).encode()
    except UnicodeDecodeError as error:
        row = content[: error.start].count(b"\n") + 1
        raise InputError(
            f"{where}, row {row}: this is not {encoding} text, or is cut short. "
            "Name the right encoding with --encoding."
        ) from error
    except (LookupError, ValueError) as error:
        raise InputError(
            f"--encoding {quoted(encoding)} cannot be used. Try utf-8, utf-16 or cp1252."
        ) from error
