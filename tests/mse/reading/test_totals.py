"""Strata that add up other strata are not counted twice, and no other stratum is lost."""

import numpy as np
import pandas as pd
import pytest

from darkfigure import InputError
from darkfigure.mse import read_strata

PATTERNS = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 0, 1), (0, 1, 1), (1, 1, 1)]
A = np.array([212, 150, 98, 31, 22, 17, 6])
B = np.array([100, 90, 50, 20, 12, 8, 7])
C = np.array([60, 55, 40, 11, 9, 8, 5])


def strata(levels, **options):
    rows = [
        (level, *pattern, count)
        for level, counts in levels.items()
        for pattern, count in zip(PATTERNS, counts, strict=False)
    ]
    return read_strata(pd.DataFrame(rows, columns=["area", *"ABC", "count"]), by="area", **options)


@pytest.mark.parametrize(
    "levels",
    [
        {"a": A, "b": B, "ab": A + B, "c": C},
        {"ac": A + C, "b": B, "a": A, "c": C},
        {"a": A, "b": B, "ab": A + B, "c": C, "Total": A + B + C},
        {"UK": A + B + C, "ab": A + B, "c": C, "a": A, "b": B},
        {"a": A, "b": [*B[:6], "<10"], "ab": A + B, "c": C},
    ],
)
def test_a_subtotal_is_left_out(levels, notes):
    found = strata(levels)
    assert list(found) == ["a", "b", "c"]
    assert "--totals none" in notes(found)["margin_left_out"]
    assert len(strata(levels, totals="none")) == len(levels)


def test_subtotals_of_many_districts_are_left_out():
    random, levels = np.random.default_rng(0), {}
    for region in range(8):
        districts = random.poisson(A, (20, 7))
        levels[f"region {region}"] = districts.sum(axis=0)
        levels |= {f"district {region} {k}": counts for k, counts in enumerate(districts)}
    levels["England"] = sum(levels.values()) // 2
    assert set(strata(levels)) == {level for level in levels if "district" in level}


def test_small_strata_that_add_up_by_chance_are_kept():
    random = np.random.default_rng(0)
    for _ in range(40):
        counts = random.poisson(np.outer([1, 1, 1, 1, 1, 2, 2, 2, 3, 3], [9, 7, 4]))
        assert len(strata(dict(enumerate(counts)), lists="A,B,C")) == 10


def test_a_doubtful_subtotal_is_kept_with_a_caution(notes):
    found = strata({"a": [5, 3, 2], "b": [4, 4, 1], "ab": [9, 7, 3], "c": [20, 11, 1]})
    assert "'ab' adds up 'a', 'b'" in notes(found)["may_be_subtotal"]
    assert len(found) == 4


def test_an_option_says_which_strata_are_totals(notes):
    wards = {"All Saints": A, "Bow": B, "Poplar": C}
    with pytest.raises(InputError, match=r"keep them .*: --totals none"):
        strata(wards)
    assert list(strata(wards, totals="none")) == list(wards)
    with pytest.raises(InputError, match=r"keep them .*: --totals Total"):
        strata(wards | {"Total": A + B + C})
    assert list(strata(wards | {"Total": A + B + C}, totals="Total")) == list(wards)

    sexes = {"f": A, "m": B, "Total": A + B + [2, 1, 0, 0, 0, 0, 0]}
    with pytest.raises(InputError, match=r"leave it out .*: --totals Total"):
        strata(sexes)
    found = strata(sexes, totals="total")
    assert list(found) == ["f", "m"]
    assert "3 people more" in notes(found)["total_differs"]
    with pytest.raises(InputError, match="no stratum 'totl'"):
        strata(sexes, totals="Totl")
