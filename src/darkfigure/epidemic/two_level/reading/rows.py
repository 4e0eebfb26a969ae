"""Count the households in the rows of a file, once the roles of its columns are known."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.epidemic.outbreaks import MOST_HOUSEHOLDS, MOST_MEMBERS
from darkfigure.epidemic.two_level.likelihood import Groups
from darkfigure.epidemic.two_level.reading.roles import (
    Layout,
    Roles,
    households_of,
    role_by_name,
)
from darkfigure.errors import Choice, InputError
from darkfigure.files.cells import fold, listed, quoted
from darkfigure.files.columns import Columns, flag_of, grouped, is_missing
from darkfigure.files.questions import ask, choice
from darkfigure.inference.result import Notice

__all__ = ["Cells", "Rows"]


class Cells(NamedTuple):
    """Rows of alike households. `index_cases` is None if the file does not count them."""

    sizes: Array
    index_cases: Array | None
    cases: Array
    counts: Array


@dataclass(frozen=True)
class Rows:
    """A table, the roles that the user gave, and the other options for reading it."""

    columns: Columns
    given: Roles
    positive: Sequence[str]
    untested: str | None
    enrolled: str | None

    def of_households(self, layout: Layout) -> Cells:
        """Read rows that are households, or counts of them."""
        columns, of_contacts = self.columns, layout.column("contacts") is not None
        size = layout.column("size", "contacts", "uninfected") or ""
        infected = layout.column("infected", "secondary") or ""
        sizes = columns.counts(size, least=int(layout.roles[size] == "size"), most=MOST_MEMBERS)
        cases, counts = columns.counts(infected), np.ones(len(columns), np.int64)
        sizes += cases * (layout.roles[size] == "uninfected")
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
        fault = f"a household must have 1 to {MOST_MEMBERS} members. Leave the row out."
        columns.refuse(((sizes < 1) | (sizes > MOST_MEMBERS)) & (counts > 0), None, fault)
        if index is not None and self.enrolled == "index":
            fault = "the index cases must be at least 1, and counted among the cases. Correct it."
            columns.refuse(((index < 1) | (index > cases)) & (counts > 0), name, fault)
        return Cells(sizes, index, cases, counts)

    def of_people(self, layout: Layout, hint: Roles) -> tuple[Cells, list[Notice]]:
        """Gather people into households. `hint` holds the roles that a question must repeat."""
        columns, outcome = self.columns, layout.column("infected", "secondary") or ""
        names = [name for name, role in layout.roles.items() if role == "household"]
        for part in names:
            fault = "it is missing. Name the household on every row."
            columns.refuse(columns.missing(part), part, fault)
        homes = households_of(columns, [x for x in hint if hint[x] in ("household", "outbreak")])
        results, warnings = self._results(outcome, hint), []
        sizes, cases = np.bincount(homes), np.bincount(homes, results == 1).astype(np.int64)
        index = None
        marks = [value for value in self.positive if role_by_name(value) == "index"]
        if name := layout.column("index") or (outcome if marks else None):
            if name == outcome:
                flags = columns.flags(name, blanks=True, yes=marks) == 1
            else:
                flags = self._index_flags(name, results)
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
        return Cells(sizes, index, cases, kept), warnings

    def _results(self, name: str, hint: Roles) -> Array:
        texts = sorted(text for text in self.columns.distinct(name) if not is_missing(text))
        has_signs = "+" in texts
        is_clear = all(flag_of(text, has_signs=has_signs) is not None for text in texts)
        if not self.positive and not is_clear and len(texts) <= 2:
            choices = (
                choice(f"{quoted(text)} in {quoted(name)} is a case", roles=hint, positive=[text])
                for text in texts
            )
            raise ask(
                f"The column {quoted(name)} has no plain yes or no.", "Who is a case?", choices
            )
        remedy = "List the values that mean infected, as in --positive mild,severe."
        return self.columns.flags(name, blanks=True, yes=self.positive, remedy=remedy)

    def _index_flags(self, name: str, results: Array) -> Array:
        """Of two values in any words, the index cases have the one that is never uninfected."""
        codes, labels = self.columns.levels(name)
        if len(labels) == 1 and flag_of(labels[0]) is None:
            return codes == 0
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
        choices = [choice("The rows are the whole household", roles={**hint, name: "ignored"})]
        if outcome and (stated == sizes[homes] + 1).all():
            label = "The rows are the contacts of an index case, who has none"
            choices.insert(0, choice(label, roles={**hint, outcome: "secondary"}))
        problem = (
            f"{self.columns.sheet.place(row, name)} gives the size {stated[row]:g}, but the rows "
            f"give {sizes[homes[row]]}. Each member needs one row."
        )
        raise ask(problem, "Correct the rows, or is this meant?", choices)

    def _untested(self, unknown: Array, name: str, hint: Roles, households: int) -> Notice:
        found = f"{unknown.sum():,} people in {households:,} households have no result"
        if self.untested is None:
            choices = (
                choice("Leave out their households", roles=hint, untested="drop"),
                choice("Count them as not infected", roles=hint, untested="negative"),
            )
            place = self.columns.sheet.place(int(unknown.argmax()), name)
            raise ask(f"{found}, first at {place}.", "What should be done?", choices)
        done = {
            "drop": "Those households were left out, which biases the risks if they differ.",
            "negative": "They were counted as not infected, so the risks may be too low.",
        }
        return Notice("untested_members", f"{found}. {done[self.untested]}")

    def doubts(self, layout: Layout, cells: Cells, *, is_pooled: bool) -> list[Notice]:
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

    def groups(self, cells: Cells, roles: Roles) -> Groups:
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
            only = [choice("Each was enrolled through a case", roles=roles, enrolled="index")]
            raise ask("The file counts the contacts of index cases.", "Is this meant?", only)
        if self.enrolled in ("index", "any") and not cases.all():
            problem = (
                f"{counts[cases == 0].sum():,} households have no case, which --enrolled "
                f"{self.enrolled} rules out."
            )
            raise ask(problem, "Which of these is meant?", _without_cases(roles))
        index = np.full(len(sizes), int(self.enrolled == "index"))
        if self.enrolled == "index" and cells.index_cases is not None:
            index = cells.index_cases[present]
        return Groups.of_cells(sizes, index, cases, counts)


def _without_cases(roles: Roles) -> list[Choice]:
    """Return the ways in which a study of cases' households can show some with no case."""
    is_people = "household" in roles.values()
    changes = {"infected": "secondary"} | ({} if is_people else {"size": "contacts"})
    changed = {name: changes.get(role, role) for name, role in roles.items()}
    choices = [choice("The file leaves out the index cases", roles=changed, enrolled="index")]
    if "uninfected" in roles.values():
        choices = []
    if not is_people and "size" in roles.values() and len(roles) > 1:
        changed = {
            name: "secondary" if role == "infected" else role for name, role in roles.items()
        }
        label = "The sizes include the index cases, but the cases do not"
        choices.append(choice(label, roles=changed, enrolled="index"))
    return [
        *choices,
        choice("They were enrolled with or without a case", roles=roles, enrolled="all"),
    ]
