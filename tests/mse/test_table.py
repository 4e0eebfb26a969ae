import numpy as np
import pytest
from tables import table_of

from darkfigure import InputError, mse


def test_repeats_add_and_absent_patterns_are_zero():
    table = mse.Table("AB", [[1, 1], [1, 0], [1, 1], [0, 1]], [1, 5, 2, 0], [4, 5, 2, 0])
    assert table == table_of(2, {"A": 5, "AB": (3, 6)})
    assert table.seen == (8, 11)


def test_a_table_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        table_of(2, {"A": 5}).lower[0] = 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("A", [[1]], [3]), "only one list"),
        (("AA", [[1, 0]], [3]), "Two lists are named 'A'"),
        (("AB", [[1, 0], [1, 2]], [3, 3]), "Row 2 .* only 0 and 1"),
        (("AB", [[0, 0]], [3]), "on no list"),
        (("AB", [[1, 0, 1]], [3]), r"shape \(cells, 2\)"),
        (("AB", [[1, 0]], [3, 4]), "1 patterns"),
        (("AB", [[1, 0]], [-1]), "negative"),
        (("AB", [[1, 0]], [1.5]), "whole"),
        (("AB", [[1, 0]], [np.nan]), "NaN"),
        (("AB", [[1, 0]], ["*"]), "numbers"),
        (("AB", [[1, 0]], [5], [4]), "must not exceed"),
        (("AB", [[1, 0]], [np.inf]), "at most"),
    ],
)
def test_bad_cells_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        mse.Table(*arguments)
