"""The layouts of a cohort's file, each read into one history for each person.

A row is a person, with the times of visits as in SmoothHazard or with times and statuses as in
survival; or a visit, as in msm; or a spell that ends in an event, as in survival's long form.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, OptionError
from darkfigure.files.cells import fold, listed, quoted
from darkfigure.files.columns import Columns, flag_of, is_missing
from darkfigure.files.dates import DAYS_PER_YEAR, iso_date
from darkfigure.files.questions import ask, choice
from darkfigure.inference.options import flag
from darkfigure.inference.result import Notice

__all__ = ["LAYOUT_OPTIONS", "TIMES", "USUAL_NAMES", "Histories", "read_histories"]

USUAL_NAMES = {
    "entry": "entry_age",
    "last_healthy": "last_healthy_age",
    "diagnosis": "diagnosis_age",
    "exit": "exit_age",
    "illness": "dementia",
    "death": "death",
}
TIMES = ("entry", "last_healthy", "diagnosis", "exit")

_OF_PEOPLE = ("last_healthy", "diagnosis", "exit", "illness", "death", "ill", "dead")
_OF_VISITS = ("time", "state", "states")
LAYOUT_OPTIONS = ("id", "born", "entry", *_OF_PEOPLE, *_OF_VISITS)

_HEALTHY, _ILL, _DEAD, _UNKNOWN = range(4)
_MOST_STATES = 8
_MOST_CHOICES = 6
_FEWEST_DEATHS = 3
_AS_TIMES = "Give times as ages or durations in one unit, or as calendar dates."


class Histories(NamedTuple):
    """What the file says of each person.

    Attributes
    ----------
    rows, starts
        The file's rows, person by person in order of time, and where each person's begin.
    names
        The column behind each role.
    times
        Each of `TIMES`. The diagnosis is NaN without one. Dates are in years, since birth if that
        is known and otherwise since 1970, which is what `are_dates` means.
    """

    rows: Array
    starts: Array
    names: dict[str, str]
    times: dict[str, Array]
    dead: Array
    are_dates: bool
    layout: str
    warnings: list[Notice]

    def first_known(self, columns: Columns, name: str) -> Columns:
        """Return each person's first row that has a value in the column, or else their first."""
        absent, places = columns.missing(name)[self.rows], np.arange(len(self.rows))
        first = np.minimum.reduceat(places + absent * len(places), self.starts) % len(places)
        return columns.take(self.rows[first])

    def shown(self, time: float) -> str:
        """Write a time for a message."""
        return iso_date(round(time * DAYS_PER_YEAR)) if self.are_dates else f"{time:.10g}"


def read_histories(columns: Columns, given: Mapping[str, Any]) -> Histories:
    """Read the layout that the user's options name, or else the one that the file has."""
    of_people, of_visits = ([x for x in names if x in given] for names in (_OF_PEOPLE, _OF_VISITS))
    if of_people and of_visits:
        raise OptionError(
            f"{flag(of_people[0])} is for a row a person, and {flag(of_visits[0])} for a row a "
            "visit. Give only the options of your file's layout."
        )
    if not of_visits and (of_people or columns.called(USUAL_NAMES["exit"])):
        return _of_people(columns, given)
    return _of_visits(columns, given)


def _clock(
    columns: Columns, names: Mapping[str, str], roles: Sequence[str]
) -> tuple[dict[str, Array], bool]:
    """Read the times of these roles: as ages if birth is known, and in years if they are dates."""
    roles = [role for role in (*roles, "born") if role in names]
    values, are_dates = columns.times([names[role] for role in roles], remedy=_AS_TIMES)
    birth = columns.complete(names["born"], values[names["born"]]) if "born" in names else 0
    unit = DAYS_PER_YEAR if are_dates else 1
    times = {role: (values[names[role]] - birth) / unit for role in roles if role != "born"}
    return times, are_dates and "born" not in names


