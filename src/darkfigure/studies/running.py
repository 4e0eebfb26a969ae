"""Run a study, and write what it finds."""

from __future__ import annotations

import dataclasses
import hashlib
import importlib
import json
import os
import platform
import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from darkfigure.errors import InputError, OptionError
from darkfigure.files.quoting import shell_command
from darkfigure.files.writing import (
    PathLike,
    atomic_write,
    check_destination,
    file_digest,
    write_csv,
)
from darkfigure.inference.options import checked_seed
from darkfigure.inference.result import SCHEMA, to_plain
from darkfigure.parallel.saved_tasks import about_resuming
from darkfigure.parallel.workers import Scheduler, Workers
from darkfigure.progress import Progress, silent
from darkfigure.studies.contract import WORK, Comparison, Outcome, Run, Study, resized, spelled
from darkfigure.version import __version__

__all__ = ["GROUPS", "load", "reproduce"]

_STUDIES = (
    "neural-mse",
    "reliability",
    "interval-censoring",
    "epidemics",
    "selection-prevalence",
    "selection-illness-death",
    "selection-households",
)
GROUPS = {"selection": tuple(name for name in _STUDIES if name.startswith("selection-"))}


_LEDGER = "ledger.json"


class Folder:
    """An output folder, claimed for one run.

    Parameters
    ----------
    options
        All that the results depend on, as JSON types.
    replace
        Whether the results of a run with other options may be replaced.

    Attributes
    ----------
    begun_by
        The other release, if any, whose finished work the folder holds.
    """

    def __init__(self, path: Path, options: Mapping[str, Any], *, replace: bool) -> None:
        self._path, self._ledger, self._options = path, path / WORK / _LEDGER, dict(options)
        self._written: dict[str, list[str]] = {}
        self.begun_by: str | None = None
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
        # The first release kept its version among the options.
        self.begun_by = ledger.get("begun_by") or earlier.get("version")
        if not self.begun_by and ledger.get("version") != __version__:
            self.begun_by = ledger.get("version")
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
        versions = {"version": __version__, "begun_by": self.begun_by}
        ledger = {**versions, "options": self._options, "written": self._written}
        with atomic_write(self._ledger) as stream:
            stream.write(json.dumps(ledger).encode())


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


def load(name: str) -> Study:
    """Return a study. The module that has its name is imported only now."""
    if name not in _STUDIES:
        raise InputError(
            f"There is no study {name!r}. Choose from {', '.join([*_STUDIES, *GROUPS])}."
        )
    return importlib.import_module(f"darkfigure.studies.{name.replace('-', '_')}").STUDY


def reproduce(
    study: str,
    output: PathLike | None = None,
    *,
    size: str = "quick",
    settings: Mapping[str, Any] | None = None,
    data: PathLike | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: Scheduler = None,
    replace: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Rerun a paper's study, write its tables and figures, and return its manifest.

    Finished work is kept in the output folder, and the same call resumes from it.

    Parameters
    ----------
    study
        ``"neural-mse"``, ``"reliability"``, ``"interval-censoring"``, ``"epidemics"``,
        ``"selection-prevalence"``, ``"selection-illness-death"``, ``"selection-households"``, or
        ``"selection"`` for the last three, whose manifests then stand under ``parts``.
    output
        A new or empty folder, or that of an earlier run. By default ``STUDY-SIZE``.
    size, settings
        ``"tiny"`` (seconds, a trial), ``"quick"`` (minutes) or ``"full"`` (the paper's), and
        changes to its numbers, like ``{"tables": 500}``.
    data
        A folder of the user's files, for a study that reads some.
    jobs, scheduler
        Local processes, or a Dask scheduler's address, a Dask client or an executor. They change
        no result but the times.
    replace
        Replace the results of a run with other options, which is otherwise an error.
    """
    seed = checked_seed(seed)
    studies = {name: load(name) for name in GROUPS.get(study, (study,))}
    changes = {name.replace("-", "_"): value for name, value in (settings or {}).items()}
    sizes = _sizes(studies, size, changes)
    if data is not None and not any(each.takes_data for each in studies.values()):
        raise OptionError(f"The study {study} reads no files. Leave out --data.")
    root = Path(f"{study}-{size}" if output is None else output).expanduser()

    claimed = {}
    for name, each in studies.items():
        run = Run(
            size=sizes[name],
            seed=seed,
            folder=root / name if study in GROUPS else root,
            data=Path(data).expanduser() if data is not None and each.takes_data else None,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress or silent,
        )
        options = {"study": name, "seed": seed, "--data": _data_digest(run)}
        folder = Folder(run.folder, to_plain(options | run.size._asdict()), replace=replace)
        claimed[name] = run, folder
    manifests = {name: _conduct(name, studies[name], size, *each) for name, each in claimed.items()}
    if study not in GROUPS:
        return manifests[study]
    return {"schema": SCHEMA, "version": __version__, "study": study, "parts": manifests}


def _sizes(studies: Mapping[str, Study], size: str, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Give each change to the studies that have its number. One that none has is an error."""
    known = {name for each in studies.values() for name in each.sizes["quick"]._fields}
    sizes = {}
    for name, each in studies.items():
        foreign = known - set(each.sizes["quick"]._fields)
        own = {key: value for key, value in changes.items() if key not in foreign}
        sizes[name] = resized(each, size, own)
    return sizes


def _data_digest(run: Run[Any]) -> str | None:
    if run.data is None:
        return None
    if run.data.resolve() == run.folder.resolve():
        raise InputError(f"{run.data} is the folder of the data. Name another with -o.")
    try:
        files = sorted(path for path in run.data.iterdir() if path.is_file())
        listing = json.dumps([(path.name, file_digest(path)) for path in files])
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename}: {error.strerror}. Give --data a folder of files."
        ) from error
    return f"files with the digest {hashlib.sha256(listing.encode()).hexdigest()[:12]}"


