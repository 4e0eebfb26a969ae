"""What every classical method does with awkward tables and options."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from darkfigure import mse
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.inference.result import result_text
from darkfigure.mse.table import all_patterns

METHODS = ["independence", "chao", "m0", "mt", "mh", "mth", "search", "stepwise"]
QUICK = {"stepwise": {"bootstrap": 50}}
COUNTS = np.array([120.0, 90, 22, 70, 17, 11, 4])


def table_of(lower, upper=None):
    n_lists = len(lower).bit_length()
    return mse.Table("ABCDEFGH"[:n_lists], all_patterns(n_lists), lower, upper)


def run(table, method, **options):
    return mse.estimate(table, method, **QUICK.get(method, {}) | options)


def populations(result):
    return [result.estimates[name][:3] for name in ("hidden", "total")]


@pytest.mark.parametrize("method", [*METHODS, "petersen"])
def test_no_overlap_is_refused(method):
    table = table_of([30, 40, 0] if method == "petersen" else [30, 40, 0, 50, 0, 0, 0])
    with pytest.raises(NotEstimableError, match="nobody is known to be on more than one list"):
        run(table, method)


@pytest.mark.parametrize("method", [*METHODS, "petersen"])
def test_an_empty_list_changes_nothing_and_is_named(method):
    table = table_of(COUNTS[:3] if method == "petersen" else COUNTS)
    padded = mse.Table(["Z", *table.lists], np.insert(table.patterns, 0, 0, axis=1), table.lower)
    result = run(padded, method)
    assert populations(result) == populations(run(table, method))
    assert "empty_list" in dict(result.warnings)
    assert "Left out because nobody is on it: Z." in result.details["remarks"]


@pytest.mark.parametrize("method", METHODS)
def test_the_order_of_lists_changes_nothing(method):
    king, order = mse.read_table("king"), [2, 0, 3, 1]
    shuffled = mse.Table(
        np.take(king.lists, order), king.patterns[:, order], king.lower, king.upper
    )
    assert populations(run(shuffled, method)) == populations(run(king, method))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bounds", [(9, 13), (1, 400), (8, np.inf), (0, np.inf)])
def test_every_kind_of_interval_cell(method, bounds):
    lower, upper = COUNTS.copy(), COUNTS.copy()
    lower[5], upper[5] = bounds
    result, exact = run(table_of(lower, upper), method), run(table_of(COUNTS), method)
    hidden, total = populations(result)
    assert lower.sum() < total[1] < total[0] < total[2]
    assert hidden[1] < exact.estimates["hidden"].estimate < hidden[2]
    handling = "multiple_imputation" if method == "chao" else "censored_likelihood"
    assert result.details["interval_cells"] == handling
    assert "interval_cells" not in exact.details
    assert "known only as a range" in result_text(result)
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize("method", METHODS)
def test_counts_in_the_millions_recover_the_truth(method):
    sizes = all_patterns(4).sum(axis=1)
    result = run(table_of(np.round(1e9 * 0.2**sizes * 0.8 ** (4 - sizes))), method)
    assert result.estimates["total"].estimate == pytest.approx(1e9, rel=1e-5)


@pytest.mark.parametrize("method", ["independence", "mt", "search", "stepwise"])
def test_two_lists_give_petersens_uncorrected_estimate(method):
    result = run(table_of([40, 30, 6]), method)
    assert result.estimates["hidden"].estimate == pytest.approx(200)
    assert "two_lists" in dict(result.warnings)


def test_chapmans_correction():
    total = mse.estimate(table_of([40, 30, 6]), "petersen").estimates["total"]
    assert total.estimate == pytest.approx(47 * 37 / 7 - 1)
    assert total.sd == pytest.approx(np.sqrt(47 * 37 * 40 * 30 / (7**2 * 8)))


def test_petersen_with_a_suppressed_overlap_spans_both_ends():
    result = mse.estimate(table_of([40, 30, 1], [40, 30, 4]), "petersen")
    hidden = result.estimates["hidden"]
    assert hidden.lower < 1200 / 5 < hidden.estimate < 1200 / 2 < hidden.upper
    assert result.details["interval_cells"] == "censored_likelihood"


def test_the_multinomial_interval_covers_with_suppressed_cells():
    rng, flags, runs = np.random.default_rng(0), all_patterns(3), 120
    chances = np.where(flags, [0.3, 0.2, 0.15], [0.7, 0.8, 0.85]).prod(axis=1)
    covered = 0
    for counts in rng.multinomial(200, [*chances, 1 - chances.sum()], runs)[:, :-1]:
        small = (counts > 0) & (counts < 10)
        table = table_of(np.where(small, 1, counts), np.where(small, 9, counts))
        total = mse.estimate(table, "mt", level=0.8).estimates["total"]
        covered += total.lower < 200 < total.upper
    assert abs(covered / runs - 0.8) < 3.5 * np.sqrt(0.8 * 0.2 / runs)


def test_chaos_form_drops_a_coefficient_at_minus_infinity():
    nobody_once = table_of([0, 0, 22, 0, 17, 11, 4])
    result = mse.estimate(nobody_once, "mh")
    assert result.details["dropped"] == ["eta3"]
    assert populations(result) == populations(mse.estimate(nobody_once, "m0"))


def test_a_total_that_the_likelihood_leaves_open_is_none():
    lower = np.array([120, 90, 22, 70, 17, 11, 40.0])
    result = mse.estimate(table_of(lower, [*lower[:-1], np.inf]), "mth")
    assert result.estimates["total"].estimate is None
    assert "total_undetermined" in dict(result.warnings)


def test_the_search_finds_a_planted_interaction_and_ranks_by_either_criterion():
    flags = all_patterns(4)
    rates = 20_000 * np.exp(flags @ [-1, -1.2, -1.4, -1.6] + flags[:, :3].prod(axis=1))
    for criterion in ("aic", "bic"):
        result = mse.estimate(table_of(np.round(rates)), "search", criterion=criterion)
        assert result.details["model"] == [["A", "B", "C"], ["D"]]
        assert result.estimates["gamma.A:B:C"].estimate == pytest.approx(1, abs=0.01)
        scores = [row[criterion] for row in result.details["ranking"]]
        assert scores == pytest.approx(sorted(scores))
    pairs_only = mse.estimate(table_of(np.round(rates)), "search", max_order=2)
    assert pairs_only.details["models"] == 64
    assert "poor_fit" in dict(pairs_only.warnings)


def test_the_search_says_when_a_better_model_gives_no_estimate():
    result = mse.estimate(table_of([40, 30, 25, 60, 0, 0, 0]), "search")
    assert "better_model_not_estimable" in dict(result.warnings)
    assert result.details["models_not_estimable"] == 4


@pytest.mark.parametrize(
    ("n_lists", "method", "options", "message"),
    [
        (3, "petersen", {}, "takes two lists.*--lists A,B"),
        (2, "mh", {}, "three or more lists"),
        (7, "search", {}, "Choose six lists"),
        (6, "search", {"max_order": 3}, "--max-order 2"),
        (3, "search", {"max_order": 0}, "--max-order must"),
        (3, "search", {"criterion": "dic"}, "--criterion must be aic or bic"),
        (3, "mth", {"heterogeneity": "beta"}, "--heterogeneity must"),
        (3, "independence", {"interval": "bca"}, "--interval must"),
        (3, "stepwise", {"threshold": 5}, "--threshold must"),
        (3, "stepwise", {"threshold": float("nan")}, "--threshold must"),
        (3, "stepwise", {"bootstrap": -1}, "--bootstrap must"),
        (3, "stepwise", {"bootstrap": 0, "interval": "bca"}, "does not go with"),
        (3, "stepwise", {"bootstrap": 100, "interval": "wald"}, "does not go with"),
    ],
)
def test_bad_requests_name_the_remedy(n_lists, method, options, message):
    with pytest.raises(InputError, match=message):
        mse.estimate(table_of(np.full(2**n_lists - 1, 5)), method, **options)


CELLS = st.tuples(
    st.sampled_from([0, 0, 1, 2, 7, 60, 5_000_000]), st.sampled_from([0, 0, 0, 0, 3, 100, np.inf])
)


@pytest.mark.filterwarnings("ignore::darkfigure.errors.CheckFailedWarning")
@settings(max_examples=80)
@given(
    st.sampled_from([3, 7, 15]).flatmap(lambda n: st.lists(CELLS, min_size=n, max_size=n)),
    st.sampled_from(["independence", "m0", "mth", "stepwise"]),
)
def test_any_table_gets_ordered_figures_or_a_reason(cells, method):
    lower, width = np.array(cells).T
    try:
        result = run(table_of(lower, lower + width), method)
    except NotEstimableError:
        return
    except InputError:
        assert (len(cells), method) == (3, "mth")
        return
    for floor, (centre, low, high) in zip((0, lower.sum()), populations(result), strict=True):
        assert all(figure is None or floor <= figure < np.inf for figure in (centre, low, high))
        assert low is None or high is None or low <= high


def test_a_profile_survives_the_rounding_of_huge_counts():
    patterns = [[0, code & 1, code >> 1 & 1, code >> 2] for code in range(1, 8)]
    counts = np.array(
        [205061870669, 110704917408, 13614865696, 171191353224, 18566585767, 4855419936, 629486922]
    )
    huge, smaller = (
        mse.estimate(mse.Table(["L0", "L1", "L2", "L3"], patterns, each), "search").estimates[
            "total"
        ]
        for each in (counts, counts // 100)
    )
    assert huge.lower < huge.estimate < huge.upper
    assert huge.estimate == pytest.approx(100 * smaller.estimate, rel=1e-6)