def _named(columns: Columns, given: Mapping[str, Any], roles: Sequence[str]) -> dict[str, str]:
    return _apart({x: columns.find(str(given[x]), flag(x)) for x in roles if x in given})


def _apart(names: dict[str, str]) -> dict[str, str]:
    for name in names.values():
        if list(names.values()).count(name) > 1:
            raise InputError(
                f"The column {quoted(name)} is named for two purposes. Give each its own column."
            )
    return names


def _of_people(columns: Columns, given: Mapping[str, Any]) -> Histories:
    # A usual name may be passed for a column that the file is allowed to lack.
    wanted = {**USUAL_NAMES, **given}
    for role in ("entry", "last_healthy", "illness"):
        if wanted[role] == USUAL_NAMES[role] and not columns.called(wanted[role]):
            del wanted[role]
    names = _named(columns, wanted, [*USUAL_NAMES, "born", "id"])
    times, are_dates = _clock(columns, names, TIMES)
    for role in ("entry", "last_healthy", "exit"):
        if role in names:
            columns.complete(names[role], times[role])
    dead = _events(columns, names["death"], given.get("dead", ()), "dead")
    ill, warnings = _diagnosed(columns, names, times, given.get("ill", ())), []
    layout = "a row for each person"
    if "last_healthy" not in names:
        times["last_healthy"] = np.where(
            np.isnan(times["diagnosis"]), times["exit"], times["diagnosis"]
        )
        names["last_healthy"] = names["diagnosis"]
        warnings.append(_exact_onset("name the last visit without it with --last-healthy"))
        layout += ", with a time and a status for illness and for death"
    times["diagnosis"] = np.where(ill, times["diagnosis"], np.nan)
    rows = np.arange(len(columns))
    return Histories(rows, rows, names, times, dead, are_dates, layout, warnings)


def _exact_onset(remedy: str) -> Notice:
    return Notice(
        "onset_taken_as_exact",
        "Each illness is taken to begin at its recorded time, and none to be hidden by a death. "
        f"If illness is found only at visits, that biases the hazards: {remedy}.",
    )


def _events(columns: Columns, name: str, values: Sequence[str], option: str) -> Array:
    """Return whether each person had the event. 1 and 2 mean no and yes in R, and often not."""
    if not values and len(labels := columns.levels(name).labels) == 2:
        meanings = [flag_of(label, has_signs="+" in labels) for label in labels]
        if None in meanings:
            likeliest = 1 if 1 in meanings else None
            offered = [x for x, y in zip(labels, meanings, strict=True) if y == likeliest]
            # Of 1 and 2, either may be the event.
            offered = list(labels) if columns.is_numeric(name) and 0 not in meanings else offered
            raise ask(
                f"{columns.sheet.where} has {listed(labels)} in the column {quoted(name)}.",
                f"Which of them means {option}?",
                [choice(quoted(label), **{option: [label]}) for label in offered[::-1]],
            )
    remedy = f"Write 1 if it happened and 0 if not, or name its values with {flag(option)}."
    return columns.flags(name, yes=values, remedy=remedy) == 1


def _diagnosed(
    columns: Columns, names: Mapping[str, str], times: Mapping[str, Array], values: Sequence[str]
) -> Array:
    diagnosis, when = times["diagnosis"], names["diagnosis"]
    dated = ~np.isnan(diagnosis)
    if "illness" not in names:
        if dated.all() or values:
            cause = "--ill gives the values of a column that is not named"
            raise InputError(
                f"{cause if values else f'Everyone has a time in {quoted(when)}'}. Name the column "
                "that says who was diagnosed with --illness, or leave the time blank for the rest."
            )
        return dated
    ill = _events(columns, names["illness"], values, "ill")
    columns.refuse(
        ill & ~dated,
        names["illness"],
        f"it says ill, but {quoted(when)} is blank. Give the time of the visit that found it.",
    )
    if "last_healthy" in names:
        # Other programs want the last visit or the exit in this column for the undiagnosed.
        is_filler = (diagnosis == times["last_healthy"]) | (diagnosis == times["exit"])
        columns.refuse(
            ~ill & dated & ~is_filler,
            names["illness"],
            lambda row: (
                f"it says not ill, but {quoted(when)} is {columns.text(when, row)}. Correct the "
                "one, or leave the other blank."
            ),
        )
    return ill


