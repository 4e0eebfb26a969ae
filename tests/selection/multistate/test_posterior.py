"""The neural methods, with a small stored network for cohorts like `cohort_frame`."""

from dataclasses import replace
from pathlib import Path

import pytest
from cohorts import cohort_frame

from darkfigure import neural
from darkfigure.errors import CheckFailedWarning, InputError, NotEstimableError
from darkfigure.selection import illness_death

STORED = Path(__file__).parents[2] / "stored" / "illness-death-1.npz"
FRAME = cohort_frame(seed=1)
TIMES = ["entry_age", "last_healthy_age", "diagnosis_age", "exit_age"]


def fit(frame=FRAME, method="neural", **options):
    return illness_death(
        frame, method, **{"covariates": "smoker,weight", "network": STORED} | options
    )


def test_another_sample_of_the_design_agrees_with_the_likelihood():
    result, exact = fit(), fit(method="weibull", network=None)
    assert result.checks["passed"]
    assert result.checks["likelihood_gap"] < 1
    assert list(result.estimates) == list(exact.estimates)
    for name, wanted in exact.estimates.items():
        assert result.estimates[name].estimate == pytest.approx(wanted.estimate, abs=wanted.sd)
    for name, curve in exact.details["cumulative_hazards"].items():
        own = result.details["cumulative_hazards"][name]
        assert curve["lower"][40] < own["estimate"][40] < curve["upper"][40]
    assert fit(FRAME[::-1]).estimates == result.estimates


@pytest.mark.parametrize(("weight", "change"), [("target.mean", 3), ("target.sd", 3)])
def test_the_likelihood_catches_a_shifted_or_wide_network(weight, change):
    network = neural.Network.load(STORED)
    wrong = replace(network, weights={**network.weights, weight: network.weights[weight] + change})
    with pytest.warns(CheckFailedWarning, match="disagrees with the exact likelihood"):
        assert fit(network=wrong).checks["passed"] is False


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (FRAME[:200], {}, "people"),
        (FRAME, {"covariates": "smoker"}, "covariates"),
        (FRAME, {"clock": "reset"}, "clock"),
        (FRAME, {"time_scale": "study"}, "mean entry"),
        (FRAME, {"visits": [1, 2]}, "visits"),
        (FRAME, {"method": "neural-uncensored"}, "the method"),
        (FRAME.assign(weight=FRAME.weight * 2.2), {}, "sd of weight"),
        (FRAME.assign(**{name: 12 * FRAME[name] for name in TIMES}), {}, "follow-up"),
        (FRAME, {"network": STORED.with_name("network-2-mixture.npz")}, "the model"),
    ],
)
def test_a_network_refuses_another_design(frame, options, message):
    with pytest.raises(InputError, match=f"another design.*{message}"):
        fit(frame, **options)


def test_training_options_are_not_dropped_in_silence():
    assert "option_ignored" in {each.code for each in fit(epochs=99).warnings}


def test_a_cohort_without_visits_is_refused_before_training():
    with pytest.raises(NotEstimableError, match="seen healthy after entry"):
        fit(FRAME.assign(last_healthy_age=FRAME.entry_age), network=None)
