"""What `plan` predicts, against a closed form and against people simulated one by one."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

from darkfigure import InputError, NotEstimableError, mse
from darkfigure.cli.app import run
from darkfigure.mse.reliability import planning
from darkfigure.mse.table import all_patterns


def codes(findings):
    return [notice.code for notice in findings.warnings]


@pytest.mark.slow
def test_two_independent_lists_have_the_textbook_precision():
    total, first, second, studies = 20_000, 4000, 3000, 400
    found = mse.plan(total, [first, second], method="petersen", studies=studies)
    planned, _, larger, _ = found.rows
    for row, size in ((planned, first), (larger, 2 * first)):
        spread = math.sqrt((total - size) * (total - second) / (total * size * second))
        assert math.log(row["span"]) == pytest.approx(2 * 1.96 * spread, rel=0.02)
        # The median of n absolute normals has a relative standard error of 1.17 / sqrt(n).
        assert row["miss"] == pytest.approx(0.6745 * spread, rel=4 * 1.17 / math.sqrt(studies))
        assert row["coverage"] == pytest.approx(0.95, abs=4 * math.sqrt(0.95 * 0.05 / studies))
    assert codes(found) == []


def test_it_predicts_studies_of_people_who_differ():
    total, sizes, spread, studies = 4000, [900, 600, 500], 0.8, 200
    rng = np.random.default_rng(1)
    crowd = spread * special.ndtri((np.arange(20_000) + 0.5) / 20_000)
    effects = [
        optimize.brentq(lambda b, n=size: special.expit(b + crowd).mean() - n / total, -9, 9)
        for size in sizes
    ]
    tables = []
    for _ in range(studies):
        on = rng.random((total, 3)) < special.expit(effects + rng.normal(0, spread, (total, 1)))
        tables.append(mse.Table(list("abc"), *np.unique(on[on.any(1)], axis=0, return_counts=True)))
    totals = np.array([each.estimates["total"][:3] for each in mse.estimate_many(tables, "robust")])
    row = mse.plan(total, sizes, heterogeneity=spread, studies=studies).rows[0]
    seen = np.array([table.lower.sum() for table in tables])
    for name, values in {
        "seen": seen,
        "total": totals[:, 0],
        "span": totals[:, 2] / totals[:, 1],
    }.items():
        error_of_difference = 1.25 * values.std() * math.sqrt(2 / studies)
        assert row[name] == pytest.approx(np.median(values), abs=4 * error_of_difference)


@settings(max_examples=40)
@given(
    st.lists(st.integers(1, 9500), min_size=2, max_size=7),
    st.sampled_from([0.01, 0.5, 1, 4, 100]),
    st.sampled_from([0, 1, 3]),
)
def test_the_population_has_the_stated_sizes(sizes, ratio, spread):
    log_odds = np.full((len(sizes),) * 2, math.log(ratio))
    design = planning._Design("", dict(enumerate(sizes)), log_odds)
    chances = planning._pattern_chances(design, 10_000, spread)
    assert 10_000 * chances[1:] @ all_patterns(len(sizes)) == pytest.approx(sizes, rel=1e-5)


def test_dependence_biases_a_method_that_ignores_it_and_the_plan_says_so():
    found = mse.plan(10_000, "a=2000,b=1500", related="b:a=3", method="petersen", studies=40)
    both = optimize.brentq(lambda m: m * (6500 + m) - 3 * (2000 - m) * (1500 - m), 1, 1499)
    # One estimate has a relative standard error of 3%, and the median of 40 has 0.6%.
    assert found.rows[0]["total"] == pytest.approx(2000 * 1500 / both, rel=0.024)
    assert codes(found) == ["plan_misleads"]


def test_lists_that_would_hardly_overlap():
    assert "plan_too_small" in codes(mse.plan(50_000, [150, 120], studies=20))
    with pytest.raises(NotEstimableError, match="No simulated study"):
        mse.plan(10**9, [10**8, 10**8], studies=20)


@pytest.mark.parametrize(
    ("sizes", "more", "message"),
    [
        ("900", {}, "2 to 12 lists"),
        ("900,many", {}, "cannot be read"),
        ("a=9,a=8", {}, "same name twice"),
        ([900, 6000], {}, "list '2' has 6,000"),
        ([900, math.nan], {}, "list '2'"),
        ([900, 600], {"related": {"1:3": 2}}, "not two of the lists"),
        ([900, 600], {"dependence": 0}, "--dependence"),
    ],
)
def test_bad_input(sizes, more, message):
    with pytest.raises(InputError, match=message):
        mse.plan(5000, sizes, **more)


def test_the_command_gives_the_figures_of_the_function(tmp_path, capsys):
    words = ["plan", "--population", "5000", "--sizes", "900,600,400", "--studies", "20"]
    with pytest.raises(SystemExit):
        run([*words, "--json", "--plot", str(tmp_path / "plan.png")])
    found = mse.plan(5000, [900, 600, 400], studies=20)
    assert json.loads(capsys.readouterr().out) == found.to_dict()
    assert "One more list, of 600" in str(found)
    assert (tmp_path / "plan.png").stat().st_size
