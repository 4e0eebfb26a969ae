"""A result or findings as a CSV or JSON file."""

import json
from pathlib import Path
from typing import Any

from darkfigure.errors import InputError
from darkfigure.files.writing import PathLike, atomic_write, write_csv
from darkfigure.inference.result import Estimate, Failure, Result, to_plain
from darkfigure.mse.reliability.findings import Findings

__all__ = ["result_format", "write_result"]

_VERDICT = ("computed_by", "check_passed", "warnings")
_COMBINED = "(combined)"


def result_format(path: PathLike) -> str:
    """Return the format that a file's name asks for."""
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in ("csv", "json"):
        raise InputError(f"Cannot write the result to {path}: end its name in .csv or .json.")
    return suffix


def write_result(result: Result | Findings, path: PathLike) -> None:
    """Write what ``--json`` prints, or a CSV with a row for each quantity or for each stratum.

    A robust estimate that stands beside the main model's adds rows or, with strata, columns.
    `Findings` are written as their rows. The name's ending, .csv or .json, says which to write.
    """
    if result_format(path) == "json":
        _write_json(result.to_dict(), path)
    elif isinstance(result, Findings):
        write_csv(path, list(result.rows[0]), (list(row.values()) for row in result.rows))
    elif result.strata:
        _write_strata(result, path)
    else:
        rows = (
            (prefix + name, *value, each.level, *_verdict(each))
            for prefix, each in (("", result), *(("robust.", x) for x in _robust_beside(result)))
            for name, value in each.estimates.items()
        )
        write_csv(path, ("quantity", *Estimate._fields, "level", *_VERDICT), rows)


def _write_json(content: dict[str, Any], path: PathLike) -> None:
    with atomic_write(path) as stream:
        stream.write(json.dumps(content, allow_nan=False, indent=1).encode() + b"\n")


def _robust_beside(result: Result) -> list[Result]:
    stored = to_plain(result.details.get("robust", {}))
    is_beside = "estimates" in stored and result.method != "robust"
    return [Result._from_stored(stored)] if is_beside else []


def _verdict(result: Result) -> tuple[object, ...]:
    codes = " ".join(notice.code for notice in result.warnings)
    return result.computed_by, result.checks["passed"], codes


def _write_strata(result: Result, path: PathLike) -> None:
    by, names = result.data["by"], ("hidden", "total")
    figures = [f"{name}{end}" for name in names for end in ("", "_lower", "_upper")]
    header = ["seen_lower", "seen_upper", *figures, "level", *_VERDICT, "error"]

    def cells(each: Result | Failure) -> list[object]:
        if isinstance(each, Failure):
            return [None] * (len(header) - 1) + [each.error]
        values = (value for name in names for value in each.estimates[name][:3])
        return [*each.data["seen"].values(), *values, each.level, *_verdict(each), None]

    rows = [[*result.data["levels"][label], *cells(each)] for label, each in result.strata.items()]
    rows.append([*[_COMBINED] * len(by), *cells(result)])
    added = []
    for robust in _robust_beside(result):
        added = [f"robust_{name}" for name in header[2:]]
        for row, each in zip(rows, [*map(robust.strata.get, result.strata), robust], strict=True):
            row += cells(each or Failure(""))[2:]
    write_csv(path, [*by, *header, *added], rows)
