"""Small tables that many tests use."""

import numpy as np
from hypothesis import strategies as st

from darkfigure import mse
from darkfigure.mse.table import all_patterns

NAMES = "ABCDEFGHIJKLMNOPQRST"


def table_of(n_lists, cells):
    """Build a table from ``{"A": 40, "AB": (1, 4)}``."""
    patterns = [[name in cell for name in NAMES[:n_lists]] for cell in cells]
    bounds = [count if isinstance(count, tuple) else (count, count) for count in cells.values()]
    return mse.Table(NAMES[:n_lists], patterns, *zip(*bounds, strict=True))


def dense_table(lower, upper=None):
    n_lists = len(lower).bit_length()
    return mse.Table(NAMES[:n_lists], all_patterns(n_lists), lower, upper)


def independent_table(seed, capture, population):
    """Simulate lists that each catch a given share of the population, independently."""
    patterns, capture = all_patterns(len(capture)), np.array(capture)
    chances = np.where(patterns, capture, 1 - capture).prod(axis=1)
    return dense_table(np.random.default_rng(seed).poisson(population * chances))


def reordered(table, order):
    lists = [table.lists[index] for index in order]
    return mse.Table(lists, table.patterns[::-1, order], table.lower[::-1], table.upper[::-1])


def codes(result):
    return {notice.code for notice in result.warnings}


@st.composite
def any_table(draw, least=2, most=5):
    """Tables that no model made: exact, suppressed, wide, unbounded and missing cells."""
    n_cells = 2 ** draw(st.integers(least, most)) - 1
    counts = st.sampled_from([0, 0, 0, 1, 2, 7, 30, 400, 9000])
    widths = st.sampled_from([0] * 8 + [3, 4, 60, np.inf])
    lower = np.array(draw(st.lists(counts, min_size=n_cells, max_size=n_cells)), dtype=float)
    lower[0] += 20
    return dense_table(lower, lower + draw(st.lists(widths, min_size=n_cells, max_size=n_cells)))
