"""The finished tasks of a run, in a folder, so that a killed run can resume.

    FOLDER/RUN/darkfigure-run.json      the version, and a digest of each option and of the data
    FOLDER/RUN/INDEX-DIGEST.task        a line that checks the rest, and then one outcome

A task's file is named by the digest of the function and the task, so an outcome can never be
taken for that of other work. The run's description is there to say what has changed.

Format 1 had the same files with other digests, which `first_format` gives. When such a run
resumes, its files stay as they are and its further tasks are saved beside them.
"""

import hashlib
import json
import os
import re
from collections.abc import Callable, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

from darkfigure import version
from darkfigure.errors import InputError, RunError
from darkfigure.files.writing import PathLike, atomic_write
from darkfigure.inference.result import Notice, Result
from darkfigure.parallel import first_format
from darkfigure.parallel.codec import decode, encode
from darkfigure.parallel.fingerprints import fingerprint

__all__ = ["FORMAT_VERSION", "SavedTasks", "about_resuming"]

FORMAT_VERSION = 2

_MANIFEST = "darkfigure-run.json"
_TASK_FILE = re.compile(r"(\d+)-([0-9a-f]+)\.task")


class SavedTasks:
    """One run's part of a checkpoint folder. Opening it refuses the work of a different run.

    Parameters
    ----------
    name
        What kind of run this is. Runs of different kinds can share a folder.
    description
        Everything that the results depend on, each under the name that a message should give it.
        None and False count as not given, so a later release can add options with such defaults.
    is_one_map
        Whether the run is a single map, so that another task at a saved place is a change too.

    Attributes
    ----------
    notes
        What the run's result must say: that another release began it, if one did.
    """

    def __init__(
        self, folder: PathLike, name: str, description: Mapping[str, Any], *, is_one_map: bool
    ) -> None:
        if not isinstance(folder, str | os.PathLike) or folder == "":
            raise RunError(f"--checkpoint must name a folder, but is {folder!r}.")
        self._shown = Path(folder).expanduser()
        self.notes: tuple[Notice, ...] = ()
        self._is_first_format = False
        self._old_notes: first_format.Notes | None = None
        given = {key: value for key, value in description.items() if not _is_unset(value)}
        digests = {key: fingerprint(value) for key, value in given.items()}
        try:
            self._folder = _run_folder(self._shown.absolute(), name)
            found = [_TASK_FILE.fullmatch(path.name) for path in self._folder.iterdir()]
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise RunError(
                f"Cannot use {self._shown} as a checkpoint: {reason}. "
                "Name a folder that you can write to, on a disk with free space."
            ) from error
        # By digest alone, since a later release may put other tasks before this one.
        self._files = {match[2]: self._folder / match[0] for match in found if match}
        self._digest_at = {int(match[1]): match[2] for match in found if match and is_one_map}
        # A run that finished nothing, perhaps for a mistyped option, has no claim on the folder.
        if self._files:
            self._resume(name, given, digests)
            return
        manifest = {
            "kind": "saved tasks",
            "format_version": FORMAT_VERSION,
            "version": version.__version__,
            "digests": digests,
        }
        self._write(self._folder / _MANIFEST, json.dumps(manifest, indent=1).encode() + b"\n")

    def finder(
        self, function: Callable[..., Any]
    ) -> Callable[[int, Any], tuple[Path, tuple[Any] | None]]:
        """Return what looks for a task of this function's map, given its index and the task.

        That gives the file in which to save the task, and its outcome in a tuple if it is saved.
        """
        work, old_work = fingerprint(function), self._old_digest([first_format.VERSION, function])

        def find(index: int, task: Any) -> tuple[Path, tuple[Any] | None]:
            digests = fingerprint([work, task]), old_work and self._old_digest([old_work, task])
            if self._digest_at.get(index, digests[0]) not in digests:
                raise self._another_run(["the data or options"])
            place = self._folder / f"{index:06}-{digests[0]}.task"
            files = [place, *(self._files[each] for each in digests if each in self._files)]
            return place, next(filter(None, map(_load, files)), None)

        return find

    def save(self, place: Path, outcome: Any) -> None:
        """Write an outcome atomically."""
        try:
            encoded = encode(outcome)
        except TypeError as error:
            raise RunError(
                f"The outcome of a task does not fit in a checkpoint: {error}. Return plain "
                "values, arrays, named tuples or dataclasses, or use no checkpoint."
            ) from error
        self._write(place, _first_line(FORMAT_VERSION, place, encoded) + b"\n" + encoded)

    def _resume(self, name: str, given: Mapping[str, Any], digests: Mapping[str, str]) -> None:
        """Refuse another run, and note another release."""
        try:
            stored = json.loads((self._folder / _MANIFEST).read_bytes())
            if stored["format_version"] > FORMAT_VERSION:
                raise RunError(
                    f"The checkpoint {self._shown} has format version {stored['format_version']}, "
                    f"and this darkfigure reads up to {FORMAT_VERSION}. Upgrade darkfigure."
                )
            made_by, before = stored["version"], dict(stored["digests"])
        except RunError:
            raise
        except (OSError, ValueError, LookupError, TypeError):
            return  # Without it, the tasks' own digests still keep other work out.
        self._is_first_format = stored["format_version"] == 1
        if self._is_first_format:
            changed = self._changed_since_first_format(name, given, before)
        else:
            changed = [key for key in {**digests, **before} if digests.get(key) != before.get(key)]
        if changed:
            raise self._another_run(changed)
        if self._is_first_format or made_by != version.__version__:
            self.notes = (about_resuming(made_by),)

    def _changed_since_first_format(
        self, name: str, given: Mapping[str, Any], before: Mapping[str, str]
    ) -> list[str]:
        """If the table's notes have been reworded, a saved result still has the old words."""
        changed = first_format.differences(name, given, before, None)
        for notes in self._notes_of_results() if changed == ["the data"] else ():
            if not first_format.differences(name, given, before, notes):
                self._old_notes = notes
                return []
        return changed

    def _notes_of_results(self) -> set[first_format.Notes]:
        outcomes = chain.from_iterable(filter(None, map(_load, self._files.values())))
        return {
            tuple((note["code"], note["message"]) for note in outcome.data.get("notes", ()))
            for outcome in outcomes
            if isinstance(outcome, Result)
        }

    def _old_digest(self, value: Any) -> str | None:
        return first_format.old_digest(value, self._old_notes) if self._is_first_format else None

    def _another_run(self, changed: list[str]) -> RunError:
        return RunError(
            f"The checkpoint {self._shown} holds the work of another run, which differs in "
            f"{' and '.join(changed)}. Repeat that run to resume it, or name another folder to "
            "start afresh."
        )

    def _write(self, path: Path, content: bytes) -> None:
        try:
            with atomic_write(path) as stream:
                stream.write(content)
        except InputError as error:
            reason = getattr(error.__cause__, "strerror", None) or "it is gone or read-only"
            raise RunError(
                f"Cannot write to the checkpoint {self._shown}: {reason}. What it holds is intact. "
                "Free some space or move the folder, and run again to resume."
            ) from error


