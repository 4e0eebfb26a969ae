"""The TABLE argument and the reading options, written once for every command."""

import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from darkfigure.errors import InputError
from darkfigure.mse.covariates.imputations import Data
from darkfigure.mse.methods import METHODS
from darkfigure.mse.reading import read_strata, read_table
from darkfigure.mse.reading.covariates import read_people
from darkfigure.mse.reading.options import LAYOUTS, ROLES, split_names
from darkfigure.mse.strata import Strata
from darkfigure.mse.table import Table

__all__ = ["Covariates", "TableSource", "with_table_options"]

Covariates = Annotated[
    str | None,
    typer.Option(metavar="COLUMN,...", help="Fit one model with these columns as covariates."),
]

_TABLE_HELP = (
    "A file, a bundled name (uk, king), or - for standard input. "
    "Several files are one list of IDs each."
)
_OPTIONS = {
    "censored": ("RANGE", "The counts that a mark such as * stands for: 1-4, or unknown."),
    "rounded": ("BASE", "Shown counts are rounded to this base: 5, 10, or midpoint6."),
    "mark": ("MARK=MEANING", 'The meaning of one mark: NA=0, x=unknown, "*=1-7". Repeatable.'),
    "lists": ("A,B,C", 'The columns that are lists, as A,B or "in_*"; or names for unnamed lists.'),
    "by": ("COLUMN,...", "Split into strata by these columns, or by 'sheet'."),
    "bands": ("COLUMN=CUTS", "Group numbers or dates: age=15,30,45 or date=month. Repeatable."),
    "not_covered": ("LIST=STRATUM,...", "The strata that a list does not cover. Repeatable."),
    "imputations": ("COLUMN", "Fit each value of this column as one imputation, and pool them."),
    "merge": ("NAME=A+B", "Treat several lists as one. Repeatable."),
    "omit": ("A,B", "Leave these lists out, and the people seen only on them."),
    "totals": ("VALUE,...", "The strata that add up others, and are left out; or none."),
    "layout": ("NAME", f"The layout, where it is not detected: {', '.join(LAYOUTS)}."),
    "count": ("COLUMN", "The column of counts; A,B to add several; LOW..HIGH for two bounds."),
    "id": ("COLUMN,...", "The column that identifies a person, or several that do together."),
    "id_match": ("RULE", "Whether IDs match despite case, spaces and leading zeros: loose, exact."),
    "conflicts": ("RULE", "A person with rows in several strata: commonest, or separate in each."),
    "role": ("COLUMN=ROLE", f"The role of one column: {', '.join(ROLES[:-1])}. Repeatable."),
    "sheet": ("NAME", "The sheet of a workbook, by name or by number from 1."),
    "encoding": ("NAME", "The encoding of a text file, such as cp1252."),
    "separator": ("CHARACTER", "The character between columns; 'tab' and 'space' are understood."),
    "decimal": ("CHARACTER", "The decimal mark, '.' or ','. With ',' the count 1.234 is 1234."),
    "date_order": ("ORDER", "Whether 03/04/2020 is dmy or mdy, where the dates do not show it."),
}
_REPEATABLE = ("mark", "merge", "role", "bands", "not_covered")


@dataclass(frozen=True)
class TableSource:
    """What the user named as TABLE, and how to read it."""

    names: tuple[str, ...]
    by: tuple[str, ...]
    options: dict[str, Any]
    covariates: tuple[str, ...] = ()

    @property
    def paths(self) -> tuple[Path, ...]:
        """The files that are read, which no output may replace."""
        return tuple(Path(name) for name in self.names if name != "-")

    def table(self) -> Table:
        """Read one table. A command that takes strata looks at `by` first."""
        if self.by:
            raise InputError("This command reads one table, not strata. Leave out --by.")
        self._refuse_imputations()
        return read_table(self.names, **self.options)

    def strata(self) -> Strata:
        """Read one table for each stratum."""
        self._refuse_imputations()
        return read_strata(self.names, by=self.by, **self.options)

    def data(self) -> Data:
        """Read people, strata or imputations if any were asked for, and otherwise one table."""
        if self.covariates:
            return read_people(self.names, self.covariates, by=self.by, **self.options)
        if self.by:
            return read_strata(self.names, by=self.by, **self.options)
        return read_table(self.names, **self.options)

    def split_by(self, covariates: str | None, methods: Iterable[str | None] = ()) -> "TableSource":
        """Return the source with any ``--covariates``: as strata, unless a method takes people."""
        if not covariates:
            return self
        if any(METHODS.find(name).takes_people for name in methods if name):
            return replace(self, covariates=split_names(covariates, "--covariates"))
        if self.by:
            raise InputError(
                "Give --by for a model in each stratum, or --covariates for one model. Only "
                "--method huggins takes both."
            )
        return replace(self, by=split_names(covariates, "--covariates"))

    def each(self) -> list["TableSource"]:
        """Treat every name as a table of its own."""
        return [replace(self, names=(name,)) for name in self.names]

    def _refuse_imputations(self) -> None:
        if self.options["imputations"]:
            raise InputError(
                "This command pools no imputations. Leave out --imputations, and give it the rows "
                "of one."
            )


def with_table_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's first parameter, a `TableSource`, by TABLE and the reading options."""

    @functools.wraps(command)
    def reading_command(*, table_names: list[str], **given: Any) -> None:
        options = {name: given.pop(name) for name in _OPTIONS}
        by = split_names(options.pop("by") or (), "--by")
        options["marks"] = options.pop("mark")
        options["roles"] = options.pop("role")
        command(TableSource(tuple(table_names), by, options), **given)

    keyword = inspect.Parameter.KEYWORD_ONLY
    argument = Annotated[list[str], typer.Argument(metavar="TABLE", help=_TABLE_HELP)]
    _, *own = inspect.signature(command, eval_str=True).parameters.values()
    parameters = [
        inspect.Parameter("table_names", keyword, annotation=argument),
        *(parameter.replace(kind=keyword) for parameter in own),
        *(
            inspect.Parameter(name, keyword, default=None, annotation=_option(name))
            for name in _OPTIONS
        ),
    ]
    reading_command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    reading_command.__annotations__ = {each.name: each.annotation for each in parameters}
    return reading_command


def _option(name: str) -> Any:
    metavar, text = _OPTIONS[name]
    option = typer.Option(
        f"--{name.replace('_', '-')}",
        metavar=metavar,
        help=text,
        rich_help_panel="Reading the table",
    )
    kind = list[str] if name in _REPEATABLE else str
    return Annotated[kind | None, option]
