"""The finished tasks of a run, in a folder, so that a killed run can resume.

    FOLDER/RUN/darkfigure-run.json      the version, and a digest of each option and of the data
    FOLDER/RUN/INDEX-DIGEST.task        a line that checks the rest, and then one outcome

A task's file is named by the digest of the version, the function and the task, so an outcome can
never be taken for that of other work. The run's description is there to say what has changed.
"""

import hashlib
import json
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from darkfigure import version
from darkfigure.errors import InputError, RunError
from darkfigure.files.writing import PathLike, atomic_write
from darkfigure.parallel.codec import decode, encode
from darkfigure.parallel.fingerprints import fingerprint

__all__ = ["FORMAT_VERSION", "SavedTasks"]

FORMAT_VERSION = 1

_MANIFEST = "darkfigure-run.json"
_TASK_FILE = re.compile(r"(\d+)-[0-9a-f]+\.task")


class SavedTasks:
    """One run's part of a checkpoint folder. Opening it refuses the work of a different run.

    Parameters
    ----------
    name
        What kind of run this is. Runs of different kinds can share a folder.
    description
        Everything that the results depend on, each under the name that a message should give it.
    is_one_map
        Whether the run is a single map, so that another task at a saved place is a change too.
    """

    def __init__(
        self, folder: PathLike, name: str, description: Mapping[str, Any], *, is_one_map: bool
    ) -> None:
        if not isinstance(folder, str | os.PathLike) or folder == "":
            raise RunError(f"--checkpoint must name a folder, but is {folder!r}.")
        self._shown = Path(folder).expanduser()
        self._folder = self._shown.absolute() / re.sub(r"[^\w.-]", "_", name)
        digests = {key: fingerprint(value) for key, value in description.items()}
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            found = [_TASK_FILE.fullmatch(path.name) for path in self._folder.iterdir()]
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise RunError(
                f"Cannot use {self._shown} as a checkpoint: {reason}. "
                "Name a folder that you can write to, on a disk with free space."
            ) from error
        files = {int(match[1]): match[0] for match in found if match}
        self._names = files if is_one_map else {}
        # A run that finished nothing, perhaps for a mistyped option, has no claim on the folder.
        if files:
            self._refuse_changes(digests)
            return
        manifest = {
            "kind": "saved tasks",
            "format_version": FORMAT_VERSION,
            "version": version.__version__,
            "digests": digests,
        }
        self._write(self._folder / _MANIFEST, json.dumps(manifest, indent=1).encode() + b"\n")

    def places(self, function: Callable[..., Any]) -> Callable[[int, Any], Path]:
        """Return what gives the file of each task of a map, from its index and the task."""
        work = fingerprint([version.__version__, function])

        def place(index: int, task: Any) -> Path:
            name = f"{index:06}-{fingerprint([work, task])}.task"
            if self._names.get(index, name) != name:
                raise self._another_run(["the data or options"])
            return self._folder / name

        return place

    def load(self, place: Path) -> tuple[Any] | None:
        """Return the outcome in a tuple, or None if its file is missing or torn."""
        try:
            first, _, rest = place.read_bytes().partition(b"\n")
            return (decode(rest),) if first == _first_line(place, rest) else None
        except (OSError, ValueError):
            return None

    def save(self, place: Path, outcome: Any) -> None:
        """Write an outcome atomically."""
        try:
            encoded = encode(outcome)
        except TypeError as error:
            raise RunError(
                f"The outcome of a task does not fit in a checkpoint: {error}. Return plain "
                "values, arrays, named tuples or dataclasses, or use no checkpoint."
            ) from error
        self._write(place, _first_line(place, encoded) + b"\n" + encoded)

    def _refuse_changes(self, digests: Mapping[str, str]) -> None:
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
        if made_by != version.__version__:
            raise RunError(
                f"The checkpoint {self._shown} was made by darkfigure {made_by}, and this is "
                f"{version.__version__}, whose figures may differ. Finish the run with {made_by}, "
                "or name another folder to start afresh."
            )
        if changed := [key for key in {**digests, **before} if digests.get(key) != before.get(key)]:
            raise self._another_run(changed)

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


def _first_line(place: Path, encoded: bytes) -> bytes:
    """The name is in the digest, so that a file copied over another does not pass for it."""
    digest = hashlib.sha256(place.name.encode() + encoded).hexdigest()
    return f"darkfigure task {FORMAT_VERSION} {digest}".encode()
