"""What the methods that give the total the prior 1 / N ask of a table."""

import numpy as np

from darkfigure.errors import NotEstimableError
from darkfigure.mse.table import Table

__all__ = ["prepared"]


def prepared(table: Table) -> Table:
    """Return the table with its largest list first, so that a file's order changes nothing.

    Raises
    ------
    NotEstimableError
        If the counts leave the scale open, so that the prior 1 / N gives no posterior.
    """
    if not table.lower.any():
        raise NotEstimableError(
            "Every count may be zero, and this method's prior needs at least one person who is "
            "known to be on a list. Use the method auto."
        )
    if np.isinf(table.upper).sum() == 2 ** len(table.lists) - 1:
        raise NotEstimableError(
            "No count has an upper bound, so nothing limits the total. Give the range that the "
            "suppressed counts lie in."
        )
    sizes = table.lower @ table.patterns
    order = sorted(range(len(sizes)), key=lambda place: (-sizes[place], table.lists[place]))
    names = [table.lists[place] for place in order]
    return Table(names, table.patterns[:, order], table.lower, table.upper)
