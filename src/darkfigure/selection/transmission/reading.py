"""From a user's file to a cohort, the design of the chosen scheme, and its records."""

from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.files.cells import listed
from darkfigure.inference.result import Notice
from darkfigure.selection.transmission.design import Design
from darkfigure.selection.transmission.layouts import (
    Columns,
    Followed,
    is_of_visits,
    read_line_list,
    read_visits,
)
from darkfigure.selection.transmission.model import Cohort
from darkfigure.selection.transmission.records import (
    AGE_LIMITS,
    MAX_SIZE,
    Records,
    can_enrol,
    is_case,
    is_eligible,
    roster_of,
)
from darkfigure.selection.transmission.settings import PRESETS, Settings, settings_for
from darkfigure.selection.transmission.states import contradicted
from darkfigure.selection.words import is_missing

__all__ = ["Study", "read_study"]

_OLDEST = 120
_WHO = {"child": "under 18", "adult": "18 or over"}


class Study(NamedTuple):
    """All the file's households, those of the scheme and their records, and what to tell."""

    cohort: Cohort
    design: Design
    records: Records
    preset: str | None
    remarks: list[str]
    warnings: list[Notice]


def read_study(
    source: Any, scheme: str, preset: str | None, changes: Settings, **reading: str | None
) -> Study:
    """Read a study. Its people are put in an order that the order of the rows cannot change."""
    columns = Columns(source, **reading)
    clinic, warnings = is_of_visits(columns), [Notice(*note) for note in columns.notes]
    labels, home = _households(columns)
    followed = (read_visits if clinic else read_line_list)(columns, home)
    traits = np.column_stack([_ages(columns, warnings), _protection(columns, warnings)])
    preset, remark = _preset(columns, preset, changes, clinic=clinic)
    settings = settings_for(preset, changes, clinic=clinic)

    people = [tuple(row) for row in np.hstack([traits, followed.schedule]).tolist()]
    groups = _in_order(home, people, followed)
    cohort = Cohort(settings, tuple(tuple(people[row] for row in rows) for rows in groups))
    if clinic:
        kept = [can_enrol(household, scheme) for household in cohort.households]
        groups = [rows for rows, is_kept in zip(groups, kept, strict=True) if is_kept]
        warnings += _subset(kept, scheme)
    else:
        case = is_case(roster_of(cohort.households), followed.records)
        _require_inclusion(labels, home, case & is_eligible(traits[:, 0], scheme), scheme)
    design, order = cohort.design(scheme), np.concatenate(groups)
    assert design is not None
    records = Records(*(values[order] for values in followed.records))
    if (odd := contradicted(design.course, design.roster, records)).any():
        rows = ", ".join(map(str, np.sort(columns.rows[order[odd]])[:8]))
        message = (
            f"For {odd.sum():,} of the cases (rows {rows}), no day of infection fits both the "
            "tests and the onset. Check the dates, and the settings of incubation and positivity."
        )
        warnings.append(Notice("records_contradict_settings", message))
    if "arm" in columns and len(set(columns.texts("arm"))) > 1:
        message = "The model has no effect of the column arm, so the estimates pool its levels."
        warnings.append(Notice("arms_pooled", message))
    return Study(cohort, design, records, preset, [remark], warnings)


def _households(columns: Columns) -> tuple[Array, Array]:
    texts = columns.texts("household")
    blank = np.array([is_missing(text) for text in texts])
    columns.refuse(blank, "household", "it is blank. Fill it in.")
    labels, home, sizes = np.unique(texts, return_inverse=True, return_counts=True)
    size = sizes[home]
    columns.refuse(
        (size < 2) | (size > MAX_SIZE),
        "household",
        lambda at: (
            f"this household has {size[at]} row(s), and the model takes 2 to {MAX_SIZE}. Give "
            "every member a row, infected or not, or leave the household out."
        ),
    )
    if "size" in columns:
        stated = columns.numbers("size")
        columns.refuse(
            np.abs(stated - size) > 0,
            "size",
            lambda at: (
                f"it is {stated[at]:g}, but the household has {size[at]} rows. Give every member "
                "one row, infected or not."
            ),
        )
    for name in ("member", "person"):
        if name in columns:
            pairs = [f"{key} {text}" for key, text in zip(home, columns.texts(name), strict=True)]
            repeated = ~np.isin(np.arange(len(pairs)), np.unique(pairs, return_index=True)[1])
            columns.refuse(repeated, name, "this household has it twice. Give each person one row.")
    return labels, home


