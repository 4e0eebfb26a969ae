"""A study's output folder. A ledger says which run it holds, and which files are ours."""

import hashlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from darkfigure.errors import InputError
from darkfigure.files.writing import atomic_write, check_destination
from darkfigure.studies.run import WORK
from darkfigure.studies.sizes import spelled

__all__ = ["Folder", "file_digest"]

_LEDGER = "ledger.json"


class Folder:
    """An output folder, claimed for one run.

    Parameters
    ----------
    options
        All that the results depend on, as JSON types.
    replace
        Whether the results of a run with other options may be replaced.
    """

    def __init__(self, path: Path, options: Mapping[str, Any], *, replace: bool) -> None:
        self._path, self._ledger, self._options = path, path / WORK / _LEDGER, dict(options)
        self._written: dict[str, list[str]] = {}
        try:
            # A run that finished nothing, perhaps for a bad file, has no claim on the folder.
            self.is_resumed = any(each != self._ledger for each in path.glob(f"{WORK}/[!.]*"))
            if self._ledger.exists():
                self._check_earlier_run(replace)
            elif path.exists() and not _is_unused(path):
                raise InputError(
                    f"Cannot write into {path}: it is not an empty folder, and holds no earlier "
                    "run. Name a new folder with -o."
                )
            self._ledger.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise _unwritable(path, error) from error
        self._record()

    def publish(self, writers: Mapping[str, Callable[[Path], None]]) -> None:
        """Write the named files in place of all that an earlier run wrote."""
        try:
            with TemporaryDirectory(dir=self._ledger.parent) as staging:
                for name, write in writers.items():
                    write(Path(staging, name))
                digests = {name: file_digest(Path(staging, name)) for name in writers}
                self._check_ours([*self._written, *writers])
                # Both versions count as ours until the last has moved, in case we are killed.
                for name, digest in digests.items():
                    self._written.setdefault(name, []).append(digest)
                self._record()
                for name in self._written.keys() - writers.keys():
                    (self._path / name).unlink(missing_ok=True)
                for name in writers:
                    Path(staging, name).replace(self._path / name)
        except OSError as error:
            raise _unwritable(self._path, error) from error
        self._written = {name: [digest] for name, digest in digests.items()}
        self._record()

    def _check_earlier_run(self, replace: bool) -> None:
        try:
            ledger = json.loads(self._ledger.read_bytes())
            earlier = dict(ledger["options"])
            self._written = {Path(name).name: [*each] for name, each in ledger["written"].items()}
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{self._ledger} is damaged. Name a new folder with -o.") from error
        self.is_resumed |= bool(self._written)
        if not self.is_resumed:
            return
        if earlier.get("study") != self._options["study"]:
            raise InputError(
                f"{self._path} holds the study {earlier.get('study')}. Name a new folder with -o."
            )
        changes = [
            f"{name} was {spelled(earlier.get(name))} and is now {spelled(value)}"
            for name, value in self._options.items()
            if earlier.get(name) != value
        ]
        if changes and not replace:
            raise InputError(
                f"{self._path} holds a run with other options: {'; '.join(changes)}. Name a new "
                "folder with -o, or add --replace to replace its results and reuse only the work "
                "that the change leaves valid."
            )
        self._check_ours([*self._written])
        check_destination(self._path / "manifest.json")

    def _check_ours(self, names: list[str]) -> None:
        for name in names:
            path = self._path / name
            if path.exists() and file_digest(path) not in self._written.get(name, ()):
                raise InputError(
                    f"{path} is not as a run left it, so it will not be overwritten. Move it "
                    "away, and run the same command again: finished work is kept."
                )

    def _record(self) -> None:
        with atomic_write(self._ledger) as stream:
            stream.write(json.dumps({"options": self._options, "written": self._written}).encode())


def file_digest(path: Path) -> str:
    """Return a file's SHA-256."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _is_unused(path: Path) -> bool:
    # A run that was killed before it wrote its ledger leaves an empty folder for its work.
    return path.is_dir() and all(
        each.name == WORK and each.is_dir() and not any(each.glob("[!.]*"))
        for each in path.iterdir()
    )


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot write into {path}: {error.strerror or error}. Name another folder with -o."
    )
