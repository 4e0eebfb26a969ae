"""Read households: counts of alike ones, a wide table, or a row for each household or person."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.epidemic.outbreaks import SEATTLE, table_of
from darkfigure.epidemic.two_level.likelihood import Groups
from darkfigure.epidemic.two_level.reading.roles import (
    ROLES,
    Layout,
    Roles,
    ranked_layouts,
    role_by_name,
)
from darkfigure.epidemic.two_level.reading.rows import Cells, Rows
from darkfigure.epidemic.two_level.reading.wide import Wide, read_wide
from darkfigure.errors import Choice, InputError, OptionError
from darkfigure.files.cells import fold, listed, quoted, to_text
from darkfigure.files.columns import Columns, read_columns
from darkfigure.files.questions import QuestionError, ask, choice
from darkfigure.inference.keywords import READING
from darkfigure.inference.options import one_of
from darkfigure.inference.result import Notice

__all__ = ["Reading", "read_households"]

_BUNDLED = {"seattle-a-1978": "seattle-a", "seattle-b-1975": "seattle-b"}
_OF_A_FILE = (*READING, "outbreak", "roles", "positive", "untested")
_MOST_CHOICES, _MOST_LAYOUTS = 8, 40
_FEW_ROWS = 20
_MEANINGS = {
    "size": "the household's size",
    "infected": "the cases",
    "uninfected": "those who escaped",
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


def read_households(source: Any, options: Mapping[str, Any]) -> Reading:
    """Read a bundled name, a file or a data frame, with the options of `households`."""
    enrolled = options.get("enrolled")
    if name := _bundled_name(source):
        if any(options.get(option) is not None for option in _OF_A_FILE):
            raise InputError(f"{name} is bundled, so the options for a file do not apply to it.")
        if enrolled in ("index", "any"):
            raise InputError(f"{name} has households with no case. Leave out --enrolled.")
        return Reading(Groups.of_table(table_of(SEATTLE[name])), (name,))
    of_the_file: dict[str, Any] = {name: options.get(name) for name in READING}
    columns = read_columns(source, **of_the_file)
    given = _given_roles(columns, options.get("roles"))
    rows = Rows(columns, given, options.get("positive") or (), options.get("untested"), enrolled)
    wanted = options.get("outbreak")
    names = wanted if isinstance(wanted, list | tuple) or wanted is None else [wanted]
    reading = _Reader(rows).read(None if names is None else [to_text(name) for name in names])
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
    """Chooses the outbreak and the layout, and asks where the file does not settle them."""

    rows: Rows

    @property
    def columns(self) -> Columns:
        return self.rows.columns

    @property
    def given(self) -> Roles:
        return self.rows.given

    def read(self, wanted: list[str] | None) -> Reading:
        _, *others = self.columns
        is_free = not self.rows.positive and not any(name in self.given for name in others)
        if is_free and (wide := read_wide(self.columns)):
            return self._wide(wide, wanted)
        column = self._outbreak_column(wanted)
        if column is None:
            return self._long(())
        rows, chosen, left = self._chosen(column, wanted)
        given = {**self.given, column: "outbreak"}
        reading = _Reader(replace(self.rows, columns=self.columns.take(rows), given=given))._long(
            chosen
        )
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
                choice(quoted(name), roles={**self.given, name: "outbreak"}) for name in found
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
        cells = Cells(wide.sizes[rows] + extra, None, wide.cases[rows] + extra, wide.counts[rows])
        groups = self.rows.groups(cells, {wide.margin: role})
        names = tuple(f"table {part}" for part in chosen) if len(known) > 1 else ()
        remark = f"The file was read as a wide table, with {_MEANINGS[role]} down its side."
        return Reading(groups, names, (), (remark,), {wide.margin: role})

    # A long table

    def _long(self, outbreaks: tuple[str, ...]) -> Reading:
        layouts = ranked_layouts(
            self.columns, self.given, self.rows.positive, has_index=self.rows.enrolled == "index"
        )
        if not layouts:
            raise InputError(
                f"{self.columns.sheet.where} cannot be read as households from its columns "
                f"{listed(self.columns, 12)}. Give each household's size and cases, or each "
                "person's household and result, and name such columns as in --role members=size "
                "--role ill=infected, or --role home=household --role test=infected. For results "
                "other than yes and no, add --positive VALUE,..."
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
        choices += [
            choice(
                f"{quoted(name)} parts outbreaks or rounds", roles={**self.given, name: "outbreak"}
            )
            for name in self._in_blocks(best)
        ]
        problem = f"{self.columns.sheet.where} can be read in more than one way."
        for error in [each for each in errors if not isinstance(each, QuestionError)][:1]:
            problem += f" One reading stops at this: {error}"
        raise ask(problem, "Which of these is meant?", choices)

    def _in_blocks(self, layout: Layout) -> list[str]:
        """Return the columns that cut the file into a few blocks, as stacked outbreaks do."""
        found = []
        for name, column in self.columns.sheet.columns.items():
            is_free = name not in self.given and layout.roles.get(name) in (None, "household")
            blocks = 1 + int(np.count_nonzero(np.diff(column.codes)))
            is_few = 1 < blocks == len(column.texts) <= min(_MOST_CHOICES, len(self.columns) / 4)
            found += [name] * (is_free and is_few and "outbreak" not in self.given.values())
        return found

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
            choice(f"{_layout_words(layout)} ({x.in_words()})", roles=self._hint(layout, rivals))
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
            cells, warnings = self.rows.of_people(layout, hint)
        else:
            cells = self.rows.of_households(layout)
            warnings = self.rows.doubts(layout, cells, is_pooled=len(outbreaks) > 1)
        is_plain = all(self.given.get(x, role_by_name(x)) == y for x, y in layout.roles.items())
        remarks = () if is_plain and not layout.has_people else (f"{_layout_words(layout)}.",)
        return Reading(
            self.rows.groups(cells, hint), outbreaks, tuple(warnings), remarks, layout.roles
        )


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