def _of_visits(columns: Columns, given: Mapping[str, Any]) -> Histories:
    names = _named(columns, given, ("id", "time", "state", "entry", "born"))
    if not {"id", "time", "state"} <= set(names):
        names = _apart(names | _detected(columns, names))
    if "entry" not in names and (start := _start_of_spells(columns, names)):
        names["entry"] = start
    person = columns.levels(names["id"], exact=True).codes
    columns.refuse(person < 0, names["id"], "it is missing. Say whose row this is.")
    clock, are_dates = _clock(columns, names, ("time", "entry"))
    for role, values in clock.items():
        columns.complete(names[role], values)
    are_spells = "entry" in names
    state, meaning = _states(columns, names, person, clock["time"], given.get("states"))

    # At one time, a healthy visit comes before a diagnosis, and that before a death.
    rows = np.lexsort([np.where(state == _UNKNOWN, -1, state), clock["time"], person])
    state, time, starts = state[rows], clock["time"][rows], _starts(person[rows])
    is_last = np.append(np.diff(person[rows]) > 0, True)
    columns.take(rows).refuse(
        (state == _DEAD) & ~is_last,
        names["state"],
        "this person dies, and has a later row. Correct the state or the times.",
    )
    warnings = [_exact_onset("give a row for each visit instead")] if are_spells else []
    if not are_spells and (late := state[starts] != _HEALTHY).any():
        message = (
            f"{late.sum():,} of {len(late):,} people were left out, since their first row is not "
            "healthy, and the model is for people who enter healthy."
        )
        warnings.append(Notice("people_left_out", message))
        kept = np.repeat(~late, np.diff([*starts, len(rows)]))
        if not kept.any():
            raise InputError("Nobody is healthy in their first row. Check --states.")
        rows, state, time, is_last = (each[kept] for each in (rows, state, time, is_last))
        starts = _starts(person[rows])

    diagnosis = np.fmin.reduceat(np.where(state == _ILL, time, np.nan), starts)
    is_after = time > np.repeat(diagnosis, np.diff([*starts, len(rows)]))
    times = {"entry": time[starts], "diagnosis": diagnosis, "exit": time[is_last]}
    if are_spells:
        times["entry"] = np.minimum.reduceat(clock["entry"][rows], starts)
        times["last_healthy"] = np.fmin(diagnosis, times["exit"])
    else:
        healthy = state == _HEALTHY
        times["last_healthy"] = np.fmax.reduceat(
            np.where(healthy & ~is_after, time, np.nan), starts
        )
        if recovered := int(np.logical_or.reduceat(healthy & is_after, starts).sum()):
            message = (
                f"{recovered:,} people are healthy at a visit after their diagnosis. The model has "
                "no recovery, so they count as ill from the first diagnosis on."
            )
            warnings.append(Notice("recovery_ignored", message))
    layout = (
        f"a row for each {'spell' if are_spells else 'visit'}, with people in "
        f"{quoted(names['id'])}, times in {quoted(names['time'])}, and in "
        f"{quoted(names['state'])} {meaning}"
    )
    names = dict.fromkeys(TIMES, names["time"]) | names
    return Histories(
        rows, starts, names, times, state[is_last] == _DEAD, are_dates, layout, warnings
    )


def _starts(person: Array) -> Array:
    return np.flatnonzero(np.diff(person, prepend=-1))


