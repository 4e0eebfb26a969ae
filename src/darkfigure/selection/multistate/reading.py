"""From a file or a data frame to a checked cohort."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.files.cells import quoted
from darkfigure.inference.result import Notice
from darkfigure.selection.multistate import columns as read
from darkfigure.selection.multistate.cohort import Cohort

__all__ = ["TIME_SCALES", "Columns", "cohort_from"]

TIME_SCALES = ("age", "study")

# Times that differ by less than this share of the largest differ only by rounding.
_ROUNDING = 1e-11
_AS_TIMES = "Give times as ages or durations, all in one unit, and not as dates."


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
    names = [read.find(frame, name, "covariates") for name in covariates]
    for name in names:
        if name in found.values() and name != found.get("entry"):
            raise InputError(
                f"The column {quoted(name)} is an outcome, so it cannot be a covariate. Leave it "
                "out of --covariates."
            )
    levelled = [read.find(frame, name, "categorical") for name in categorical]
    values, labels = read.covariates(frame, names, levelled)

    times = {
        role: read.numbers(frame[found[role]], _AS_TIMES, blanks=role == "diagnosis")
        for role in Columns._fields[:4]
        if role in found
    }
    times = {"entry": np.zeros(len(frame))} | times
    dead, ill = read.flags(frame[found["death"]]), _diagnosed(frame, found, times)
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
        if role in ("entry", "illness") and name == usual and not read.matching(frame, name):
            continue
        column = read.find(frame, name, role)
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
    ill, flag, when = read.flags(frame[found["illness"]]), found["illness"], found["diagnosis"]
    read.refuse(
        frame.index,
        ill & ~dated,
        lambda _: f"{quoted(flag)} says ill, but {quoted(when)} is blank",
        "Give the time of the visit that found the illness.",
    )
    # Other programs want the last visit or the exit in this column for the undiagnosed.
    is_filler = (diagnosis == times["last_healthy"]) | (diagnosis == times["exit"])
    read.refuse(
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
        read.refuse(frame.index, (times[second] < times[first] - slack) & among, fault, remedy)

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
    read.refuse(
        frame.index,
        entry < 0,
        lambda row: f"{quoted(found['entry'])} is negative ({entry[row]:.10g})",
        "Correct it, or count time from entry with --time-scale study.",
    )
    read.refuse(
        frame.index,
        (ill & (diagnosis == 0)) | (dead & (end == 0)),
        lambda _: "the diagnosis or death is at time 0, before any time at risk",
        "Leave out people who were ill at entry, and give a death its time to a finer unit.",
    )
    read.refuse(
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
        if code := read.missing_code(values):
            message = (
                f"The covariate {quoted(name)} is {code} for {(values == code).sum():,} of the "
                "people, far from its other values, and that was taken as a measurement. If it "
                "stands for missing, leave them out, or name the column in --categorical."
            )
            notices.append(Notice("missing_code", message))
    for name in read.matching(frame, "id"):
        if (repeated := frame[name].duplicated() & frame[name].notna()).any():
            message = (
                f"Row {repeated.idxmax()} repeats an earlier {quoted(name)}, and each row is "
                "counted as another person. Give one row a person."
            )
            notices.append(Notice("repeated_id", message))
    return notices