def _ages(columns: Columns, warnings: list[Notice]) -> Array:
    age = columns.numbers("age")
    wrong = (age < 0) | (age > _OLDEST)
    columns.refuse(wrong, "age", lambda at: f"{age[at]:g} is no age. Leave an unknown one blank.")
    if np.isnan(age).all():
        raise InputError("The column age is blank. Give each person's age in years.")
    if missing := int(np.isnan(age).sum()):
        message = f"{missing:,} of {len(age):,} people have no age. They are counted as adults."
        warnings.append(Notice("missing_ages", message))
    if (oldest := np.nanmax(age)) < AGE_LIMITS[-1]:
        message = (
            f"The greatest age is {oldest:g}, so no household has an adult of known age. If the "
            "column age numbers groups, give years instead: any age within each group will do."
        )
        warnings.append(Notice("no_adults", message))
    return np.digitize(np.nan_to_num(age, nan=_OLDEST), AGE_LIMITS)


def _protection(columns: Columns, warnings: list[Notice]) -> Array:
    names = [name for name in ("protected", "vaccinated") if name in columns]
    if not names:
        message = "There is no column protected or vaccinated, so everyone counts as unprotected."
        warnings.append(Notice("missing_protection", message))
        return np.zeros(len(columns.rows), int)
    if names[1:]:
        message = "The column protected was read, and the column vaccinated was ignored."
        warnings.append(Notice("column_ignored", message))
    protected = columns.flags(names[0])
    if missing := int(np.isnan(protected).sum()):
        message = (
            f"For {missing:,} of {len(protected):,} people, the column {names[0]} has no value. "
            "They are counted as unprotected."
        )
        warnings.append(Notice("missing_protection", message))
    return (protected == 1).astype(int)


def _preset(
    columns: Columns, preset: str | None, changes: Settings, *, clinic: bool
) -> tuple[str | None, str]:
    """Choose the preset, and say why. A line list gets none unless it or the user names one."""
    texts = columns.texts("variant") if "variant" in columns else []
    variants = sorted({text.casefold() for text in texts if not is_missing(text)})
    named = variants[0] if len(variants) == 1 and variants[0] in PRESETS else None
    if len(variants) > 1:
        raise InputError(
            f"The column variant holds {listed(variants)}. Analyse each on its own, or drop the "
            "column to pool them."
        )
    if preset and named and preset != named:
        raise InputError(f"--preset is {preset}, but the column variant says {named}. Drop one.")
    reason = ""
    if not preset and named:
        preset, reason = named, ", which the column variant names"
    elif not preset and clinic and not variants:
        preset, reason = "influenza", ", the default for a file of home visits"
    if not preset:
        return None, "The settings are your own."
    changed = f", with your {', '.join(changes)}" if changes else ""
    return preset, f"The settings are those of the preset {preset}{reason}{changed}."


def _in_order(home: Array, people: list[tuple[int, ...]], followed: Followed) -> list[list[int]]:
    """Return each household's rows, sorted by design first and by records second."""
    outcomes = np.column_stack(followed.records).tolist()
    groups: list[list[int]] = [[] for _ in range(home.max() + 1)]
    for row in sorted(
        range(len(home)), key=lambda r: (not followed.is_index[r], people[r], outcomes[r])
    ):
        groups[home[row]].append(row)
    return sorted(groups, key=lambda rows: ([people[r] for r in rows], [outcomes[r] for r in rows]))


def _subset(kept: list[bool], scheme: str) -> list[Notice]:
    if not any(kept):
        raise NotEstimableError(
            f"No household's index patient is {_WHO[scheme]}. Choose another --selection."
        )
    if all(kept):
        return []
    message = (
        f"Only the {sum(kept):,} of {len(kept):,} households whose index patient is {_WHO[scheme]} "
        "are analysed. Use --selection random for all of them."
    )
    return [Notice("households_left_out", message)]


def _require_inclusion(labels: Array, home: Array, can_include: Array, scheme: str) -> None:
    if (wrong := np.bincount(home, can_include) == 0).any():
        raise InputError(
            f"Under {scheme} inclusion every household has a case who is {_WHO[scheme]}, but "
            f"{wrong.sum():,} of {len(wrong):,} have none: {listed(map(str, labels[wrong]))}. "
            "Choose the --selection by which the study included them, or correct their ages and "
            "status."
        )
