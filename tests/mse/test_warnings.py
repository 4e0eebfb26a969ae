"""Each warning appears where it should, and not on a table that deserves none."""

from dataclasses import replace

import numpy as np
import pytest
from tables import codes, independent_table, table_of

from darkfigure import CheckFailedWarning, mse
from darkfigure.mse.loglinear.networks import find_network

BAYESIAN = ["auto", "exact", "npe", "nbe"]
HEALTHY = independent_table(0, [0.3, 0.4, 0.25, 0.35], 5000)


@pytest.mark.parametrize("method", [*BAYESIAN, "mle"])
def test_a_healthy_table_has_none(method):
    assert codes(mse.estimate(HEALTHY, method)) == set()


@pytest.mark.parametrize("method", BAYESIAN)
def test_no_overlap(method):
    found = codes(mse.estimate(table_of(3, {"A": 30, "B": 40, "C": 50}), method))
    assert "no_overlap" in found
    assert "pair_never_overlaps" not in found


@pytest.mark.parametrize("method", BAYESIAN)
def test_the_uk_table(method):
    warnings = dict(mse.estimate(mse.read_table("uk"), method).warnings)
    assert set(warnings) == {"pair_never_overlaps", "prior_sensitive"}
    assert "LA and GP" in warnings["pair_never_overlaps"]
    # The reference medians differ by 38%.
    percent = int(warnings["prior_sensitive"].split("about ")[1].split("% higher")[0])
    assert percent == pytest.approx(38, abs=8)


@pytest.mark.parametrize("method", BAYESIAN)
def test_mass_against_a_bound(method):
    table = independent_table(0, [0.05, 0.04, 0.06, 0.05], 60_000)
    capped = mse.estimate(table, method, prior="paper")
    assert "above 22,026" in dict(capped.warnings)["prior_bound"]
    assert capped.estimates["intercept"].upper <= 10
    assert "prior_bound" not in codes(mse.estimate(table, method))


@pytest.mark.parametrize("method", [*BAYESIAN, "mle"])
def test_poor_fit(method):
    counts = HEALTHY.lower * np.where(HEALTHY.patterns[:, :3].all(axis=1), 3, 1)
    assert "poor_fit" in codes(
        mse.estimate(mse.Table(HEALTHY.lists, HEALTHY.patterns, counts), method)
    )


@pytest.mark.parametrize("method", ["auto", "exact", "mle"])
def test_two_lists_are_fitted_as_independent(method):
    result = mse.estimate(table_of(2, {"A": 3000, "B": 2000, "AB": 1000}), method)
    assert "two_lists" in codes(result)
    assert "gamma.A:B" not in result.estimates
    assert result.estimates["hidden"].estimate == pytest.approx(3000 * 2000 / 1000, rel=0.005)


def test_an_empty_list():
    table = table_of(4, {"A": 50, "B": 40, "C": 30, "AB": 9, "AC": 7, "BC": 5, "ABC": 2})
    assert "on D." in dict(mse.estimate(table).warnings)["empty_list"]


@pytest.mark.parametrize("method", ["npe", "nbe"])
@pytest.mark.parametrize(
    ("table", "options", "reason"),
    [
        (independent_table(0, [0.3] * 4, 10**9), {}, "10,000,000 people"),
        (HEALTHY, {"interaction_sd": 9}, "0.25 to 4"),
    ],
)
def test_outside_the_networks_range(method, table, options, reason):
    with pytest.warns(CheckFailedWarning):
        result = mse.estimate(table, method, **options)
    assert result.checks["passed"] is False
    assert reason in dict(result.warnings)["outside_network_range"]
    checked = mse.estimate(table, **options)
    assert checked.computed_by == "exact"
    assert reason in dict(checked.warnings)["used_exact"]


@pytest.mark.parametrize(("output", "change"), [(0, 8.0), (1, -4.0)])
def test_a_wrong_network_cannot_give_a_wrong_answer(output, change):
    """The network's intercept is shifted by two standard deviations, or made too narrow."""
    network = find_network(None, 4).network
    bias = network.weights["flow.bends.b"].copy()
    bias.reshape(2, 4, -1)[0, output, 0] += change * (1 + output)
    wrong = replace(network, weights={**network.weights, "flow.bends.b": bias})
    king = mse.read_table("king")
    with pytest.warns(CheckFailedWarning):
        assert "check_failed" in codes(mse.estimate(king, "npe", network=wrong))
    result = mse.estimate(king, network=wrong)
    assert "failed their check" in dict(result.warnings)["used_exact"]
    assert result.estimates["intercept"].estimate == pytest.approx(7.5311, abs=0.08 * 0.458)


def test_an_option_that_the_method_does_not_use():
    assert "--prior" in dict(mse.estimate(HEALTHY, "mle", prior="paper").warnings)["option_ignored"]


@pytest.mark.parametrize("method", ["auto", "nbe", "mle"])
def test_an_interval_too_wide_to_use(method):
    cells = {"A": 500, "B": 400, "C": 300, "AB": 1, "AC": 1, "BC": 1, "ABC": 1}
    assert "wide_interval" in codes(mse.estimate(table_of(3, cells), method))


def test_an_estimate_that_is_only_the_bound():
    result = mse.estimate(independent_table(0, [0.02] * 4, 10**6), prior="paper")
    assert "the estimate itself comes from the prior" in dict(result.warnings)["prior_bound"]


def test_an_empty_list_that_leaves_two_is_explained_once():
    rows = [["A", "B", "C", "count"], [1, 0, 0, 212], [0, 1, 0, 150], [1, 1, 0, 31]]
    warnings = mse.estimate(mse.read_table(rows, lists=["A", "B", "C"])).warnings
    (message,) = (message for code, message in warnings if code == "empty_list")
    assert "--pairs none" in message
