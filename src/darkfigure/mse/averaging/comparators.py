"""The analyses that Farcomeni compares his with, each of which discards part of every range."""

import numpy as np

from darkfigure.errors import NotEstimableError
from darkfigure.inference.result import Notice
from darkfigure.mse.table import Table

__all__ = ["COMPARATORS", "about_comparator", "as_compared"]

COMPARATORS = {
    "ignore": "the censoring is ignored, and every range is replaced by its upper bound",
    "upper": "only the upper bounds are used, and every range starts at 0",
    "lower": "only the lower bounds are used, and every range is replaced by its lower bound",
}


def as_compared(table: Table, comparator: str | None) -> Table:
    """Return the table that a comparator analyses. None leaves it as it is."""
    if comparator is None:
        return table
    lower, upper = table.lower, table.upper
    if comparator == "ignore" and np.isinf(upper).any():
        raise NotEstimableError(
            "--comparator ignore takes each upper bound as the count, but a cell has no upper "
            "bound. Give it one, or leave out --comparator."
        )
    bounds = {
        "ignore": (upper, upper),
        "upper": (np.where(lower < upper, 0, lower), upper),
        "lower": (lower, lower),
    }
    return Table(table.lists, table.patterns, *bounds[comparator], notes=table.notes)


def about_comparator(comparator: str) -> Notice:
    """Warn that the result does not use all that is known."""
    message = f"This estimate is meant for comparison: {COMPARATORS[comparator]}."
    return Notice("bounds_discarded", message)
