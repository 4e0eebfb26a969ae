import pytest

from darkfigure import mse


@pytest.mark.parametrize("factors", [[1, 2, 3], [1, 1, 2], [1, 2, 3, 4, 5, 6]])
def test_scaled_copies_of_a_table_are_not_subtotals_of_each_other(factors):
    uk = mse.read_table("uk")
    rows = [
        [*pattern, f"case {index}", factor * count]
        for index, factor in enumerate(factors)
        for pattern, count in zip(uk.patterns.tolist(), uk.lower.tolist(), strict=True)
    ]
    strata = mse.read_strata([[*uk.lists, "scenario", "count"], *rows], by="scenario")
    assert [table.seen[0] for table in strata.values()] == [2744 * each for each in factors]
    assert "may_be_subtotal" in dict(strata.notes)
