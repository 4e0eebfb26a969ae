import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tables import any_table, dense_table, reordered, table_of

from darkfigure.errors import OptionError
from darkfigure.mse.linkage import Rate, read_rate, relinked
from darkfigure.mse.table import dense_bounds

TRUE = np.array([900_000, 700_000, 300_000, 500_000, 200_000, 150_000, 80_000])


def badly_linked(counts, missed, rng):
    """Give every record its own chance to stay apart, one person at a time."""
    codes = np.repeat(np.arange(1, len(counts) + 1), counts)
    bits = 1 << np.arange(len(counts).bit_length())
    apart = (codes[:, None] & bits > 0) & (
        rng.random((len(codes), len(bits))) > (1 - missed) ** 0.5
    )
    found = np.bincount(codes - apart @ bits, minlength=len(counts) + 1)
    found[bits] += apart.sum(axis=0)
    return found[1:]


def counts_of(table):
    return dense_bounds([table])[0][0]


def test_two_lists_follow_the_closed_forms():
    table = table_of(2, {"A": 5000, "B": 3000, "AB": 900})
    assert counts_of(relinked(table, 0.1, 0).table).tolist() == [4900, 2900, 1000]
    assert counts_of(relinked(table, 0, 0.1).table).tolist() == [5090, 3090, 810]
    assert counts_of(relinked(table, 0.1, 0.1).table).tolist() == [5000, 3000, 900]


def test_the_expected_table_undoes_simulated_errors():
    seen = badly_linked(TRUE, 0.15, np.random.default_rng(0))
    assert seen[-1] < 0.8 * TRUE[-1]
    found = counts_of(relinked(dense_table(seen), 0.15, 0).table)
    assert np.abs(found - TRUE).max() < 4 * np.sqrt(0.15 * TRUE.max())


def test_the_draws_are_as_far_from_the_truth_as_from_each_other():
    rng, true, size = np.random.default_rng(1), TRUE // 1000, 400
    errors, spreads = [], []
    for _ in range(size):
        table = dense_table(badly_linked(true, 0.2, rng))
        first, second = (counts_of(relinked(table, 0.2, 0, rng).table) for _ in range(2))
        errors.append(first - true)
        spreads.append(first - second)
    sd = np.std(spreads, axis=0)
    assert (np.abs(np.mean(errors, axis=0)) < 4 * sd / np.sqrt(size)).all()
    assert np.std(errors, axis=0) / sd == pytest.approx(1, abs=4 / np.sqrt(size))


@given(any_table(), st.sampled_from([0, 0.05, 0.5]), st.sampled_from([0, 0.1]))
def test_no_list_changes_size_and_their_order_changes_nothing(table, missed, false):
    order = list(range(len(table.lists)))[::-1]
    one, other = (
        relinked(each, missed, false, np.random.default_rng(0)).table
        for each in (table, reordered(table, order))
    )
    assert reordered(one, order) == other
    exact = dense_table(counts_of(table))
    after = relinked(exact, missed, false, np.random.default_rng(0)).table
    assert np.array_equal(after.lower @ after.patterns, exact.lower @ exact.patterns)


def test_the_factor_is_of_people_on_three_lists_or_more():
    table = dense_table(TRUE)
    none, twice = (counts_of(relinked(table, 0.19, 0, None, x).table) for x in (0, 2))
    assert (none[-1], twice[-1]) == pytest.approx((TRUE[-1], TRUE[-1] / 0.8**3))
    assert none[2] == pytest.approx(TRUE[2] / 0.81, abs=1)


def test_an_interval_keeps_its_width():
    table = table_of(2, {"A": 5000, "B": (3000, np.inf), "AB": (898, 902)})
    after = relinked(table, 0.1, 0).table
    assert after == table_of(2, {"A": 4900, "B": (2900, np.inf), "AB": (998, 1002)})


def test_a_rate_that_the_records_cannot_supply_is_counted():
    found = relinked(table_of(2, {"A": 500, "B": 10, "AB": 400}), 0.2, 0)
    assert found.table == table_of(2, {"A": 490, "AB": 410})
    assert found.lacking > found.wanted / 2


@pytest.mark.parametrize("value", ["0.02-0.08", "2-8%", "2% to 8%", ".02,.08", (0.02, 0.08)])
def test_the_spellings_of_a_range(value):
    assert read_rate("missed_matches", value) == pytest.approx(Rate(0.02, 0.08))


@pytest.mark.parametrize(
    "value", ["5", "-0.1", "0.08-0.02", "few", float("nan"), (), (0, 0.1, 0.2)]
)
def test_what_is_no_rate_is_refused(value):
    with pytest.raises(OptionError, match="--missed-matches must be a share"):
        read_rate("missed_matches", value)
