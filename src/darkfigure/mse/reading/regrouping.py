"""Merge lists, or leave some out."""

from collections.abc import Mapping, Sequence

import numpy as np

from darkfigure.errors import InputError
from darkfigure.files.cells import fold, listed, quoted
from darkfigure.mse.reading.count_cells import span
from darkfigure.mse.reading.notes import Notes
from darkfigure.mse.reading.records import Cells, check_list_count

__all__ = ["regrouped"]


def regrouped(
    cells: Cells,
    lists: tuple[str, ...],
    merge: Mapping[str, Sequence[str]],
    omit: Sequence[str],
    notes: Notes,
    only: Sequence[str] = (),
) -> tuple[Cells, tuple[str, ...]]:
    """Return the cells under the new lists, which are drawn from `only` if that is given.

    A merged list takes the place of its first member.
    """
    if not (merge or omit or only):
        return cells, lists
    order = [_find(name, lists, "--lists") for name in only] or list(lists)
    omit = [*omit, *(name for name in lists if name not in order)]
    target: dict[str, str | None] = {}
    for new, members in [*merge.items(), (None, omit)]:
        for member in members:
            name = _find(member, lists, "--omit" if new is None else "--merge")
            if name in target:
                raise InputError(f"--merge and --omit name {quoted(name)} twice. Name it once.")
            target[name] = new
    for new, members in merge.items():
        if new in lists and new not in target:
            raise InputError(
                f"--merge: there is a list {quoted(new)} already. Choose another name."
            )
        notes.add("lists_merged", f"The list {quoted(new)} joins {listed(members, 30)}.")
    becomes = [target.get(name, name) for name in lists]
    names = [name for name in dict.fromkeys(target.get(n, n) for n in order) if name is not None]
    check_list_count(names, "After --merge and --omit, the table")
    codes = np.zeros_like(cells.codes)
    for place, becoming in enumerate(becomes):
        if becoming is not None:
            codes |= (cells.codes >> place & 1) << names.index(becoming)
    if omit:
        lost = span(cells.lower[codes == 0].sum(), cells.upper[codes == 0].sum())
        notes.add(
            "lists_left_out",
            f"Left out: {listed(omit, 30)}. The people on no other list ({lost}) count as hidden.",
        )
    return Cells(*(part[codes > 0] for part in cells._replace(codes=codes))), tuple(names)


def _find(wanted: str, lists: tuple[str, ...], option: str) -> str:
    alike = [name for name in lists if name == wanted] or [
        name for name in lists if fold(name) == fold(wanted)
    ]
    if len(alike) != 1:
        raise InputError(
            f"There is no list {quoted(wanted)}, which {option} names. "
            f"Choose among {listed(lists, 30)}."
        )
    return alike[0]
