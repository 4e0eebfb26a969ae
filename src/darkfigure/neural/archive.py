"""Files of networks and checkpoints: arrays with a JSON manifest in one ``.npz``, never a pickle.

A model ships a network by keeping NAME.npz in a folder of its own called ``trained``.
"""

import json
import zipfile
import zlib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError
from darkfigure.files.writing import PathLike, atomic_write

__all__ = ["damaged", "locate", "read_archive", "shipped_files", "write_archive"]

_MAX_BYTES = 2**31
_UNREADABLE = (
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    MemoryError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)


@cache
def shipped_files() -> Mapping[str, Path]:
    """Return the file of each network that comes with the package, by its name."""
    package = Path(__file__).parents[1]
    files = [*package.glob("*/trained/*.npz"), *package.glob("*/*/trained/*.npz")]
    return dict(sorted((file.stem, file) for file in files))


def locate(name: PathLike) -> Path:
    """Return the file of that name, or if there is none, the shipped network that is so called."""
    path = Path(name)
    return path if path.is_file() else shipped_files().get(str(path), path)


def write_archive(path: PathLike, manifest: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """Write atomically. The manifest names its ``kind`` and ``format_version``."""
    text = np.array(json.dumps(manifest, allow_nan=False))
    with atomic_write(path) as stream:
        np.savez(stream, manifest=text, **arrays)


def read_archive(path: PathLike, kind: str, newest: int) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the manifest and arrays of a file of this kind, up to the format version `newest`."""
    try:
        stream = Path(path).open("rb")  # noqa: SIM115 - a missing file is not a damaged one
    except OSError as error:
        remedy = "Check the path"
        if not Path(path).suffix:
            remedy += f", or name a shipped network: {', '.join(shipped_files())}"
        raise InputError(f"Cannot read the {kind} {path}: {error.strerror}. {remedy}.") from error
    try:
        with stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
            if sum(member.file_size for member in zipfile.ZipFile(stream).infolist()) > _MAX_BYTES:
                raise ValueError("too large")
            manifest = json.loads(str(archive["manifest"]))
            is_newer = manifest["format_version"] > newest
            if not is_newer:
                if manifest["kind"] != kind:
                    raise ValueError("another kind of file")
                return manifest, {
                    name: archive[name] for name in archive.files if name != "manifest"
                }
    except _UNREADABLE as error:
        raise damaged(path, kind, "it cannot be unpacked") from error
    raise InputError(
        f"The {kind} {path} has format version {manifest['format_version']}, which is newer than "
        f"this darkfigure reads (up to {newest}). Upgrade darkfigure."
    )


def damaged(path: PathLike, kind: str, symptom: str) -> InputError:
    """Return the error for a file that cannot be trusted."""
    return InputError(
        f"{path} is damaged, or is not a darkfigure {kind}: {symptom}. "
        "Copy it again, or train a new one."
    )
