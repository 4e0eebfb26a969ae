"""The study's tables, beside the published figures."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from darkfigure import mse
from darkfigure.errors import InputError
from darkfigure.mse.reliability.findings import Findings
from darkfigure.mse.table import Table
from darkfigure.studies.contract import Comparison, Outcome, Run
from darkfigure.studies.reliability.fitting import PAPER_GRID, known_totals

__all__ = ["PAPER_TABLES", "internal_consistency", "published_estimate", "read_tables"]


# The mean, RMSE, median and coverage.
TABLE_6 = {
    "independence": (-0.29, 0.55, -0.28, 0.88),
    "stepwise": (-0.17, 0.63, -0.15, 0.90),
    "graphical": (-0.34, 0.60, -0.22, 0.80),
    PAPER_GRID: (-0.34, 0.60, -0.22, 0.80),
    "latent-class": (-0.52, 0.72, -0.50, 0.60),
}
# The truth, the people seen and the overlap.
TABLE_5 = {
    *[(94, 40, 3), (567, 104, 7), (1169, 174, 6), (807, 112, 6)],
    *[(929, 173, 13), (1348, 49, 0), (4812, 346, 14), (742, 92, 3), (848, 216, 12)],
    *[(77, 64, 23), (260, 62, 22)],
}
# A table is known by its lists' sizes, whatever its file is called.
_FIGURE_2: dict[tuple[int, ...], dict[str, tuple[int, int, int]]] = {
    # uk
    (94, 336, 567, 807, 1169): {
        "independence": (13444, 12004, 15160),
        "stepwise": (11313, 9367, 15219),
        "graphical": (23016, 10408, 33481),
        "latent-class": (20232, 10935, 32842),
    },
    # netherlands
    (742, 848, 929, 1348, 4812): {
        "independence": (52924, 48641, 57777),
        "stepwise": (121522, 48002, 173698),
        "graphical": (50270, 41616, 203328),
        "latent-class": (50080, 25312, 161730),
    },
    # australia
    (50, 77, 120, 260): {
        "independence": (827, 725, 964),
        "stepwise": (6496, 2158, 16062),
        "graphical": (2255, 1186, 7314),
        "latent-class": (4094, 1531, 7905),
    },
    # new_orleans
    (22, 31, 32, 39, 75): {
        "independence": (1034, 673, 1771),
        "stepwise": (1034, 517, 1588),
        "graphical": (869, 514, 1763),
        "latent-class": (830, 568, 1379),
    },
    # western_us
    (30, 52, 64, 98, 126): {
        "independence": (2007, 1441, 2971),
        "stepwise": (2483, 935, 3803),
        "graphical": (2128, 1340, 3868),
        "latent-class": (1836, 1301, 2955),
    },
}

PAPER_TABLES = ("uk", "netherlands", "australia", "new_orleans", "western_us")

_ROUTINE_NOTES = ("layout", "source")
_SUFFIXES = (
    ".csv",
    ".tsv",
    ".xlsx",
    ".xlsm",
    ".xls",
    ".ods",
    ".sav",
    ".dta",
    ".sas7bdat",
    ".parquet",
)

_MEASURES = ("mean", "rmse", "median", "coverage")
_MAX_METHODS_DRAWN = 5


def published_estimate(table: Table, method: str) -> tuple[int, ...]:
    """Return the total and its limits, or nothing if the paper lacks this table or method."""
    sizes = tuple(sorted((table.lower @ table.patterns).tolist()))
    return _FIGURE_2.get(sizes, {}).get("graphical" if method == PAPER_GRID else method, ())


def read_tables(folder: Path | None, names: Sequence[str]) -> tuple[dict[str, Table], list[str]]:
    """Return the tables whose files have these names, in that order, and notes on the choice.

    The paper's tables need not all be there. A folder with none of them is taken whole.
    """
    files = {} if folder is None else _files(folder)
    missing, notes = [name for name in names if _key(name) not in files], []
    if tuple(names) != PAPER_TABLES:
        if missing:
            has = f"{folder} has {', '.join(files)}" if folder else "Name its folder with --data"
            raise InputError(f"--set tables: there is no file for the table {missing[0]!r}. {has}.")
    elif files and len(missing) == len(names):
        names = list(files)
    elif absent := [name for name in missing if name != "uk"]:
        names = [name for name in names if name not in absent]
        notes.append(
            f"The paper also has {', '.join(absent)}. Give --data a folder that holds them, in "
            f"files named like {absent[0]}.csv."
        )

    tables = {}
    for name in names:
        first, *others = files.get(_key(name), [name])
        if others:
            raise InputError(f"Both {first} and {others[0]} could be {name}. Rename one of them.")
        tables[name] = mse.read_table(first)
        notes += [
            f"{name}: {note.message}"
            for note in tables[name].notes
            if note.code not in _ROUTINE_NOTES
        ]
    return tables, notes


def _files(folder: Path) -> dict[str, list[Path | str]]:
    files: dict[str, list[Path | str]] = {}
    for path in sorted(folder.iterdir()):
        # Spreadsheet programs and file managers leave files of their own beside the user's.
        if path.is_file() and path.suffix.lower() in _SUFFIXES and path.name[0] not in ".~":
            files.setdefault(_key(path.stem), []).append(path)
    if not files:
        raise InputError(
            f"{folder} holds no table. Put each in a file of its own, ending in one of "
            f"{', '.join(_SUFFIXES)}."
        )
    return files


def _key(name: str) -> str:
    return re.sub(r"[\s-]", "_", name.casefold())


def internal_consistency(
    run: Run[Any], tables: Mapping[str, Table], methods: Sequence[str], options: Mapping[str, Any]
) -> Outcome:
    """The published figures are given only if the conditioned tables are the paper's."""
    tasks = [(tables, name, options, run.seed_for("consistency")) for name in methods]
    found = dict(zip(methods, run.map("Estimating known totals", known_totals, tasks), strict=True))
    if error := found[methods[0]].get("error"):
        return Outcome(notes=[f"There is no Table 6 or Figure 6. {error}"])

    rows = pd.DataFrame([row for each in found.values() for row in each["rows"]])
    overview = {name: each["overview"] for name, each in found.items()}
    cases = rows.drop_duplicates(["table", "list"])
    counts = list(cases[["truth", "seen", "overlap"]].itertuples(index=False, name=None))
    is_papers = len(counts) == len(TABLE_5) and set(counts) == TABLE_5
    drawn = list(methods[:_MAX_METHODS_DRAWN])
    by_case = zip(*(found[name]["rows"] for name in drawn), strict=True)
    findings = Findings(
        analysis="consistency",
        rows=tuple(row for case in by_case for row in case),
        overview={name: overview[name] for name in drawn},
        settings={"methods": drawn},
        level=0.95,
    )
    note = "These are not all of the paper's conditioned tables, so its Table 6 is not shown."
    return Outcome(
        tables={
            "table-5": cases[["table", "list", "truth", "seen", "overlap", "excluded"]],
            "table-6": pd.DataFrame({"method": name, **each} for name, each in overview.items()),
            "figure-6": rows,
        },
        figures={"figure-6": findings.plot()},
        comparisons=list(_comparisons(overview, rows, is_papers=is_papers)),
        notes=[] if is_papers else [note],
    )


def _comparisons(
    overview: Mapping[str, Mapping[str, Any]], rows: pd.DataFrame, *, is_papers: bool
) -> Iterator[Comparison]:
    for name in filter(overview.__contains__, TABLE_6):
        for measure, published in zip(_MEASURES, TABLE_6[name], strict=True):
            ours = overview[name][measure]
            yield Comparison(
                "Table 6", f"{name}: {measure}", ours, published if is_papers else None
            )
    if is_papers and "independence" in overview:
        # R's checked fit fails where conditioning leaves a list empty, and the paper skips those.
        own = rows[(rows["method"] == "independence") & rows["excluded"].isna()]
        own = own[~own["warnings"].str.contains("empty_list")]
        errors = own["log_error"].to_numpy(float)
        figures = (
            errors.mean(),
            np.sqrt(np.mean(errors**2)),
            np.median(errors),
            own["covered"].mean(),
        )
        for measure, *pair in zip(_MEASURES, figures, TABLE_6["independence"], strict=True):
            yield Comparison("Table 6", f"independence, on {len(own)} tables: {measure}", *pair)