def _states(
    columns: Columns, names: Mapping[str, str], person: Array, time: Array, given: Any
) -> tuple[Array, str]:
    """Return each row's state, and in words which values mean what."""
    name = names["state"]
    if given is None:
        groups = _inferred_states(columns, names, person, time)
    elif len(given) in (3, 4):
        known = set(map(fold, columns.distinct(name)))
        groups = [[part] if fold(part) in known else part.split("+") for part in given]
    else:
        raise OptionError(
            "--states takes the values for healthy, ill and dead, and if need be for alive in an "
            "unknown state, as in 1,2+3,4,99."
        )
    meanings = {
        text: state for state, group in enumerate(groups) for text in columns.matching(name, group)
    }
    if len(meanings) < sum(len(columns.matching(name, group)) for group in groups):
        raise OptionError("--states gives one value two meanings. Name each once.")
    state = columns.converted(
        name,
        lambda text: meanings.get(text, _UNKNOWN if is_missing(text) else None),
        "is not among --states. Add it, joining the values of one state with +.",
    )
    words = ("no event" if "entry" in names else "healthy", "ill", "dead", "unknown")
    pairs = zip(groups, words, strict=False)
    return state.astype(int), ", ".join(f"{listed(group)} for {word}" for group, word in pairs)


def _inferred_states(
    columns: Columns, names: Mapping[str, str], person: Array, time: Array
) -> list[list[str]]:
    """Death is the state that no row follows, and health the one in which most people begin."""
    codes, labels = columns.levels(names["state"])
    final = _final_states(person, time, codes)
    passing = [code for code in range(len(labels)) if code not in final]
    firsts = codes[np.lexsort([time, person])][_starts(np.sort(person))]
    passing.sort(key=lambda code: -np.count_nonzero(firsts == code))
    called_dead = [x for x in final if fold(labels[x]) in ("dead", "death", "died", "deceased")]
    readings = []
    for dead in called_dead or final:
        others = [code for code in final if code != dead]
        if "entry" in names:
            groups = [others, passing, [dead]] if others else [passing[:1], passing[1:], [dead]]
        else:
            groups = [passing[:1], passing[1:], [dead], others]
        if all(groups[:3]):
            readings.append([[labels[code] for code in group] for group in groups if group])
    is_sure = len(readings) == 1 and len(readings[0][1]) == 1
    # Where a spell may end without an event, nothing tells that value from an illness.
    if is_sure and ("entry" not in names or len(final) > 1):
        return readings[0]
    if is_sure:
        readings.append([readings[0][1], readings[0][0], readings[0][2]])
    problem = (
        f"{columns.sheet.where} has the states {listed(labels)} in the column "
        f"{quoted(names['state'])}. --states gives those of healthy, ill, dead and alive in an "
        "unknown state, joining several with +."
    )
    if not readings:
        raise InputError(f"{problem} Add it, as in --states 1,2+3,4.")
    choices = [
        choice(
            f"{listed(groups[1])} for ill and {listed(groups[2])} for dead",
            states=["+".join(group) for group in groups],
        )
        for groups in readings[:_MOST_CHOICES]
    ]
    raise ask(problem, "What do they mean?", choices)


def _final_states(person: Array, time: Array, codes: Array) -> list[int]:
    """Return the states that a person has at most once, and all but always at their last time."""
    last = np.full(person.max() + 1, -np.inf)
    np.fmax.at(last, person, time)
    return [
        code
        for code in range(codes.max() + 1)
        if np.mean(time[own := codes == code] == last[person[own]]) > 0.98
        and len(np.unique(person[own])) > 0.98 * own.sum()
    ]


def _timelike(columns: Columns, names: Sequence[str]) -> dict[str, Array]:
    """Return the values of the columns that could be times."""
    found = {}
    for name in names:
        if (columns.is_numeric(name) or columns.holds_dates(name)) and not columns.missing(
            name
        ).any():
            found[name] = columns.times([name]).values[name]
    return found


