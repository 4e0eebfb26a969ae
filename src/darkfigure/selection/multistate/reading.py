"""From a file or a data frame to a checked cohort."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.files.cells import listed, parse_number, quoted, to_text, truth
from darkfigure.files.columns import Columns, grouped, missing_code
from darkfigure.files.dates import DAYS_PER_YEAR
from darkfigure.inference.result import Notice
from darkfigure.selection.multistate.cohort import Cohort
from darkfigure.selection.multistate.layouts import TIMES, USUAL_NAMES, Histories, read_histories

__all__ = ["Reading", "read_cohort"]

_MAX_COVARIATES = 40
# Times that differ by less than this share of the largest differ only by rounding.
_ROUNDING = 1e-11
# Days since 1900 or 1960, or calendar years. Ages in days are as large, but are seldom used.
_CALENDAR_RANGES = ((3650, np.inf), (1900, 2100))


class Reading(NamedTuple):
    """A cohort, its time scale, how the file was read, and what a reader should know about it."""

    cohort: Cohort
    time_scale: str
    remark: str
    warnings: list[Notice]


def read_cohort(columns: Columns, given: Mapping[str, Any]) -> Reading:
    """Read a cohort under the options of `illness_death` that the user gave."""
    found = read_histories(columns, given)
    warnings = [*(Notice(*note) for note in columns.notes), *found.warnings]
    people = columns.take(found.rows[found.starts])
    time_scale = _time_scale(found, given.get("time_scale"), warnings)
    clock, ill = given.get("clock", "forward"), ~np.isnan(found.times["diagnosis"])
    times = _in_order(people, found, ill)
    if time_scale == "study":
        times = times - times[0]
    elif not given.get("delayed_entry", True):
        times[0] = 0
    _refuse_impossible(people, found, times, ill, clock)

    covariates = _covariate_columns(columns, found, given.get("covariates", ()), warnings)
    kept = _complete(covariates, len(people), given.get("drop_missing", False), warnings)
    levelled = [columns.find(name, "--categorical") for name in given.get("categorical", ())]
    covariates = {name: own.take(kept) for name, own in covariates.items()}
    values, labels = _covariate_matrix(covariates, levelled, len(kept))
    times, ill, dead = times[:, kept], ill[kept], found.dead[kept]
    _require_events(times, ill, dead)

    order = np.lexsort([*values.T, ill, dead, *times])
    entry, last_healthy, diagnosis, end = np.ascontiguousarray(times[:, order])
    cohort = Cohort(
        entry, last_healthy, diagnosis, end, ill[order], dead[order], values[order], labels, clock
    )
    warnings += _doubts(found, cohort)
    if len(people) == len(columns):
        warnings += _repeated_people(columns, found, list(covariates))
    unit = " Dates were turned into years." if people.holds_dates(found.names["exit"]) else ""
    return Reading(cohort, time_scale, f"Read as {found.layout}.{unit}", warnings)


def _time_scale(found: Histories, chosen: str | None, warnings: list[Notice]) -> str:
    """Choose the scale, which calendar dates cannot give without a birth or an entry."""
    if not found.are_dates:
        low, high = found.times.get("entry", np.zeros(1)).min(), found.times["exit"].max()
        is_calendar = any(least < low and high < most for least, most in _CALENDAR_RANGES)
        if is_calendar and chosen is None and "born" not in found.names:
            message = (
                f"The times run from {low:g} to {high:g}, and were taken as ages. If they are "
                "calendar years or a program's numbers for dates, add --time-scale study, or name "
                "the column of births with --born."
            )
            warnings.append(Notice("time_scale_assumed", message))
        return chosen or "age"
    if chosen == "age" or "entry" not in found.times:
        other = "--time-scale study" if "entry" in found.times else "the date of entry with --entry"
        raise InputError(
            f"The times in {quoted(found.names['exit'])} are dates, which give no ages. Name the "
            f"date of birth with --born, or count time from entry: give {other}."
        )
    if chosen is None:
        message = (
            "The times are dates, so time is counted in years from each person's entry, and age "
            "plays no part unless it is a covariate. For hazards by age, name the date of birth "
            "with --born."
        )
        warnings.append(Notice("time_scale_assumed", message))
    return "study"


def _in_order(people: Columns, found: Histories, ill: Array) -> Array:
    """Return the times (4, people). The diagnosis is the exit for someone who has none."""
    times = {"entry": np.zeros(len(people))} | found.times
    times["diagnosis"] = np.where(ill, times["diagnosis"], times["exit"])
    slack = _ROUNDING * np.abs(times["exit"]).max()

    def require(first: str, second: str, among: Array | bool = True) -> None:
        def fault(row: int) -> str:
            earlier = quoted(found.names[first]) if first in found.names else "the start"
            return (
                f"{found.shown(times[second][row])} is before {earlier} "
                f"({found.shown(times[first][row])}). Entry, the last healthy visit, diagnosis and "
                "exit must come in that order."
            )

        people.refuse((times[second] < times[first] - slack) & among, found.names[second], fault)

    require("entry", "last_healthy")
    require("last_healthy", "diagnosis", ill)
    require("last_healthy", "exit")
    require("diagnosis", "exit")
    ordered = np.array([times[role] for role in TIMES])
    for index in range(1, len(ordered)):
        is_same = ordered[index] <= ordered[index - 1] + slack
        ordered[index, is_same] = ordered[index - 1, is_same]
    return ordered


def _refuse_impossible(
    people: Columns, found: Histories, times: Array, ill: Array, clock: str
) -> None:
    entry, last_healthy, diagnosis, end = times
    people.refuse(
        entry < 0,
        found.names.get("entry"),
        lambda row: (
            f"the time of entry is negative ({entry[row]:.10g}). Correct it or any birth, or count "
            "time from entry with --time-scale study."
        ),
    )
    people.refuse(
        (ill & (diagnosis == 0)) | (found.dead & (end == 0)),
        None,
        "the diagnosis or death is at time 0, before any time at risk. Leave out people who were "
        "ill at entry, and give a death its time to a finer unit.",
    )
    people.refuse(
        ill & found.dead & (last_healthy == end) & (clock == "reset"),
        None,
        "the last healthy visit, diagnosis and death are at the same time. A clock that starts at "
        "onset needs some time ill: give finer times, or --clock forward.",
    )


def _require_events(times: Array, ill: Array, dead: Array) -> None:
    if not (times[-1] > times[0]).any():
        raise NotEstimableError("No one is followed for any time. Check the columns of times.")
    if not ill.any() or not dead.any():
        raise NotEstimableError(
            f"No one {'died' if ill.any() else 'was diagnosed'}, and the illness-death model needs "
            "both diagnoses and deaths. Check the columns, or use an ordinary survival model."
        )


def _covariate_columns(
    columns: Columns, found: Histories, wanted: Sequence[str], warnings: list[Notice]
) -> dict[str, Columns]:
    """Return for each covariate the rows, one a person, that hold its values."""
    # What is known at entry may be a covariate, and a visit's time is then that of the first.
    allowed = [found.names.get(role) for role in ("entry", "born")]
    covariates = {}
    for name in (columns.find(each, "--covariates") for each in wanted):
        if name in covariates:
            raise InputError(f"--covariates names {quoted(name)} twice. Give it once.")
        if name in found.names.values() and name not in allowed:
            raise InputError(
                f"The column {quoted(name)} is an outcome or names people, so it cannot be a "
                "covariate. Leave it out of --covariates."
            )
        covariates[name] = found.first_known(columns, name)
    if len(found.starts) < len(found.rows):
        for name in covariates:
            codes = columns.levels(name).codes[found.rows]
            known = np.where(codes < 0, np.nan, codes)
            low, high = (each.reduceat(known, found.starts) for each in (np.fmin, np.fmax))
            if changing := int((high > low).sum()):
                message = (
                    f"The covariate {quoted(name)} changes between the rows of {changing:,} "
                    "people. Covariates are fixed in this model, so each one's first value is used."
                )
                warnings.append(Notice("covariate_changes", message))
    return covariates


def _complete(
    covariates: Mapping[str, Columns], people: int, may_drop: bool, warnings: list[Notice]
) -> Array:
    """Return the people who have every covariate, if the user allows leaving out the rest."""
    absent = {
        name: np.isnan(own.numbers(name, blanks=True))
        if own.is_numeric(name)
        else own.missing(name)
        for name, own in covariates.items()
    }
    lacking = np.any([np.zeros(people, bool), *absent.values()], axis=0)
    for name, own in covariates.items():
        fault = "it is missing. Fill it in, or leave such people out with --drop-missing."
        own.refuse(absent[name] & (not may_drop), name, fault)
    if lacking.all():
        raise NotEstimableError("Nobody has every covariate. Name fewer in --covariates.")
    if lacking.any():
        counts = ", ".join(
            f"{quoted(x)} {each.sum():,}" for x, each in absent.items() if each.any()
        )
        message = (
            f"{lacking.sum():,} of {people:,} people were left out for a missing covariate "
            f"({counts}). That biases the hazards if it depends on illness or death."
        )
        warnings.append(Notice("people_left_out", message))
    return np.flatnonzero(~lacking)


def _covariate_matrix(
    covariates: Mapping[str, Columns], categorical: Sequence[str], people: int
) -> tuple[Array, tuple[str, ...]]:
    """Return the covariates as numbers (people, p), and their names.

    A categorical one has an indicator ``NAME=LEVEL`` for each level but the first.
    """
    if strays := [name for name in categorical if name not in covariates]:
        raise InputError(f"--categorical names {listed(strays)}. Put it in --covariates too.")
    found: dict[str, Array] = {}
    for name, own in covariates.items():
        found |= _coded(own, name, is_categorical=name in categorical)
    if len(found) > _MAX_COVARIATES:
        raise InputError(
            f"The covariates need {len(found)} coefficients for each transition, and the most is "
            f"{_MAX_COVARIATES}. Use fewer, or merge levels."
        )
    values = np.column_stack([np.empty((people, 0)), *found.values()])
    scaled = (values - values.mean(axis=0)) / values.std(axis=0)
    for index, name in enumerate(found):
        if np.linalg.matrix_rank(scaled[:, : index + 1], tol=1e-6 * people**0.5) <= index:
            raise NotEstimableError(
                f"The covariate {quoted(name)} follows from those before it, so their effects "
                "cannot be told apart. Leave one out."
            )
    return values, tuple(found)


def _coded(columns: Columns, name: str, *, is_categorical: bool) -> dict[str, Array]:
    if columns.is_numeric(name):
        numbers, codes = np.unique(columns.numbers(name), return_inverse=True)
        labels = tuple(map(to_text, numbers))
    else:
        codes, labels = columns.levels(name)
    if len(labels) == 1:
        raise NotEstimableError(
            f"The covariate {quoted(name)} is {quoted(labels[0])} for everyone, so its effect "
            "cannot be estimated. Leave it out."
        )
    if not is_categorical:
        if set(map(truth, labels)) == {True, False}:
            return {name: np.array(list(map(truth, labels)), float)[codes]}
        if columns.holds_dates(name):
            return {name: 1970 + columns.times([name]).values[name] / DAYS_PER_YEAR}
        # One slip of the keyboard must not turn a measurement into hundreds of levels.
        numeric = max(sum(parse_number(x, mark) is not None for x in labels) for mark in ".,")
        if numeric > len(labels) / 2:
            remedy = "Correct it, or name the column in --categorical."
            return {name: columns.numbers(name, remedy=remedy)}
    if len(labels) > _MAX_COVARIATES:
        raise InputError(
            f"The covariate {quoted(name)} has {len(labels):,} levels, and the most is "
            f"{_MAX_COVARIATES}. Merge levels, or give it as numbers."
        )
    return {f"{name}={x}": (codes == code).astype(float) for code, x in enumerate(labels) if code}


def _doubts(found: Histories, cohort: Cohort) -> Iterator[Notice]:
    if "entry" not in found.names:
        yield Notice(
            "no_entry_times",
            f"There is no column {USUAL_NAMES['entry']}, so everyone is taken to be followed from "
            "time 0. If people entered later, that biases every hazard: name the column with "
            "--entry.",
        )
    if prevalent := int((cohort.ill & (cohort.diagnosis == cohort.entry)).sum()):
        yield Notice(
            "ill_at_entry",
            f"{prevalent:,} people were diagnosed on entry, and the model is for people who enter "
            "healthy. Leave them out if they were ill already.",
        )
    for name, values in zip(cohort.names, cohort.covariates.T, strict=True):
        if code := missing_code(values):
            yield Notice(
                "missing_code",
                f"The covariate {quoted(name)} is {code} for {(values == code).sum():,} of the "
                "people, far from its other values, and that was taken as a measurement. If it "
                "stands for missing, leave it blank, or name the column in --categorical.",
            )


def _repeated_people(columns: Columns, found: Histories, covariates: list[str]) -> list[Notice]:
    fixed = [*covariates, *(found.names[x] for x in ("entry", "born") if x in found.names)]
    codes = [columns.sheet.columns[name].codes for name in fixed or [found.names["exit"]]]
    others = [x for x in columns if x not in found.names.values() and x not in covariates]
    repeated = columns.repeated_id(others, grouped(codes)[1], named=found.names.get("id"))
    if repeated is None:
        return []
    name, rows = repeated
    message = (
        f"{columns.sheet.place(int(rows.argmax()), name)} repeats an earlier one, as "
        f"{rows.sum():,} rows do in all, and each row is counted as another person. Give one row "
        "a person."
    )
    return [Notice("repeated_id", message)]
