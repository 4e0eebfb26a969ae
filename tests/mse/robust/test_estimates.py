"""What ``robust`` promises of every table, with the shipped network."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from darkfigure import CheckFailedWarning, NotEstimableError, mse
from darkfigure.inference.result import Failure, Result
from darkfigure.mse.robust.features import Cells, describe
from darkfigure.mse.table import all_patterns
from darkfigure.neural.archive import shipped_files

pytestmark = pytest.mark.filterwarnings("ignore::darkfigure.CheckFailedWarning")


def table_of(patterns, lower, upper=None):
    return mse.Table([f"L{k}" for k in range(np.shape(patterns)[1])], patterns, lower, upper)


def people(seed, n_lists, population=1500, ease=0.7):
    """Simulate people one by one, with none of the code that made the training tables."""
    rng = np.random.default_rng(seed)
    odds = np.exp(rng.normal(-np.log(n_lists), 0.5, n_lists) + rng.normal(0, ease, (population, 1)))
    flags = rng.random(odds.shape) < odds / (1 + odds)
    return table_of(flags[flags.any(axis=1)], np.ones(flags.any(axis=1).sum()))


def blurred(table, how):
    lower, upper = table.lower.copy(), table.upper.copy()
    if how == "suppressed":
        lower[upper <= 4], upper[upper <= 4] = 1, 4
    elif how == "rounded":
        lower, upper = np.maximum(5 * np.rint(lower / 5) - 2, 1), 5 * np.rint(upper / 5) + 2
    elif how == "missing":
        lower[0], upper[0] = 0, np.inf
    return table_of(table.patterns, lower, upper)


def codes(result):
    return [notice.code for notice in result.warnings]


BLURS = st.sampled_from(["exact", "suppressed", "rounded", "missing"])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 40), BLURS, st.sampled_from([1, 5000]))
def test_the_order_of_the_lists_changes_no_draw(seed, n_lists, how, times):
    table = people(seed, n_lists)
    table = blurred(table_of(table.patterns, table.lower * times), how)
    order = np.random.default_rng(seed).permutation(n_lists)
    first = mse.estimate(table, "robust")
    second = mse.estimate(table_of(table.patterns[:, order], table.lower, table.upper), "robust")
    assert first.checks == second.checks
    assert all(np.array_equal(first.draws[name], second.draws[name]) for name in first.draws)

    seen = first.draws["total"] - first.draws["hidden"]
    assert table.seen[0] <= seen.min() <= seen.max() <= table.seen[1]
    assert (seen.std() > 0) == (table.seen[0] < table.seen[1])
    assert (first.draws["hidden"] >= 0).all()
    assert (first.draws["total"] % 1 == 0).all()


def test_a_batch_gives_what_each_table_gives_alone():
    tables = [blurred(people(k, 3 + k % 2), how) for k in range(3) for how in ("exact", "missing")]
    tables.append(table_of([[1, 0, 0], [1, 1, 0]], [3, 2]))
    *results, refused = mse.estimate_many(tables, "robust", keep_going=True)
    assert isinstance(refused, Failure)
    for table, result in zip(tables, results, strict=False):
        assert result.to_dict() == mse.estimate(table, "robust").to_dict()


def test_an_empty_list_changes_nothing_and_is_named():
    table = people(0, 4)
    wider = mse.estimate(table_of(np.insert(table.patterns, 2, 0, axis=1), table.lower), "robust")
    assert wider.estimates == mse.estimate(table, "robust").estimates
    assert "empty_list" in codes(wider)


@pytest.mark.parametrize(
    ("name", "figures"), [("uk", [19_047, 10_592, 45_992]), ("king", [3248, 1593, 10_110])]
)
def test_the_features_are_still_those_that_the_network_was_trained_on(name, figures):
    # The file's own probe starts from features, so it cannot notice a change in them.
    total = mse.estimate(mse.read_table(name), "robust").estimates["total"]
    assert list(total[:3]) == pytest.approx(figures, rel=1e-3)


def test_another_seed_hardly_moves_the_interval():
    uk = mse.read_table("uk")
    figures = [mse.estimate(uk, "robust", seed=seed).estimates["total"][:3] for seed in range(5)]
    assert len(set(figures)) == 5
    assert np.log(figures).std(axis=0).max() < 0.02


@pytest.mark.parametrize("n_lists", [2, 3, 5, 10, 25, 40])
@pytest.mark.parametrize("how", ["exact", "suppressed", "rounded", "missing"])
def test_it_finds_the_total_of_another_simulator_with_no_false_alarm(n_lists, how):
    tables = [blurred(people(seed, n_lists), how) for seed in range(8)]
    results = mse.estimate_many(tables, "robust")
    median, lower, upper = np.array([each.estimates["total"][:3] for each in results]).T
    # Three misses in eight have a chance of 0.6% at a coverage of 95%.
    assert np.sum((lower > 1500) | (upper < 1500)) <= 2
    # Two lists with a missing cell say nothing of the total, so only the interval need hold.
    assert abs(np.median(np.log(median / 1500))) < 0.3 or (n_lists, how) == (2, "missing")
    assert all(each.checks["passed"] for each in results)


def test_the_features_hold_the_classical_estimate():
    # These counts are exactly independent, with 1,000,000 people and chances of 0.2, 0.3 and 0.5.
    patterns = all_patterns(3)
    counts = 1e6 * np.where(patterns, [0.2, 0.3, 0.5], [0.8, 0.7, 0.5]).prod(axis=1)
    (described,) = describe([Cells(3, np.arange(1, 8), counts, counts)])
    assert described.hidden == pytest.approx(280_000, rel=1e-3)


def test_with_no_overlap_only_the_prior_speaks():
    result = mse.estimate(table_of(np.eye(3), [200, 150, 90]), "robust")
    assert "no_overlap" in codes(result)
    assert result.estimates["hidden"].upper > 10 * result.estimates["hidden"].lower


ON_THREE = all_patterns(6)[all_patterns(6).sum(axis=1) == 3]


@pytest.mark.parametrize(
    "table",
    [
        table_of(ON_THREE, np.full(len(ON_THREE), 5000)),
        table_of(all_patterns(5), np.where(all_patterns(5).sum(axis=1) % 2, 3, 40_000)),
    ],
    ids=["everybody on exactly three lists", "only even numbers of lists"],
)
def test_a_table_that_no_world_gives_fails_the_check(table):
    with pytest.warns(CheckFailedWarning, match="unlike the simulations"):
        result = mse.estimate(table, "robust")
    assert result.checks["passed"] is False


@pytest.mark.parametrize(
    ("lower", "upper", "reason"),
    [
        ([4, 3, 2], None, "has fewer"),
        ([9e6, 1e6, 1], None, "has more"),
        ([0, 0, 0], [9, 9, 9], "may be zero"),
        ([50, 0, 0], None, "Only one list"),
        ([5, 5, 5], [np.inf] * 3, "No count has an upper bound"),
    ],
)
def test_outside_its_range_it_says_so(lower, upper, reason):
    with pytest.raises(NotEstimableError, match=reason):
        mse.estimate(table_of(all_patterns(2), lower, upper), "robust")


@pytest.mark.parametrize("counts", [[4, 4, 2], [4e6, 4e6, 2e6]])
def test_both_ends_of_the_range_are_inside_it(counts):
    assert mse.estimate(table_of(all_patterns(2), counts), "robust").checks["passed"]


def test_splitting_a_population_into_strata_does_not_average_the_doubt_away():
    parts = {(f"part {seed}",): people(seed, 3, ease=0.0) for seed in range(40)}
    result = mse.estimate(mse.Strata(["part"], parts), "robust")
    widths = [np.log(each.estimates["total"][1:3]) @ [-1, 1] for each in result.strata.values()]
    total = result.estimates["total"]
    # Independent pairing would leave a quarter of the width, and miss the truth.
    assert 0.7 < np.log(total.upper / total.lower) / np.mean(widths) < 1
    assert total.lower < 40 * 1500 < total.upper


def test_the_analyses_and_the_stored_result_work(tmp_path):
    table = mse.read_table("uk")
    result = mse.estimate(table, "robust")
    result.save(tmp_path / "result.json")
    assert Result.load(tmp_path / "result.json").to_dict() == result.to_dict()
    compared = mse.compare(table, ["robust", "nbe"], network="lists-5").results["robust"]
    assert (compared.estimates, codes(compared)) == (result.estimates, ["option_ignored"])
    assert mse.consistency(table, "robust").to_dict()["summary"]["robust"]["tables"] == 4
    assert mse.trajectory(table, "robust", orderings=2, points=4).rows
    assert result.plot().axes


def test_a_trajectory_takes_many_lists_with_suppressed_counts():
    table = blurred(people(0, 20), "suppressed")
    rows = mse.trajectory(table, "robust", orderings=2, points=4).rows
    whole = [row["seen"] for row in rows if row["share"] == 1]
    assert len(whole) == 2
    assert whole == pytest.approx([people(0, 20).seen[0]] * 2, rel=0.1)


def test_it_is_small_and_runs_on_numpy_and_scipy_alone():
    assert shipped_files()["robust"].stat().st_size < 5e6
    script = (
        "import sys; sys.modules.update(jax=None, numba=None, pandas=None, matplotlib=None)\n"
        "from darkfigure import mse\n"
        "assert mse.estimate(mse.read_table('king'), 'robust').checks['passed']"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
