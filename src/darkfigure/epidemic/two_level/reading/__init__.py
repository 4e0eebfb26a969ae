"""Read households: counts of alike ones, a wide table, or a row for each household or person."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.epidemic.outbreaks import MOST_HOUSEHOLDS, MOST_MEMBERS, SEATTLE, table_of
from darkfigure.epidemic.two_level.likelihood import Groups
from darkfigure.epidemic.two_level.reading.roles import (
    ROLES,
    Layout,
    Roles,
    households_of,
    ranked_layouts,
    role_by_name,
)
from darkfigure.epidemic.two_level.reading.wide import Wide, read_wide
from darkfigure.errors import Choice, InputError, OptionError
from darkfigure.files.cells import fold, listed, quoted, to_text
from darkfigure.files.columns import Columns, flag_of, grouped, is_missing, read_columns
from darkfigure.files.questions import QuestionError, ask, choice
from darkfigure.inference.keywords import READING
from darkfigure.inference.options import one_of
from darkfigure.inference.result import Notice

__all__ = ["Reading", "read_households"]

_BUNDLED = {"seattle-a-1978": "seattle-a", "seattle-b-1975": "seattle-b"}
_OF_A_FILE = (*READING, "outbreak", "role", "positive", "untested")
_MOST_CHOICES, _MOST_LAYOUTS = 8, 40
_FEW_ROWS = 20
_MEANINGS = {
    "size": "the household's size",
    "infected": "the cases",
    "contacts": "the contacts",
    "secondary": "the cases among contacts",
    "count": "the number of households",
    "household": "the household",
    "index": "the index cases",
}


class Reading(NamedTuple):
    """The households, the outbreaks that they belong to, and how the file was read."""

    groups: Groups
    outbreaks: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()
    remarks: tuple[str, ...] = ()
    roles: Roles | None = None

    def in_words(self) -> str:
        """Count the cases, the people and the households."""
        sizes, _, cases, counts = self.groups.cells()
        return (
            f"{cases @ counts:,} infected of {sizes @ counts:,} people in "
            f"{counts.sum():,} household{'s' * int(counts.sum() != 1)}"
        )


class _Cells(NamedTuple):
    """Rows of alike households. `index` is None if the file does not count the index cases."""

    sizes: Array
    index: Array | None
    cases: Array
    counts: Array


def read_households(source: Any, options: Mapping[str, Any]) -> Reading:
    """Read a bundled name, a file or a data frame, with the options of `households`."""
    enrolled = options.get("enrolled")
    if name := _bundled_name(source):
        if any(options.get(option) is not None for option in _OF_A_FILE):
            raise InputError(f"{name} is bundled, so the options for a file do not apply to it.")
        if enrolled in ("index", "any"):
            raise InputError(f"{name} has households with no case. Leave out --enrolled.")
        return Reading(Groups.of_table(table_of(SEATTLE[name])), (name,))
    columns = read_columns(source, **{name: options.get(name) for name in READING})
    given = _given_roles(columns, options.get("role"))
    reader = _Reader(
        columns, given, options.get("positive") or (), options.get("untested"), enrolled
    )
    wanted = options.get("outbreak")
    names = wanted if isinstance(wanted, list | tuple) or wanted is None else [wanted]
    reading = reader.read(None if names is None else [to_text(name) for name in names])
    notes = tuple(Notice(*note) for note in columns.notes)
    return reading._replace(warnings=notes + reading.warnings)


def _bundled_name(source: Any) -> str | None:
    if not isinstance(source, str | Path):
        return None
    name = str(source).lower().replace("_", "-")
    name = _BUNDLED.get(name, name)
    return name if name in SEATTLE and not Path(source).is_file() else None


def _given_roles(columns: Columns, value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping):
        texts = [value] if isinstance(value, str) else value or ()
        value = {name: role for name, _, role in (str(text).rpartition("=") for text in texts)}
    if "" in value:
        raise OptionError(f"--role {quoted(value[''])} is not COLUMN=ROLE, as in members=size.")
    given = {
        columns.find(to_text(name), "--role"): one_of(role, "role", ROLES)
        for name, role in value.items()
    }
    for role in (role for role in ROLES if role not in ("household", "ignored")):
        if len(names := [name for name in given if given[name] == role]) > 1:
            raise OptionError(f"--role makes {listed(names)} all {role}. Choose one of them.")
    return given


@dataclass(frozen=True)
class _Reader:
    columns: Columns
    given: Roles
    positive: Sequence[str]
    untested: str | None
    enrolled: str | None

    def read(self, wanted: list[str] | None) -> Reading:
        _, *others = self.columns
        is_free = not self.positive and not any(name in self.given for name in others)
        if is_free and (wide := read_wide(self.columns)):
            return self._wide(wide, wanted)
        column = self._outbreak_column(wanted)
        if column is None:
            return self._long(())
        rows, chosen, left = self._chosen(column, wanted)
        given = {**self.given, column: "outbreak"}
        reading = replace(self, columns=self.columns.take(rows), given=given)._long(chosen)
        # A misspelt name would otherwise lose its rows unseen.
        remarks = (f"The rows of {listed(left)} were left out.",) * bool(left)
        return reading._replace(remarks=reading.remarks + remarks)

    # Which outbreak

    def _outbreak_column(self, wanted: list[str] | None) -> str | None:
        free = [name for name in self.columns if name not in self.given]
        found = [name for name, role in self.given.items() if role == "outbreak"]
        found = found or [name for name in free if role_by_name(name) == "outbreak"]
        if not found and wanted is not None:
            labels = set(map(fold, wanted))
            found = [name for name in free if labels <= set(map(fold, self.columns.distinct(name)))]
            if not found:
                raise InputError(f"No column holds {listed(wanted)}. Check --outbreak.")
        if len(found) > 1:
            choices = (
                choice(quoted(name), role={**self.given, name: "outbreak"}) for name in found
            )
            raise ask("Several columns could name the outbreak.", "Which does?", choices)
        return found[0] if found else None

    def _chosen(
        self, name: str, wanted: list[str] | None
    ) -> tuple[Array, tuple[str, ...], list[str]]:
        column = self.columns.sheet.columns[name]
        known = sorted(column.texts)
        if len(known) > 1:
            blank = column.where(lambda text: not text)
            self.columns.refuse(blank, name, "it is blank. Name the outbreak on every row.")
        chosen = _choose(known, wanted)
        left = [label for label in known if label not in chosen]
        return column.where(chosen.__contains__), tuple(filter(None, chosen)), left

    # A wide table

    def _wide(self, wide: Wide, wanted: list[str] | None) -> Reading:
        known = [str(part) for part in np.unique(wide.parts)]
        if len(known) < 2 and wanted is not None:
            raise InputError("This table is of one outbreak. Leave out --outbreak.")
        chosen = _choose(known, wanted, ", side by side") if len(known) > 1 else known
        rows = np.isin(wide.parts, list(map(int, chosen)))
        usual = wide.margin_role
        of_contacts = {"size": "contacts", "infected": "secondary"}[usual]
        named = of_contacts if role_by_name(wide.margin) == of_contacts else usual
        if (role := self.given.get(wide.margin, named)) not in (usual, of_contacts):
            raise InputError(
                f"The cells show that {quoted(wide.margin)} holds {_MEANINGS[usual]}, and not "
                f"{role}: no household has more cases than members. Leave out that --role."
            )
        extra = int(role == of_contacts)
        cells = _Cells(wide.sizes[rows] + extra, None, wide.cases[rows] + extra, wide.counts[rows])
        groups = self._groups(cells, {wide.margin: role})
        names = tuple(f"table {part}" for part in chosen) if len(known) > 1 else ()
        remark = f"The file was read as a wide table, with {_MEANINGS[role]} down its side."
        return Reading(groups, names, (), (remark,), {wide.margin: role})

    # A long table

    def _long(self, outbreaks: tuple[str, ...]) -> Reading:
        layouts = ranked_layouts(
            self.columns, self.given, self.positive, has_index=self.enrolled == "index"
        )
        if not layouts:
            raise InputError(
                f"{self.columns.sheet.where} cannot be read as households from its columns "
                f"{listed(self.columns, 12)}. Give each household's size and cases, or each "
                "person's household and result, and name such columns as in --role members=size "
                "--role ill=infected, or --role home=household --role test=infected."
            )
        best = layouts[0]
        readings, errors = self._tried(
            [x for x in layouts if x.rank == best.rank], outbreaks, layouts
        )
        if len(readings) == 1 and not errors:
            ((layout, reading),) = readings
            if not layout.is_doubtful or layout.roles.items() <= self.given.items():
                return reading
        # A question also offers the best way to take the rows for people, or for households.
        others = [x for x in layouts if x.has_people != best.has_people and x.rank != best.rank]
        others = [x for x in others if x.rank == others[0].rank and not best.rank[0]]
        others = [x for x in others if not x.is_doubtful or len(self.columns) > _FEW_ROWS]
        if not readings and len(errors) == 1 and not others:
            raise errors[0]
        choices = self._choices(readings, errors, layouts)[:_MOST_CHOICES]
        choices += self._choices(*self._tried(others, outbreaks, layouts), layouts)[:3]
        if not choices:
            raise errors[0]
        problem = f"{self.columns.sheet.where} can be read in more than one way."
        for error in [each for each in errors if not isinstance(each, QuestionError)][:1]:
            problem += f" One reading stops at this: {error}"
        raise ask(problem, "Which of these is meant?", choices)

    def _tried(
        self, layouts: list[Layout], outbreaks: tuple[str, ...], rivals: list[Layout]
    ) -> tuple[list[tuple[Layout, Reading]], list[InputError]]:
        """Return the layouts that give different tables, and the errors at which others stop."""
        readings: dict[bytes, tuple[Layout, Reading]] = {}
        errors = []
        for layout in layouts[:_MOST_LAYOUTS]:
            try:
                reading = self._as(layout, outbreaks, rivals)
                readings.setdefault(reading.groups.cells().tobytes(), (layout, reading))
            except InputError as error:
                errors.append(error)
        return list(readings.values()), errors

    def _choices(
        self, readings: list[tuple[Layout, Reading]], errors: list[InputError], rivals: list[Layout]
    ) -> list[Choice]:
        direct = [
            choice(f"{_layout_words(layout)} ({x.in_words()})", role=self._hint(layout, rivals))
            for layout, x in readings
        ]
        # The first answer to each further question goes before the second answer to any.
        further = zip_longest(*(error.choices for error in errors))
        return direct + [each for answers in further for each in answers if each]

    def _hint(self, layout: Layout, rivals: Sequence[Layout]) -> dict[str, str]:
        """Return the roles that give this layout and none of its rivals."""
        unused = {
            name: "ignored"
            for rival in rivals
            if layout.roles.items() <= rival.roles.items()
            for name in rival.roles
        }
        return {**self.given, **layout.roles} | {
            name: role for name, role in unused.items() if name not in layout.roles
        }

    def _as(self, layout: Layout, outbreaks: tuple[str, ...], rivals: Sequence[Layout]) -> Reading:
        hint = self._hint(layout, rivals)
        if layout.has_people:
            cells, warnings = self._people(layout, hint)
        else:
            cells = self._households(layout)
            warnings = self._doubts(layout, cells, is_pooled=len(outbreaks) > 1)
        is_plain = all(self.given.get(x, role_by_name(x)) == y for x, y in layout.roles.items())
        remarks = () if is_plain and not layout.has_people else (f"{_layout_words(layout)}.",)
        return Reading(self._groups(cells, hint), outbreaks, tuple(warnings), remarks, layout.roles)

    def _households(self, layout: Layout) -> _Cells:
        columns, of_contacts = self.columns, layout.column("contacts") is not None
        size, infected = (
            layout.column(*roles) or ""
            for roles in (("size", "contacts"), ("infected", "secondary"))
        )
        sizes = columns.counts(size, least=int(not of_contacts), most=MOST_MEMBERS)
        cases, counts = columns.counts(infected), np.ones(len(columns), np.int64)
        if counted := layout.column("count"):
            counts = columns.counts(counted, most=MOST_HOUSEHOLDS, blanks=cases > sizes)
        index = None
        if name := layout.column("index"):
            index = columns.counts(name, most=MOST_MEMBERS)
        extra = 1 if index is None else index
        sizes, cases = sizes + extra * of_contacts, cases + extra * bool(layout.column("secondary"))
        columns.refuse(
            (cases > sizes) & (counts > 0),
            None,
            lambda row: (
                f"a household of {sizes[row]} has {cases[row]} cases, which is more than its "
                "members. Correct the row. Its size includes its cases."
            ),
        )
        if index is not None and self.enrolled == "index":
            fault = "the index cases must be at least 1, and counted among the cases. Correct it."
            columns.refuse(((index < 1) | (index > cases)) & (counts > 0), name, fault)
        return _Cells(sizes, index, cases, counts)

    def _people(self, layout: Layout, hint: Roles) -> tuple[_Cells, list[Notice]]:
        columns, outcome = self.columns, layout.column("infected", "secondary") or ""
        names = [name for name, role in layout.roles.items() if role == "household"]
        for name in names:
            fault = "it is missing. Name the household on every row."
            columns.refuse(columns.missing(name), name, fault)
        homes = households_of(columns, [x for x in hint if hint[x] in ("household", "outbreak")])
        results, warnings = self._results(outcome, hint), []
        sizes, cases = np.bincount(homes), np.bincount(homes, results == 1).astype(np.int64)
        index = None
        if name := layout.column("index"):
            flags = self._index_flags(name, homes, results)
            index = np.bincount(homes, flags).astype(np.int64)
            if self.enrolled == "index":
                fault = "an index case must be infected. Correct the row."
                columns.refuse(flags & (results == 0), name, fault)
                fault = "this household has no index case. Mark one, or leave the household out."
                columns.refuse(index[homes] == 0, name, fault)
            # An index case was enrolled as a case, whether or not the study tested it again.
            results = np.where(flags & np.isnan(results), 1, results)
            cases = np.bincount(homes, results == 1).astype(np.int64)
        elif layout.column("secondary"):
            sizes, cases = sizes + 1, cases + 1
        self._check_sizes(layout, hint, homes, sizes)
        kept = np.ones(len(sizes), np.int64)
        if (unknown := np.isnan(results)).any():
            warnings.append(self._untested(unknown, outcome, hint, len(np.unique(homes[unknown]))))
            kept[homes[unknown]] = self.untested != "drop"
        others = [name for name in columns if name not in layout.roles]
        if found := columns.repeated_id(others, grouped([homes, (results == 1) * 1])[1]):
            message = (
                f"{columns.sheet.place(int(found[1].argmax()), found[0])} repeats an earlier row's "
                "value, so some people may be counted twice. Keep one row for each person."
            )
            warnings.append(Notice("repeated_id", message))
        return _Cells(sizes, index, cases, kept), warnings

    def _results(self, name: str, hint: Roles) -> Array:
        texts = sorted(text for text in self.columns.distinct(name) if not is_missing(text))
        has_signs = "+" in texts
        is_clear = all(flag_of(text, has_signs=has_signs) is not None for text in texts)
        if not self.positive and not is_clear and len(texts) <= 2:
            choices = (
                choice(f"{quoted(text)} in {quoted(name)} is a case", role=hint, positive=[text])
                for text in texts
            )
            raise ask(
                f"The column {quoted(name)} has no plain yes or no.", "Who is a case?", choices
            )
        remedy = "List the values that mean infected, as in --positive mild,severe."
        return self.columns.flags(name, blanks=True, yes=self.positive, remedy=remedy)

    def _index_flags(self, name: str, homes: Array, results: Array) -> Array:
        """Of two values in any words, the index cases have the one that is never uninfected."""
        codes, labels = self.columns.levels(name)
        if len(labels) == 2 and None in map(flag_of, labels):
            marks = [codes == code for code in (0, 1) if not (results[codes == code] == 0).any()]
            if len(marks) == 1:
                return marks[0]
        return self.columns.flags(name, blanks=True) == 1

    def _check_sizes(self, layout: Layout, hint: Roles, homes: Array, sizes: Array) -> None:
        fault = f"this household has over {MOST_MEMBERS} people, which is the most. Leave it out."
        self.columns.refuse(sizes[homes] > MOST_MEMBERS, layout.column("household"), fault)
        if (name := layout.column("size")) is None:
            return
        stated = self.columns.numbers(name, blanks=True)
        if not (wrong := np.abs(stated - sizes[homes]) > 0).any():
            return
        row, outcome = int(wrong.argmax()), layout.column("infected")
        choices = [choice("The rows are the whole household", role={**hint, name: "ignored"})]
        if outcome and (stated == sizes[homes] + 1).all():
            label = "The rows are the contacts of an index case, who has none"
            choices.insert(0, choice(label, role={**hint, outcome: "secondary"}))
        problem = (
            f"{self.columns.sheet.place(row, name)} gives the size {stated[row]:g}, but the rows "
            f"give {sizes[homes[row]]}. Each member needs one row."
        )
        raise ask(problem, "Correct the rows, or is this meant?", choices)

    def _untested(self, unknown: Array, name: str, hint: Roles, households: int) -> Notice:
        found = f"{unknown.sum():,} people in {households:,} households have no result"
        if self.untested is None:
            choices = (
                choice("Leave out their households", role=hint, untested="drop"),
                choice("Count them as not infected", role=hint, untested="negative"),
            )
            place = self.columns.sheet.place(int(unknown.argmax()), name)
            raise ask(f"{found}, first at {place}.", "What should be done?", choices)
        done = {
            "drop": "Those households were left out, which biases the risks if they differ.",
            "negative": "They were counted as not infected, so the risks may be too low.",
        }
        return Notice("untested_members", f"{found}. {done[self.untested]}")

    def _doubts(self, layout: Layout, cells: _Cells, *, is_pooled: bool) -> list[Notice]:
        """Say where rows were put together that may belong apart."""
        columns = self.columns
        others = [name for name in columns if name not in layout.roles and name not in self.given]
        keys = [each[cells.counts > 0] for each in cells[:3] if each is not None]
        if layout.column("count"):
            if is_pooled or not len(keys[0]) or len(grouped(keys)[0]) == len(keys[0]):
                return []
            message = (
                "Several rows have the same size and cases, and were added. If they come from "
                "separate outbreaks, choose one with --outbreak."
            )
            return [Notice("rows_added", message)]
        named = [x for x in others if role_by_name(x) == "household" or fold(x) == "id"]
        again = [x for x in named if columns.sheet.columns[x].has_repeats()]
        found = columns.repeated_id(others, grouped(keys)[1])
        if not is_pooled and (again or found):
            name = found[0] if found else again[0]
            message = f"The column {quoted(name)} repeats, but each row was read as a household."
            return [Notice("rows_added", message)]
        others = [x for x in others if x not in named and columns.sheet.columns[x].has_repeats()]
        message = (
            f"Each row was read as one household of one outbreak, and {listed(others)} ignored. "
            "If one of them counts households or index cases, or names outbreaks, give its --role."
        )
        return [Notice("columns_ignored", message)] if others else []

    def _groups(self, cells: _Cells, roles: Roles) -> Groups:
        """Add up the rows, and hold them against the way in which the households were enrolled."""
        present = cells.counts > 0
        sizes, cases, counts = (x[present] for x in (cells.sizes, cells.cases, cells.counts))
        if not cases.any():
            raise InputError(
                "No household has a case, so there is no outbreak to fit. Check the data."
            )
        if counts.sum() > MOST_HOUSEHOLDS:
            raise InputError(
                f"There are {counts.sum():,} households. The most is {MOST_HOUSEHOLDS:,}."
            )
        has_contacts = bool({"contacts", "secondary"} & set(roles.values()))
        if has_contacts and self.enrolled != "index":
            only = [choice("Each was enrolled through a case", role=roles, enrolled="index")]
            raise ask("The file counts the contacts of index cases.", "Is this meant?", only)
        if self.enrolled in ("index", "any") and not cases.all():
            problem = (
                f"{counts[cases == 0].sum():,} households have no case, which --enrolled "
                f"{self.enrolled} rules out."
            )
            raise ask(problem, "Which of these is meant?", _without_cases(roles))
        index = np.full(len(sizes), int(self.enrolled == "index"))
        if self.enrolled == "index" and cells.index is not None:
            index = cells.index[present]
        return Groups.of_cells(sizes, index, cases, counts)


def _without_cases(roles: Roles) -> list[Choice]:
    """Return the ways in which a study of cases' households can show some with no case."""
    is_people = "household" in roles.values()
    changes = {"infected": "secondary"} | ({} if is_people else {"size": "contacts"})
    changed = {name: changes.get(role, role) for name, role in roles.items()}
    choices = [choice("The file leaves out the index cases", role=changed, enrolled="index")]
    if not is_people and len(roles) > 1:
        changed = {
            name: "secondary" if role == "infected" else role for name, role in roles.items()
        }
        label = "The sizes include the index cases, but the cases do not"
        choices.append(choice(label, role=changed, enrolled="index"))
    return [
        *choices,
        choice("They were enrolled with or without a case", role=roles, enrolled="all"),
    ]


def _choose(known: list[str], wanted: list[str] | None, where: str = "") -> list[str]:
    if wanted is None:
        if len(known) > 1:
            choices = (
                choice(quoted(label), outbreak=label) for label in known[: 2 * _MOST_CHOICES]
            )
            problem = f"There are {len(known)} outbreaks{where}: {listed(known)}."
            raise ask(problem, "Choose one with --outbreak.", choices)
        return known
    for name in wanted or [""]:
        if fold(name) not in map(fold, known):
            raise InputError(f"There is no outbreak {quoted(name)}. Choose from {listed(known)}.")
    return [label for label in known if fold(label) in map(fold, wanted)]


def _layout_words(layout: Layout) -> str:
    unit = "a person" if layout.has_people else "a household"
    if layout.column("count"):
        unit = "a count"
    parts = (f"{quoted(name)} as {_MEANINGS[role]}" for name, role in layout.roles.items())
    return f"Each row is {unit}, with {', '.join(parts)}"
