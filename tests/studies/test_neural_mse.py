import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from darkfigure import studies
from darkfigure.mse.loglinear.networks import find_network
from darkfigure.studies.neural_mse import figures, scoring
from darkfigure.studies.neural_mse.fitting import (
    COVERAGES,
    Batch,
    by_generic_nuts,
    by_method,
    by_plain_network,
)


@pytest.fixture
def quick_compiling():
    """These runs are so short that optimising their code would take most of the time."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


def test_a_test_table_does_not_depend_on_its_batch_or_its_censoring():
    whole, part = Batch(0, 0, 9, 5, (0, 0)).simulate(), Batch(0, 4, 9, 5, (0, 10)).simulate()
    assert np.array_equal(whole.coefficients[4:], part.coefficients)
    counts = whole.problems.lower[4:]
    assert np.array_equal(part.problems.upper, np.maximum(counts, 10))
    assert np.array_equal(part.problems.lower, counts * (counts > 10))


def test_the_paths_around_mse_estimate_agree_with_the_exact_posterior(quick_compiling):
    batch = next(
        each
        for each in (Batch(0, start, start + 1, 3, (0, 0)) for start in range(1000))
        if 5 < each.simulate().problems.lower.min() < each.simulate().problems.lower.max() < 500
    )
    network, ends = find_network(None, 3).network, ["estimate", "lower", "upper"]
    (exact,), (generic,) = by_method("exact", 4000, batch), by_generic_nuts(300, 1000, batch)
    others = [by_plain_network(network, head, 4000, batch)[0] for head in ("nbe", "npe")]
    expected, *found = np.log(pd.DataFrame([exact, generic, *others])[ends]).to_numpy()
    # With 400 effective draws, a 2.5% point has an error of 0.13 sd.
    assert np.abs(found - expected).max() < 3 * 0.13 * (expected[2] - expected[1]) / 3.92
    assert 1 <= generic["r_hat"] < 1.05


def answers_of(method, *, shift=0.0, spread=1.0):
    """Answer 20,000 tables whose exact posterior of the intercept is normal with sd 0.3."""
    rng = np.random.default_rng(0)
    centre = rng.uniform(2, 9, 20_000)
    score = rng.standard_normal(len(centre))
    needed = 2 * stats.norm.cdf(np.abs(score - shift) / spread) - 1
    largest = np.where(np.arange(len(centre)) % 10, 100, 1e20)
    frame = pd.DataFrame(
        {
            "method": method,
            "table": np.arange(len(centre)),
            "seen": largest,
            "largest": largest,
            "truth": np.exp(centre + 0.3 * score),
            "estimate": np.exp(centre + 0.3 * shift),
            "least_covering": np.array([*COVERAGES, 1])[np.searchsorted(COVERAGES, needed)],
            "seconds": 1.0,
            "passed": None,
            "r_hat": np.where(largest > 100, 2.0, 1.0),
        }
    )
    return frame if method == scoring.GENERIC else frame[largest == 100]


@pytest.mark.parametrize(
    ("flaw", "met"),
    [
        ({}, [True, True]),
        ({"spread": 0.8}, [True, False]),
        ({"spread": 1.2}, [True, False]),
        ({"shift": 0.6}, [False, False]),
    ],
)
def test_the_targets_pass_the_exact_posterior_and_flag_wrong_ones(flaw, met):
    answers = pd.concat([answers_of("exact"), answers_of("anchored NPE", **flaw)])
    assert [each.met for each in scoring.targets(scoring.accuracy(answers))] == met


def test_scores_against_closed_forms():
    answers = pd.concat([answers_of(scoring.GENERIC), answers_of("exact")], ignore_index=True)
    scores = scoring.accuracy(answers).set_index(["set", "method"])
    assert scores.loc["all", "tables"].to_dict() == {scoring.GENERIC: 20_000}
    row = scores.loc["usable", "exact"]
    mape = np.exp(0.3**2 / 2) * (2 * stats.norm.cdf(0.3) - 1)
    assert row["mape"] == pytest.approx(mape, abs=4 * row["mape_error"])
    curve = scoring.calibration(answers)
    assert ((curve["coverage"] - curve["level"]).abs() < 4 * curve["coverage_error"]).all()
    assert scoring.convergence(answers)["converged"].tolist() == [18_000, 0]
    assert len(figures.convergence(answers[:50]).axes) == 2


def test_the_tiny_study_and_its_rerun(tmp_path, quick_compiling):
    manifest = studies.reproduce("neural-mse", tmp_path, size="tiny")
    found = {(each["source"], each["quantity"]): each["ours"] for each in manifest["comparisons"]}
    # The exact medians are from 400,000 importance draws. Their logs have sds of 0.40
    # and 0.46, so 4,000 draws give errors below 1%.
    assert found["Table 2, uk", "exact: estimate"] == pytest.approx(7705, rel=0.04)
    assert found["Table 3, king", "exact: estimate"] == pytest.approx(1866, rel=0.04)
    assert found["Table 2, uk", "mle: estimate"] == pytest.approx(8489, abs=0.5)
    scores = pd.read_csv(tmp_path / "table-1.csv").query("set == 'usable'").set_index("method")
    assert scores["tables"].nunique() == 1
    assert scores["from_exact"]["anchored NBE"] < 0.1 < scores["from_exact"]["plain NBE"]

    def forbid_training(stage, done, total):
        assert total == 0 or stage != "Training networks"
        if stage == "Testing exact":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        studies.reproduce("neural-mse", tmp_path, size="tiny", progress=forbid_training)
