"""The two published tables that ship with the package."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from darkfigure.errors import InputError
from darkfigure.files.column import Column
from darkfigure.files.sheet import Sheet
from darkfigure.mse.reading.count_cells import span
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.options import BY_OPTION, Options
from darkfigure.mse.reading.records import Records

__all__ = ["BUNDLED", "bundled_records"]


class Bundled(NamedTuple):
    """A published table: each cell names its lists, and None is a suppressed count."""

    citation: str
    lists: tuple[str, ...]
    cells: dict[str, int | None]
    censored: tuple[int, int] | None = None


BUNDLED = {
    "uk": Bundled(
        citation=(
            "Potential victims of modern slavery in the United Kingdom, 2013, known to local "
            "authorities (LA), non-governmental organisations (NG), police forces or the National "
            "Crime Agency (PFNCA), government organisations (GO) and the general public (GP). "
            "Silverman (2014), Modern slavery: an application of multiple systems estimation."
        ),
        lists=("LA", "NG", "PFNCA", "GO", "GP"),
        cells={
            "LA": 54,
            "NG": 463,
            "PFNCA": 995,
            "GO": 695,
            "GP": 316,
            "LA NG": 15,
            "LA PFNCA": 19,
            "LA GO": 3,
            "NG PFNCA": 62,
            "NG GO": 19,
            "NG GP": 1,
            "PFNCA GO": 76,
            "PFNCA GP": 11,
            "GO GP": 8,
            "LA NG PFNCA": 1,
            "LA NG GO": 1,
            "NG PFNCA GO": 4,
            "LA NG PFNCA GO": 1,
        },
    ),
    "king": Bundled(
        citation=(
            "Female drug users aged 15-34 in North East England, known to probation, drug "
            "treatment, or the prison or community assessments of the Drug Intervention "
            "Programme. King et al. (2021)."
        ),
        lists=("probation", "dip_prison", "treatment", "dip_community"),
        cells={
            "probation": 74,
            "dip_prison": 17,
            "treatment": 584,
            "dip_community": 35,
            "probation dip_prison": None,
            "probation treatment": 63,
            "probation dip_community": None,
            "dip_prison treatment": 12,
            "dip_prison dip_community": None,
            "treatment dip_community": 35,
            "probation dip_prison treatment": 9,
            "probation dip_prison dip_community": None,
            "probation treatment dip_community": 17,
            "dip_prison treatment dip_community": None,
            "probation dip_prison treatment dip_community": None,
        },
        censored=(1, 4),
    ),
}


def bundled_records(name: str, options: Options, notes: Notes) -> tuple[Records, Options]:
    """Return a bundled table as records, and the options with its own censored range."""
    citation, lists, cells, censored = BUNDLED[name]
    if censored and options.censored not in (None, censored):
        raise InputError(
            f"The hidden counts of {name} are {span(*censored)}, as published. "
            "Leave out --censored."
        )
    counts = Column.of("*" if count is None else count for count in cells.values())
    sheet = Sheet(f"The bundled table {name}", name, {"count": counts}, np.arange(len(cells)) + 1)
    codes = np.array([sum(1 << lists.index(each) for each in cell.split()) for cell in cells])
    notes.add("source", citation)
    records = Records(sheet, "counts", f"the bundled table {name}", lists, codes, (), ("count",))
    by = tuple(sheet.find(each, BY_OPTION) for each in options.by)
    return records, replace(options, censored=censored or options.censored, by=by, layout=None)