def _start_of_spells(columns: Columns, names: Mapping[str, str]) -> str | None:
    """Return the column that holds the time of a person's previous row."""
    person = columns.levels(names["id"], exact=True).codes
    time = columns.times([names["time"]], remedy=_AS_TIMES).values[names["time"]]
    rows = np.lexsort([time, person])
    follows = np.diff(person[rows]) == 0
    kind = columns.holds_dates(names["time"])
    others = [x for x in columns if x not in names.values() and columns.holds_dates(x) == kind]
    for name, start in _timelike(columns, others).items():
        is_lagged = (start[rows][1:] == time[rows][:-1])[follows]
        if follows.any() and is_lagged.all() and np.mean(start < time) > 0.9:
            return name
    return None


def _detected(columns: Columns, names: Mapping[str, str]) -> dict[str, str]:
    """Find the person, the time and the state by what only they do, or ask."""
    found = list(_candidates(columns, names))
    for role, usual in (("state", ("state", "status", "event")), ("id", ("id",))):
        found = [each for each in found if fold(each[role]) in usual] or found
    if len(found) == 1:
        return found[0]
    where = columns.sheet.where
    if not found:
        raise InputError(
            f"{where} has no column {quoted(USUAL_NAMES['exit'])}, and no rows of visits were "
            "found. For a row a person, name the columns with --diagnosis, --illness, --exit and "
            "--death, and any --entry and --last-healthy. For a row a visit, name them with --id, "
            f"--time and --state. The columns are {listed(columns, 20)}."
        )
    words = "people in {id!r}, times in {time!r} and states in {state!r}"
    raise ask(
        f"{where} has a row for each visit, and several columns could play one part.",
        "Which columns are meant?",
        [choice(words.format_map(each), **each) for each in found[:_MOST_CHOICES]],
    )


def _candidates(columns: Columns, names: Mapping[str, str]) -> Iterator[dict[str, str]]:
    free = [name for name in columns if name not in names.values()]

    def among(role: str, least: float, most: float) -> list[str]:
        fitting = (name for name in free if least <= len(columns.distinct(name)) <= most)
        return [names[role]] if role in names else list(fitting)

    times, seen = _timelike(columns, among("time", 3, np.inf)), set()
    states = {name: columns.levels(name).codes for name in among("state", 3, _MOST_STATES)}
    for who in among("id", max(_MOST_STATES, len(columns) / 200), 0.98 * len(columns)):
        person = columns.levels(who, exact=True).codes
        # A date of birth may tell the same people apart as their number does.
        grouping = np.unique(person, return_index=True, return_inverse=True)
        if person.min() < 0 or (key := grouping[1][grouping[2]].tobytes()) in seen:
            continue
        seen.add(key)
        clocks = _clocks(person, {name: time for name, time in times.items() if name != who})
        has_company = np.bincount(person)[person] > 1
        for when in clocks:
            rows = np.lexsort([times[when], person])
            follows = np.diff(person[rows]) == 0
            for what, codes in states.items():
                if (np.diff(codes[rows])[follows] == 1).all():
                    continue  # It numbers the visits.
                final = _final_states(person, times[when], codes)
                deaths = np.count_nonzero(np.isin(codes, final) & has_company)
                if what not in (who, when) and deaths >= _FEWEST_DEATHS:
                    yield {"id": who, "time": when, "state": what}


def _clocks(person: Array, times: Mapping[str, Array]) -> list[str]:
    """Return the columns that tell a person's rows apart, but for counters and spells' starts."""
    clocks: list[str] = []
    counters: list[str] = []
    starts = []
    for name, time in times.items():
        rows = np.lexsort([time, person])
        follows = np.diff(person[rows]) == 0
        steps = np.diff(time[rows])[follows]
        if len(steps) and np.mean(steps > 0) > 0.8:
            (counters if (steps == 1).all() else clocks).append(name)
            starts += [
                other
                for other, start in times.items()
                if (start[rows][1:] == time[rows][:-1])[follows].all()
                and np.mean(start < time) > 0.9
            ]
    return [name for name in clocks or counters if name not in starts]