def _conduct(name: str, study: Study, size: str, run: Run[Any], folder: Folder) -> dict[str, Any]:
    started, clock, used = datetime.now(UTC), time.monotonic(), sum(os.times()[:4])
    with Workers(run.jobs, run.scheduler) as workers:
        outcome = study.conduct(dataclasses.replace(run, workers=workers))
    writers = _writers(outcome)
    resumed = [about_resuming(folder.begun_by).message] if folder.begun_by else []
    manifest = {
        "schema": SCHEMA,
        "version": __version__,
        "study": name,
        "title": study.title,
        "size": size,
        "settings": run.size._asdict(),
        "seed": run.seed,
        "command": _command(name, study, size, run),
        "folder": str(run.folder),
        "time": {
            "started": started.isoformat(timespec="seconds"),
            "seconds": round(time.monotonic() - clock, 1),
            "cpu_seconds": round(sum(os.times()[:4]) - used, 1),
            "resumed": folder.is_resumed,
            "machine": f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
        },
        "files": [*writers, "manifest.json"],
        "comparisons": [each._asdict() for each in outcome.comparisons],
        "targets": [each._asdict() for each in outcome.targets],
        "notes": [*outcome.notes, *resumed],
    }
    manifest = to_plain(manifest)
    folder.publish({**writers, "manifest.json": partial(_write_json, manifest)})
    return manifest


def _writers(outcome: Outcome) -> dict[str, Callable[[Path], None]]:
    from darkfigure.inference.plots import save_figure

    writers: dict[str, Callable[[Path], None]] = {}
    for name, frame in outcome.tables.items():
        rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
        writers[f"{name}.csv"] = partial(write_csv, header=list(frame.columns), rows=rows)
    for name, figure in outcome.figures.items():
        writers[f"{name}.png"] = partial(save_figure, figure)
    rows = to_plain(outcome.comparisons)
    return {**writers, "comparison.csv": partial(write_csv, header=Comparison._fields, rows=rows)}


def _write_json(content: Mapping[str, Any], path: Path) -> None:
    with atomic_write(path) as stream:
        stream.write(json.dumps(content, indent=1, allow_nan=False).encode() + b"\n")


def _command(name: str, study: Study, size: str, run: Run[Any]) -> str:
    """Return the command that gives these results again."""
    words = ["darkfigure", "reproduce", name, "--size", size]
    for key, value in run.size._asdict().items():
        if value != getattr(study.sizes[size], key):
            words += ["--set", f"{key}={spelled(value)}"]
    if run.data:
        words += ["--data", str(run.data)]
    return shell_command([*words, "--seed", str(run.seed)])
