"""What is needed to rerun a report, without the names of anybody's folders."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from darkfigure.files.quoting import shell_command
from darkfigure.files.writing import file_digest
from darkfigure.inference.mappings import frozen
from darkfigure.inference.options import flag
from darkfigure.inference.result import SCHEMA, Failure, Result, to_plain
from darkfigure.mse.covariates.imputations import Data, Imputations
from darkfigure.mse.covariates.people import People
from darkfigure.mse.methods import OPTIONS
from darkfigure.mse.register import Register
from darkfigure.mse.strata import Strata
from darkfigure.report.evidence.plan import Job
from darkfigure.version import __version__

__all__ = [
    "Origin",
    "Written",
    "command_of",
    "file_hashes",
    "python_call",
    "table_hash",
    "without_folders",
]


_STARTS = re.compile(r"(?<![^\s('\"])\S")
_ENDS = re.compile(r"(?=[\s,:;)'\"]|\.(?:\s|$)|$)")
_LONGEST_PATH = 400


class Origin(NamedTuple):
    """The files that were read and, for a command, its TABLE arguments and reading options."""

    files: tuple[Path, ...] = ()
    names: tuple[str, ...] = ()
    reading: Mapping[str, Any] = {}


def table_hash(data: Data) -> str:
    """Return the SHA-256 of the lists and cells, which does not depend on the file's format."""
    digest = hashlib.sha256(json.dumps(data.lists).encode())
    if isinstance(data, Imputations):
        digest.update(json.dumps([table_hash(each) for each in data.values()]).encode())
        return digest.hexdigest()
    for label, table in sorted(data.items()) if isinstance(data, Strata) else [("", data)]:
        cells = (table.patterns.tolist(), table.lower.tolist(), table.upper.tolist())
        times = table.labels if isinstance(table, Register) else []
        digest.update(json.dumps([label, *cells, *times]).encode())
    for name, column in {**data.covariates, **data.by}.items() if isinstance(data, People) else ():
        digest.update(json.dumps([name, column.labels, column.values.tolist()]).encode())
    return digest.hexdigest()


def file_hashes(job: Job, origin: Origin) -> list[tuple[str, str]]:
    """Return the name and SHA-256 of each file that was read. A pipe cannot be read again."""
    named = (Path(value) for name, value in job.options.items() if _is_path(name, value))
    hashes = []
    for path in dict.fromkeys(path.expanduser() for path in (*origin.files, *named)):
        if path.is_file():
            hashes.append((path.name, file_digest(path)))
    return hashes


def command_of(verb: str, job: Job, origin: Origin, ending: Iterable[str] = ()) -> str:
    """Return the whole command, to be run in a folder that holds the input files."""
    words = ["darkfigure", verb, *map(_bare_name, origin.names)]
    data, given = job.first, dict(origin.reading)
    if isinstance(data, People):
        given |= {"covariates": _joined(data.covariates) or None, "by": _joined(data.by) or None}
    elif isinstance(data, Strata):
        given["covariates" if job.joint else "by"] = _joined(data.by) or None
    for name, value in (given | _choices(job)).items():
        if name == "pairs" and not isinstance(value, str):
            pairs = (pair if isinstance(pair, str) else ":".join(pair) for pair in value)
            value = ",".join(pairs) or "none"
        if name == "splines" and not isinstance(value, str | None):
            sizes = value.items() if isinstance(value, Mapping) else ()
            value = ",".join([f"{column}={size}" for column, size in sizes] or value)
        if name.endswith("_matches") and isinstance(value, list | tuple):
            value = "-".join(f"{end:f}" for end in value)
        for each in value if isinstance(value, list | tuple) else [value]:
            if each is True:
                words.append(flag(name))
            elif each is not None and each is not False:
                words += [flag(name), str(each)]
    return shell_command([*words, *ending])


def python_call(job: Job, file_name: str) -> str:
    """Return the call that writes the same report from the same table."""
    given = _choices(job) | ({"joint": True} if job.joint else {})
    keywords = "".join(f", {name}={value!r}" for name, value in given.items() if value is not None)
    return f"report.write_report(table, {file_name!r}{', method=None' * job.adds_robust}{keywords})"


def without_folders(message: str) -> str:
    """Shorten the path of every existing file that a message names to that file's name."""
    if "/" not in message and os.sep not in message:
        return message
    for start in (match.start() for match in _STARTS.finditer(message)):
        ends = [
            match.start() for match in _ENDS.finditer(message, start + 1, start + _LONGEST_PATH)
        ]
        for text in (message[start:end] for end in reversed(ends)):
            # Unlike pathlib, this answers False for a name that is too long.
            if Path(text).name != text and os.path.isfile(text):  # noqa: PTH113
                rest = without_folders(message[start + len(text) :])
                return message[:start] + Path(text).name + rest
    return message


def _choices(job: Job) -> dict[str, Any]:
    options = {
        name: Path(value).name if _is_path(name, value) else value
        for name, value in job.options.items()
    }
    if not isinstance(options.get("network", ""), str):
        options["network"] = "NETWORK"
    own = {"level": job.level, "conclusion": job.conclusion, "seed": job.seed}
    return {"method": None if job.adds_robust else job.method, **options, **own}


def _is_path(name: str, value: Any) -> bool:
    return OPTIONS[name].kind is Path and isinstance(value, str | os.PathLike)


def _bare_name(name: str) -> str:
    """Drop the folder, unless the name alone would be a bundled table or an option."""
    bare = Path(name).name
    is_ambiguous = bare != name and (not Path(bare).suffix or bare.startswith("-"))
    return f"./{bare}" if is_ambiguous else bare


def _joined(names: Iterable[str]) -> str:
    return ",".join('"' + name.replace('"', '""') + '"' if "," in name else name for name in names)


@dataclass(frozen=True, eq=False, kw_only=True)
class Written:
    """The files that were written, and what is in them.

    Attributes
    ----------
    files
        The page, or every file of the export.
    result
        The estimate, or why there is none. For an export it is that of the released counts.
    missing
        The sections that could not be made, each with its reason.
    conclusion
        If one was stated, the full-way interaction at which it changes, as in `mse.sensitivity`.
    withheld
        For an export, what was left out of it, each with its reason.
    """

    files: tuple[Path, ...]
    result: Result | Failure = field(repr=False)
    missing: Mapping[str, str]
    conclusion: Mapping[str, Any] | None = None
    withheld: Mapping[str, str] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        for name in ("missing", "withheld"):
            object.__setattr__(self, name, frozen(getattr(self, name)))

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints: the estimate's own fields, and those of this record."""
        if isinstance(self.result, Failure):
            content = {"schema": SCHEMA, "version": __version__, "error": self.result.error}
        else:
            content = self.result.to_dict()
        own = {name: getattr(self, name) for name in ("missing", "conclusion", "withheld")}
        return content | {"files": [str(path) for path in self.files]} | to_plain(own)
