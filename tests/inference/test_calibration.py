"""Each check passes an exact posterior, and flags a shifted, a narrow and a wide one."""

import json

import numpy as np
import pytest
from scipy import stats

from darkfigure import InputError
from darkfigure.inference.calibration import bands
from darkfigure.neural import check_draws

TESTS = ["ranks", "coverage", "recovery", "contraction"]
SD = 0.5**0.5


def study(seed=0, n=1000, shift=0.0, scale=1.0, **options):
    """A standard normal mean seen once with unit noise: the posterior is N(seen / 2, 1 / 2)."""
    rng = np.random.default_rng(seed)
    truth = rng.standard_normal(n)
    seen = truth + rng.standard_normal(n)

    def posterior(seen, draws):
        return seen[:, None] / 2 + SD * (shift + scale * rng.standard_normal((len(seen), draws)))

    if options.get("permutations"):
        options["observed"] = {"mean": posterior(np.array([0.7]), 500)[0]}, [0.7]
    draws = {"mean": posterior(seen, 100)}
    return check_draws({"mean": truth}, draws, summaries=seen[:, None], seed=seed, **options)


def test_an_exact_posterior_passes_every_check():
    calibration = study(permutations=19)
    figures = calibration.quantities["mean"]
    assert calibration.passed
    assert calibration.warnings == ()
    assert calibration.observed["passed"]
    assert calibration.classifier["accuracy"] == pytest.approx(0.5, abs=4 * 0.5 / 1600**0.5)
    assert figures["coverage_80"] == pytest.approx(0.8, abs=4 * 0.4 / 1000**0.5)
    # The prior's variance is estimated from 1,000 draws, to 4.5%.
    assert figures["contraction"] == pytest.approx(0.5, abs=4 * 0.5 * 0.045)
    assert figures["correlation"] == pytest.approx(SD, abs=4 * 0.5 / 1000**0.5)
    json.dumps(calibration.to_dict(), allow_nan=False)


@pytest.mark.parametrize("fault", [{"shift": 1}, {"scale": 0.6}, {"scale": 1.6}], ids=str)
def test_every_check_flags_a_wrong_posterior(fault):
    calibration = study(permutations=19, **fault)
    assert calibration.quantities["mean"]["failed"] == TESTS
    assert not calibration.classifier["passed"]
    assert calibration.observed["p_value"] == 1 / 20
    assert not calibration.observed["passed"]
    assert [notice.code for notice in calibration.warnings][:3] == ["check_failed"] * 3


def test_returning_the_prior_has_uniform_ranks_and_still_fails():
    rng = np.random.default_rng(0)
    truth = rng.standard_normal(1000)
    seen = truth[:, None] + rng.standard_normal((1000, 1))
    prior = {"mean": rng.standard_normal((1000, 100))}
    calibration = check_draws({"mean": truth}, prior, summaries=seen)
    assert calibration.quantities["mean"]["passed"]
    assert not calibration.passed
    assert "little_contraction" in [notice.code for notice in calibration.warnings]


def test_the_classifier_notices_a_wrong_correlation():
    rng = np.random.default_rng(0)
    first, second = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 1000).T
    draws = {name: rng.standard_normal((1000, 50)) for name in "ab"}
    calibration = check_draws({"a": first, "b": second}, draws)
    assert calibration.summary()["passed"].all()
    assert not calibration.classifier["passed"]


def test_ties_are_broken_at_random():
    rng = np.random.default_rng(0)
    truth, draws = rng.poisson(0.5, 2000), rng.poisson(0.5, (2000, 50))
    assert check_draws({"count": truth}, {"count": draws}, classifier=False).passed


def test_the_p_values_of_an_exact_posterior_are_not_too_small():
    runs = [study(seed, n=100, classifier=False).quantities["mean"] for seed in range(200)]
    for test in TESTS:
        small = sum(run[f"{test}_p_value"] < 0.1 for run in runs)
        assert stats.binom.ppf(1e-3, 200, 0.08) <= small <= stats.binom.isf(1e-3, 200, 0.1)


def test_the_band_holds_uniform_ranks_as_often_as_it_says():
    ranks = np.random.default_rng(0).random((4000, 300))
    least, most = bands.band(300, 0.05)
    counts = np.array([bands.counts_below(each) for each in ranks])
    outside = ((counts < least) | (counts > most)).any(axis=1)
    assert outside.mean() == pytest.approx(0.05, abs=4 * (0.05 * 0.95 / 4000) ** 0.5)
    assert [bands.p_value(each) <= 0.05 for each in ranks[:100]] == list(outside[:100])


def test_plots_mark_what_fails():
    calibration = study(n=300, shift=2, permutations=19)
    for kind in TESTS:
        assert calibration.plot(kind).axes[0].get_title("left") == "mean: fails"
    assert len(calibration.plot("classifier").axes) == 2


@pytest.mark.parametrize(
    ("truth", "draws", "message"),
    [
        (np.zeros(30), np.zeros((31, 30)), "shapes"),
        (np.zeros(30), np.zeros(30), "shapes"),
        (np.full(30, np.nan), np.zeros((30, 30)), "not finite"),
    ],
)
def test_bad_draws_are_refused(truth, draws, message):
    with pytest.raises(InputError, match=message):
        check_draws({"x": truth}, {"x": draws})


@pytest.mark.parametrize("observed", [({"y": np.ones(30)}, [0]), ({"x": np.ones(30)}, [0, 1]), 3])
def test_observed_draws_that_do_not_fit_the_simulations_are_refused(observed):
    truth, draws = {"x": np.arange(30)}, {"x": np.ones((30, 30))}
    with pytest.raises(InputError, match="observed must be a pair"):
        check_draws(truth, draws, summaries=np.arange(30), observed=observed)
