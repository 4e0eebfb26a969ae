"""From a user's file to a cohort, the design of the chosen scheme, and its records."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.files.cells import fold, listed, quoted
from darkfigure.files.columns import band_of, grouped, is_missing, read_columns
from darkfigure.files.dates import DAYS_PER_YEAR
from darkfigure.inference.result import Notice
from darkfigure.selection.transmission.design import Design
from darkfigure.selection.transmission.layouts import (
    Followed,
    StudyFile,
    read_line_list,
    read_visits,
)
from darkfigure.selection.transmission.model import Cohort
from darkfigure.selection.transmission.records import (
    AGE_GROUPS,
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

__all__ = ["Study", "read_study"]

_OLDEST = 120
_ROWS_NAMED = 8
_WITH_UNIT = re.compile(r"(.*[\d+]) ?([^\W\d]+)\.?")
_UNITS = {
    r"y|yo|yrs?|years?|a|ans?|a[nñ]os?|anni|jahre?|jaar|år|лет|года?": 1,
    r"m|mos?|mths?|months?|mois|mes|meses|mes[ei]|monate?|maand(?:en)?|мес": 1 / 12,
    r"w|wks?|weeks?|semaines?|semanas?|wochen?": 7 / DAYS_PER_YEAR,
    r"d|days?|jours?|d[ií]as?|tage?": 1 / DAYS_PER_YEAR,
}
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
    source: Any,
    scheme: str,
    preset: str | None,
    changes: Settings,
    *,
    columns: Mapping[str, str] | None = None,
    statuses: Sequence[str] | None = None,
    **reading: Any,
) -> Study:
    """Read a study. Its people are put in an order that the order of the rows cannot change."""
    holding = (columns or {}).get("household", "household")
    file = StudyFile(read_columns(source, holding=holding, **reading), columns or {})
    clinic, warnings = file.is_of_visits, [Notice(*note) for note in file.columns.notes]
    labels, home = _households(file)
    followed = read_visits(file, home) if clinic else read_line_list(file, home, statuses or ())
    traits = np.column_stack([_ages(file, followed, warnings), _protection(file, warnings)])
    preset, remark = _preset(file, preset, changes, clinic=clinic)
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
        message = (
            f"For {odd.sum():,} of the cases (rows {_rows(file, order[odd])}), no day of infection "
            "fits both the tests and the onset. Check the dates, and the settings of incubation "
            "and positivity."
        )
        warnings.append(Notice("records_contradict_settings", message))
    warnings += [*_unconfirmed(file, followed, order), *_repeated_people(file, home)]
    if "arm" in file and len(file.columns.distinct(file["arm"])) > 1:
        message = "The model has no effect of the column arm, so the estimates pool its levels."
        warnings.append(Notice("arms_pooled", message))
    return Study(cohort, design, records, preset, [remark], warnings)


def _rows(file: StudyFile, positions: Array) -> str:
    numbers = np.sort(file.columns.sheet.row_numbers[positions])
    return ", ".join(map(str, numbers[:_ROWS_NAMED])) + ", ..." * (len(numbers) > _ROWS_NAMED)


def _households(file: StudyFile) -> tuple[Array, Array]:
    columns = file.columns
    home, labels = columns.levels(file["household"], exact=True)
    file.refuse(home < 0, "household", "it is blank. Fill it in.")
    size = np.bincount(home)[home]
    file.refuse(
        (size < 2) | (size > MAX_SIZE),
        "household",
        lambda at: (
            f"this household has {size[at]} row(s), and the model takes 2 to {MAX_SIZE}. Give "
            "every member a row, infected or not, or leave the household out."
        ),
    )
    if "size" in file:
        stated = columns.numbers(file["size"], blanks=True)
        file.refuse(
            np.abs(stated - size) > 0,
            "size",
            lambda at: (
                f"it is {stated[at]:g}, but the household has {size[at]} rows. Give every member "
                "one row, infected or not."
            ),
        )
    for role in ("member", "person"):
        if role in file:
            pairs = grouped([home, columns.sheet.columns[file[role]].codes])[1]
            repeated = ~np.isin(np.arange(len(pairs)), np.unique(pairs, return_index=True)[1])
            file.refuse(repeated, role, "this household has it twice. Give each person one row.")
    return np.array(labels), home


def _repeated_people(file: StudyFile, home: Array) -> Iterator[Notice]:
    """Look for a person twice in one household, and for a study-wide number in two."""
    columns = file.columns
    traits = columns.sheet.columns[file["age"]].codes
    study_wide = [name for name in file.unused if len(columns.distinct(name)) > len(columns) / 2]
    # Twins share an age, so within a household it takes the whole record to tell.
    used = [name for name in columns if name not in file.unused]
    whole = grouped([columns.sheet.columns[name].codes for name in used])[1]
    found = columns.repeated_id(study_wide, traits)
    if found := found or columns.repeated_id(file.unused, whole, within=home):
        name, rows = found
        yield Notice(
            "repeated_id",
            f"The column {quoted(name)} repeats an earlier person in the rows "
            f"{_rows(file, rows)}, and each row is counted as another member. Give each person "
            "one row.",
        )


def _unconfirmed(file: StudyFile, followed: Followed, analysed: Array) -> Iterator[Notice]:
    if len(rows := analysed[followed.is_unconfirmed[analysed]]):
        yield Notice(
            "index_unconfirmed",
            f"{len(rows):,} of {followed.is_index[analysed].sum():,} index patients have no "
            f"positive swab (rows {_rows(file, rows)}), and are taken to be infected all the same. "
            "If some had another illness, transmission is underestimated: compare a run without "
            "their households.",
        )


def _ages(file: StudyFile, followed: Followed, warnings: list[Notice]) -> Array:
    columns, name = file.columns, file["age"]
    if columns.holds_dates(name):
        fault = "it is a date of birth, but the days are no dates. Give ages in years."
        file.refuse(~columns.missing(name) & (not followed.dated), "age", fault)
        born = columns.times([name, *followed.dated]).values[name]
        # Half a day more, so that someone is a year older on their birthday.
        age = (followed.origin - born + 0.5) / DAYS_PER_YEAR
    elif columns.is_numeric(name):
        age = columns.numbers(name, blanks=True)
    else:
        fault = (
            f"is not a number, or a band within one of the groups {', '.join(AGE_GROUPS)}. Give "
            "ages in years."
        )
        age = columns.converted(name, _years, fault)
    wrong = (age < 0) | (age > _OLDEST)
    file.refuse(wrong, "age", lambda at: f"{age[at]:g} is no age. Leave an unknown one blank.")
    if np.isnan(age).all():
        raise InputError(f"The column {quoted(name)} is blank. Give each person's age in years.")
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


def _years(text: str) -> float | None:
    """Read ``8``, ``<1``, ``6-11``, ``65+`` or ``9 months`` as an age in the right group."""
    if is_missing(text):
        return np.nan
    found = _WITH_UNIT.fullmatch(fold(text))
    figures, unit = found.groups() if found else (text, "y")
    years = next((each for pattern, each in _UNITS.items() if re.fullmatch(pattern, unit)), None)
    band = band_of(figures)
    if band is None or years is None:
        return None
    ends = np.clip(np.multiply(band, years), 0, None)
    groups = np.digitize([ends[0], ends[1] - 1e-9 * (ends[0] < ends[1])], AGE_LIMITS)
    return float(ends[0]) if groups[0] == groups[1] else None


def _protection(file: StudyFile, warnings: list[Notice]) -> Array:
    names = [name for name in ("protected", "vaccinated") if name in file]
    if not names:
        message = "There is no column protected or vaccinated, so everyone counts as unprotected."
        warnings.append(Notice("missing_protection", message))
        return np.zeros(len(file.columns), int)
    if names[1:]:
        message = "The column protected was read, and the column vaccinated was ignored."
        warnings.append(Notice("column_ignored", message))
    protected = file.flags(names[0])
    if missing := int(np.isnan(protected).sum()):
        message = (
            f"For {missing:,} of {len(protected):,} people, the column {names[0]} has no value. "
            "They are counted as unprotected."
        )
        warnings.append(Notice("missing_protection", message))
    return (protected == 1).astype(int)


def _preset(
    file: StudyFile, preset: str | None, changes: Settings, *, clinic: bool
) -> tuple[str | None, str]:
    """Choose the preset, and say why. A line list gets none unless it or the user names one."""
    texts = file.columns.distinct(file["variant"]) if "variant" in file else []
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
