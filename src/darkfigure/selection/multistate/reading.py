"""From a file or a data frame to a checked cohort."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.files.cells import (
    fold,
    is_mark,
    listed,
    natural_order,
    parse_number,
    quoted,
    to_text,
    truth,
)
from darkfigure.inference.options import flag
from darkfigure.inference.result import Notice
from darkfigure.selection.multistate.cohort import Cohort

__all__ = ["TIME_SCALES", "Columns", "cohort_from"]


_MAX_COVARIATES = 40
# Fewer than the marks of a missing number, since "low", "none" and "C" are ordinary levels.
_MISSING = {"", ".", "?", "-", "na", "n/a", "n.a.", "#n/a", "nan", "null", "missing"}
_MISSING_CODES = (9, 99, 999, 9999, -9, -99, -999, -9999)
_VITAL_STATUS = {"dead": True, "died": True, "alive": False, "censored": False}

TIME_SCALES = ("age", "study")

# Times that differ by less than this share of the largest differ only by rounding.
_ROUNDING = 1e-11
_AS_TIMES = "Give times as ages or durations, all in one unit, and not as dates."


def matching(frame: pd.DataFrame, name: str) -> list[str]:
    """Return the column with this name, or else those that differ from it only in spelling."""
    if name in frame.columns:
        return [name]
    wanted = fold(name).replace(" ", "_")
    return [each for each in frame.columns if fold(each).replace(" ", "_") == wanted]


def find(frame: pd.DataFrame, name: str, option: str) -> str:
    """Return the one column that a name means."""
    if len(found := matching(frame, name)) != 1:
        raise InputError(
            f"There is no column {quoted(name)}. The columns are {listed(frame.columns, 20)}. "
            f"Name the right one with {flag(option)}."
        )
    return found[0]


def refuse(rows: pd.Index, bad: Array, fault: Callable[[int], str], remedy: str) -> None:
    """Raise an error that names the first bad row, if there is one."""
    if bad.any():
        first, others = int(np.argmax(bad)), int(bad.sum()) - 1
        more = f" So do {others:,} more rows." if others > 1 else " So does one more." * others
        raise InputError(f"Row {rows[first]} has a fault: {fault(first)}.{more} {remedy}")


def numbers(column: pd.Series, remedy: str, *, blanks: bool = False) -> Array:
    """Return a column of finite numbers, with NaN for blanks if they are allowed."""
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(float)
        bad = np.isinf(values)
    else:
        texts = _texts(column)
        pairs = zip(texts, _parsed(texts), strict=True)
        parsed = [np.nan if is_mark(text) else number for text, number in pairs]
        values = np.array(parsed, float)
        bad = np.array([each is None for each in parsed]) | np.isinf(values)
    refuse(
        column.index,
        bad,
        lambda row: f"{_cell(column, row)}, which is not a finite number",
        remedy,
    )
    if not blanks:
        _refuse_blanks(column, np.isnan(values))
    return values


def flags(column: pd.Series) -> Array:
    """Return a column of yes and no."""
    texts = _texts(column)
    _refuse_blanks(column, texts == "")
    meanings = {text: _VITAL_STATUS.get(fold(text), truth(text)) for text in set(texts)}
    refuse(
        column.index,
        np.array([meanings[text] is None for text in texts]),
        lambda row: _cell(column, row),
        "Write 1 if it happened and 0 if not.",
    )
    return np.array([meanings[text] for text in texts], bool)


def _covariate_matrix(
    frame: pd.DataFrame, names: Sequence[str], categorical: Sequence[str]
) -> tuple[Array, tuple[str, ...]]:
    """Return the covariates as numbers (people, p), and their names.

    A categorical one has an indicator ``NAME=LEVEL`` for each level but the first.
    """
    if strays := [name for name in categorical if name not in names]:
        raise InputError(f"--categorical names {listed(strays)}. Put it in --covariates too.")
    found: dict[str, Array] = {}
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"--covariates names {quoted(name)} twice. Give it once.")
        found |= _coded(frame[name], is_categorical=name in categorical)
    if len(found) > _MAX_COVARIATES:
        raise InputError(
            f"The covariates need {len(found)} coefficients for each transition, and the most is "
            f"{_MAX_COVARIATES}. Use fewer, or merge levels."
        )
    values = np.column_stack([np.empty((len(frame), 0)), *found.values()])
    scaled = (values - values.mean(axis=0)) / values.std(axis=0)
    for index, name in enumerate(found):
        if np.linalg.matrix_rank(scaled[:, : index + 1], tol=1e-6 * len(frame) ** 0.5) <= index:
            raise NotEstimableError(
                f"The covariate {quoted(name)} follows from those before it, so their effects "
                "cannot be told apart. Leave one out."
            )
    return values, tuple(found)


def missing_code(values: Array) -> int | None:
    """Return a usual code for missing that lies further from the rest than they spread."""
    for code in _MISSING_CODES:
        rest = values[values != code]
        if 0 < len(rest) < len(values) and 0 < np.ptp(rest) < np.abs(rest - code).min():
            return code
    return None


def _coded(column: pd.Series, *, is_categorical: bool) -> dict[str, Array]:
    name, texts = str(column.name), _texts(column)
    _refuse_blanks(column, np.array([fold(text) in _MISSING for text in texts]))
    # Spellings that differ only in case are one level, under the first of them in order.
    spellings = {fold(text): text for text in sorted(set(texts), reverse=True)}
    if len(spellings) == 1:
        raise NotEstimableError(
            f"The covariate {quoted(name)} is {quoted(texts[0])} for everyone, so its effect "
            "cannot be estimated. Leave it out."
        )
    if not is_categorical:
        if {truth(text) for text in spellings.values()} == {True, False}:
            return {name: flags(column).astype(float)}
        # One slip of the keyboard must not turn a measurement into hundreds of levels.
        if _parsed(spellings.values()).count(None) < len(spellings) / 2:
            return {name: numbers(column, "Correct it, or name the column in --categorical.")}
    if len(spellings) > _MAX_COVARIATES:
        raise InputError(
            f"The covariate {quoted(name)} has {len(spellings):,} levels, and the most is "
            f"{_MAX_COVARIATES}. Merge levels, or give it as numbers."
        )
    folded = np.array([fold(text) for text in texts])
    levels = sorted(spellings, key=natural_order)[1:]
    return {f"{name}={spellings[level]}": (folded == level).astype(float) for level in levels}


def _parsed(texts: Collection[str]) -> list[float | None]:
    """Read numbers with the one decimal mark that suits the most of them."""
    readings = ([parse_number(text, mark) for text in texts] for mark in ".,")
    return min(readings, key=lambda numbers: numbers.count(None))


def _texts(column: pd.Series) -> Array:
    return np.array([to_text(value) for value in column.tolist()], object)


def _cell(column: pd.Series, row: int) -> str:
    return f"{quoted(str(column.name))} is {quoted(to_text(column.iloc[row]))}"


def _refuse_blanks(column: pd.Series, blank: Array) -> None:
    refuse(
        column.index,
        blank,
        lambda _: f"{quoted(str(column.name))} is missing",
        "Fill it in, or leave the person out.",
    )


class Columns(NamedTuple):
    """The name of each column. Under its usual name, that of entry or illness may be absent."""

    entry: str = "entry_age"
    last_healthy: str = "last_healthy_age"
    diagnosis: str = "diagnosis_age"
    exit: str = "exit_age"
    illness: str = "dementia"
    death: str = "death"


def cohort_from(
    frame: pd.DataFrame,
    columns: Columns,
    covariates: tuple[str, ...],
    categorical: tuple[str, ...],
    *,
    time_scale: str,
    delayed_entry: bool,
    clock: str,
) -> tuple[Cohort, list[Notice]]:
    """Return the cohort in a frame from `read_frame`, and what a reader should know about it."""
    found = _found(frame, columns)
    names = [find(frame, name, "covariates") for name in covariates]
    for name in names:
        if name in found.values() and name != found.get("entry"):
            raise InputError(
                f"The column {quoted(name)} is an outcome, so it cannot be a covariate. Leave it "
                "out of --covariates."
            )
    levelled = [find(frame, name, "categorical") for name in categorical]
    values, labels = _covariate_matrix(frame, names, levelled)

    times = {
        role: numbers(frame[found[role]], _AS_TIMES, blanks=role == "diagnosis")
        for role in Columns._fields[:4]
        if role in found
    }
    times = {"entry": np.zeros(len(frame))} | times
    dead, ill = flags(frame[found["death"]]), _diagnosed(frame, found, times)
    times["diagnosis"] = np.where(ill, times["diagnosis"], times["exit"])
    ordered = _in_order(frame, found, times, ill)
    if time_scale == "study":
        ordered = ordered - ordered[0]
    elif not delayed_entry:
        ordered[0] = 0
    _refuse_impossible(frame, found, ordered, ill, dead, clock)

    order = np.lexsort([*values.T, ill, dead, *ordered])
    entry, last_healthy, diagnosis, end = np.ascontiguousarray(ordered[:, order])
    cohort = Cohort(
        entry, last_healthy, diagnosis, end, ill[order], dead[order], values[order], labels, clock
    )
    return cohort, _notices(frame, found, cohort)


def _found(frame: pd.DataFrame, columns: Columns) -> dict[str, str]:
    found: dict[str, str] = {}
    for (role, name), usual in zip(columns._asdict().items(), Columns(), strict=True):
        if role in ("entry", "illness") and name == usual and not matching(frame, name):
            continue
        column = find(frame, name, role)
        if column in found.values():
            raise InputError(
                f"The column {quoted(column)} is named for two purposes. Give each its own column."
            )
        found[role] = column
    return found


def _diagnosed(frame: pd.DataFrame, found: dict[str, str], times: dict[str, Array]) -> Array:
    diagnosis = times["diagnosis"]
    dated = ~np.isnan(diagnosis)
    if "illness" not in found:
        if dated.all():
            raise InputError(
                f"Everyone has a time in {quoted(found['diagnosis'])}, so everyone would count as "
                "ill. Leave it blank for the undiagnosed, or name the column that says who was "
                "diagnosed with --illness."
            )
        return dated
    ill, flag, when = flags(frame[found["illness"]]), found["illness"], found["diagnosis"]
    refuse(
        frame.index,
        ill & ~dated,
        lambda _: f"{quoted(flag)} says ill, but {quoted(when)} is blank",
        "Give the time of the visit that found the illness.",
    )
    # Other programs want the last visit or the exit in this column for the undiagnosed.
    is_filler = (diagnosis == times["last_healthy"]) | (diagnosis == times["exit"])
    refuse(
        frame.index,
        ~ill & dated & ~is_filler,
        lambda row: f"{quoted(flag)} says not ill, but {quoted(when)} is {diagnosis[row]:.10g}",
        "Correct the one, or leave the other blank.",
    )
    return ill


def _in_order(
    frame: pd.DataFrame, found: dict[str, str], times: dict[str, Array], ill: Array
) -> Array:
    slack = _ROUNDING * np.abs(times["exit"]).max()

    def require(first: str, second: str, among: Any = True) -> None:
        def fault(row: int) -> str:
            earlier = f"{quoted(found[first])} " if first in found else "the start "
            return (
                f"{quoted(found[second])} ({times[second][row]:.10g}) is before "
                f"{earlier}({times[first][row]:.10g})"
            )

        remedy = "Entry, the last healthy visit, diagnosis and exit must come in that order."
        refuse(frame.index, (times[second] < times[first] - slack) & among, fault, remedy)

    require("entry", "last_healthy")
    require("last_healthy", "diagnosis", ill)
    require("last_healthy", "exit")
    require("diagnosis", "exit")
    ordered = np.array(list(times.values()))
    for index in range(1, len(ordered)):
        is_same = ordered[index] <= ordered[index - 1] + slack
        ordered[index, is_same] = ordered[index - 1, is_same]
    return ordered


def _refuse_impossible(
    frame: pd.DataFrame, found: dict[str, str], times: Array, ill: Array, dead: Array, clock: str
) -> None:
    entry, last_healthy, diagnosis, end = times
    refuse(
        frame.index,
        entry < 0,
        lambda row: f"{quoted(found['entry'])} is negative ({entry[row]:.10g})",
        "Correct it, or count time from entry with --time-scale study.",
    )
    refuse(
        frame.index,
        (ill & (diagnosis == 0)) | (dead & (end == 0)),
        lambda _: "the diagnosis or death is at time 0, before any time at risk",
        "Leave out people who were ill at entry, and give a death its time to a finer unit.",
    )
    refuse(
        frame.index,
        ill & dead & (last_healthy == end) & (clock == "reset"),
        lambda _: "the last healthy visit, diagnosis and death are at the same time",
        "A clock that starts at onset needs some time ill: give finer times, or --clock forward.",
    )
    if not (end > entry).any():
        raise NotEstimableError("No one is followed for any time. Check the columns of times.")
    if not ill.any() or not dead.any():
        raise NotEstimableError(
            f"No one {'died' if ill.any() else 'was diagnosed'}, and the illness-death model needs "
            "both diagnoses and deaths. Check the columns, or use an ordinary survival model."
        )


def _notices(frame: pd.DataFrame, found: dict[str, str], cohort: Cohort) -> list[Notice]:
    notices = [Notice(*note) for note in frame.attrs.get("notes", ())]
    if "entry" not in found:
        message = (
            f"There is no column {Columns().entry}, so everyone is taken to be followed from time "
            "0. If people entered later, that biases every hazard: name the column with --entry."
        )
        notices.append(Notice("no_entry_times", message))
    if prevalent := int((cohort.ill & (cohort.diagnosis == cohort.entry)).sum()):
        message = (
            f"{prevalent:,} people were diagnosed on entry, and the model is for people who enter "
            "healthy. Leave them out if they were ill already."
        )
        notices.append(Notice("ill_at_entry", message))
    for name, values in zip(cohort.names, cohort.covariates.T, strict=True):
        if code := missing_code(values):
            message = (
                f"The covariate {quoted(name)} is {code} for {(values == code).sum():,} of the "
                "people, far from its other values, and that was taken as a measurement. If it "
                "stands for missing, leave them out, or name the column in --categorical."
            )
            notices.append(Notice("missing_code", message))
    for name in matching(frame, "id"):
        if (repeated := frame[name].duplicated() & frame[name].notna()).any():
            message = (
                f"Row {repeated.idxmax()} repeats an earlier {quoted(name)}, and each row is "
                "counted as another person. Give one row a person."
            )
            notices.append(Notice("repeated_id", message))
    return notices