def about_resuming(made_by: str) -> Notice:
    """Return the note for a run that another release began."""
    return Notice(
        "resumed_from_other_version",
        f"This run was begun by another release of darkfigure ({made_by}), and the work that it "
        "finished was kept. That work lacks any correction or warning added since. To have them, "
        "run again in a new folder.",
    )


def _is_unset(value: Any) -> bool:
    return value is None or value is False


def _run_folder(checkpoint: Path, name: str) -> Path:
    """Return the run's folder, which is made unless format 1 made one under its old name."""
    old, new = (
        checkpoint / re.sub(r"[^\w.-]", "_", each) for each in (first_format.old_name(name), name)
    )
    if old.is_dir():
        return old
    new.mkdir(parents=True, exist_ok=True)
    return new


def _load(file: Path) -> tuple[Any] | None:
    """Return the outcome in a tuple, or None if its file is missing or torn."""
    try:
        first, _, rest = file.read_bytes().partition(b"\n")
        formats = range(FORMAT_VERSION, 0, -1)
        is_whole = any(first == _first_line(each, file, rest) for each in formats)
        return (decode(rest),) if is_whole else None
    except (OSError, ValueError):
        return None


def _first_line(format_version: int, place: Path, encoded: bytes) -> bytes:
    """The name is in the digest, so that a file copied over another does not pass for it."""
    digest = hashlib.sha256(place.name.encode() + encoded).hexdigest()
    return f"darkfigure task {format_version} {digest}".encode()
