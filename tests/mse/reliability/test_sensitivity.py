import itertools
import math

import pytest
from tables import codes, independent_table, table_of

from darkfigure import InputError, mse

CELLS = {"A": 50, "B": 40, "C": 30, "AB": 9, "AC": 7, "BC": 5, "ABC": 2}


def totals(findings):
    return {row["setting"]: row["total"] for row in findings.rows}


def test_leaving_out_and_merging_give_the_two_list_closed_forms():
    found = totals(mse.sensitivity(table_of(3, CELLS), "mle", analyses="omit,merge"))
    assert len(found) == 7
    assert found["without C"] == pytest.approx(68 * 56 / 11)
    assert found["A with B"] == pytest.approx(113 * 44 / 14)


def test_named_pairs_follow_their_lists():
    table = independent_table(0, [0.3, 0.2, 0.25, 0.3], 900)
    found = totals(mse.sensitivity(table, "mle", analyses="merge", pairs="A:B,A:C"))
    merged = mse.read_table(table, merge={"X": ["A", "B"]})
    assert found["A with B"] == pytest.approx(
        mse.estimate(merged, "mle", pairs="X:C").estimates["total"].estimate
    )


def test_interval_cells_at_their_bounds_bracket_the_estimate():
    table = table_of(3, CELLS | {"BC": (1, 4), "ABC": (1, 4)})
    found = totals(mse.sensitivity(table, "mle", analyses="bounds"))
    expected = [
        136 + pair + triple + 60_000 * triple / (63 * pair) for pair in (1, 4) for triple in (1, 4)
    ]
    baseline = found.pop("as given")
    assert sorted(found.values()) == pytest.approx(sorted(expected))
    assert min(expected) < baseline < max(expected)
    assert len(mse.sensitivity(table_of(3, CELLS), "mle", analyses="bounds").rows) == 1


def test_each_sweep_gives_what_the_option_gives():
    uk = mse.read_table("uk")
    findings = mse.sensitivity(uk, "nbe", analyses="threshold,kappa,beta,scale", bootstrap=0)
    found = totals(findings)
    assert not any(row["error"] for row in findings.rows)
    assert found["--threshold 0"] == pytest.approx(13_444, abs=1)
    assert found["--threshold 0.02"] == pytest.approx(11_313, abs=1)
    assert found["--kappa 0.5"] == found["--beta 0.5"] == pytest.approx(22_990, rel=1e-4)
    assert (
        found["--interaction-sd 1"]
        == mse.estimate(uk, "nbe", interaction_sd=1).estimates["total"].estimate
    )
    assert len(findings.plot().axes) == 4


def test_the_true_interaction_recovers_the_truth():
    """These counts come from a population whose hidden cell is 600, where the fit says 381."""
    gamma = mse.bias([600, 50, 40, 9, 30, 7, 5, 2]).overview["gamma"]
    findings = mse.sensitivity(
        table_of(3, CELLS), "mle", analyses="full-way", conclusion="total > 743"
    )
    assert findings.overview["conclusion"]["estimate"]["holds"] is False
    assert findings.overview["conclusion"]["estimate"]["gamma"] == pytest.approx(gamma)
    assert totals(findings)["gamma = -0.5"] == pytest.approx(143 + 8000 / 21 * math.exp(0.5))


def test_a_conclusion_about_a_posterior():
    king = mse.read_table("king")
    hidden = mse.estimate(king).estimates["hidden"]
    points = mse.sensitivity(king, analyses="full-way", conclusion="hidden<10,000").overview[
        "conclusion"
    ]
    assert points["interval"]["holds"]
    assert points["interval"]["hidden_factor"] == pytest.approx(10_000 / hidden.upper)
    certain = mse.sensitivity(king, analyses="full-way", conclusion="total > 800").overview[
        "conclusion"
    ]
    assert certain["estimate"] == {"holds": True, "gamma": None, "hidden_factor": None}


def test_a_fit_that_fails_is_shown_and_strata_work():
    sparse = table_of(3, {"A": 50, "B": 40, "C": 30, "AB": 9, "AC": 7})
    strata = mse.Strata(["area"], {("one",): sparse, ("two",): sparse})
    findings = mse.sensitivity(strata, "independence", analyses="omit")
    assert totals(findings)["without C"] == pytest.approx(2 * 66 * 49 / 9)
    assert "more than one list" in findings.rows[1]["error"]
    assert "fits_failed" in codes(findings)


@pytest.mark.parametrize("options", [{"analyses": "size"}, {"conclusion": "big"}, {"prior": "x"}])
def test_bad_options(options):
    with pytest.raises(InputError, match=f"--{next(iter(options))}"):
        mse.sensitivity(mse.read_table("king"), **options)


def test_the_mixed_bounds_are_the_extremes_of_every_choice():
    king = mse.read_table("king")
    rows = mse.sensitivity(king, "mle", analyses="bounds").rows[1:]
    hidden = []
    for choice in itertools.product([1, 4], repeat=6):
        counts = king.lower.copy()
        counts[king.lower < king.upper] = choice
        result = mse.estimate(mse.Table(king.lists, king.patterns, counts), "mle")
        hidden.append(result.estimates["hidden"].estimate)
    found = [row["hidden"] for row in rows]
    assert (min(found), max(found)) == pytest.approx((min(hidden), max(hidden)))
