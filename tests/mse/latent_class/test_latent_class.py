import numpy as np
import pytest
from scipy.special import betaln, gammaln, softmax

from darkfigure import mse
from darkfigure.errors import CheckFailedWarning, InputError
from darkfigure.mse.latent_class import sampler
from darkfigure.mse.table import all_patterns


def estimate(table, **options):
    return mse.estimate(table, "latent-class", **{"draws": 400, **options})


def codes(result):
    return [notice.code for notice in result.warnings]


def assert_quantiles(result, expected, other_ess=np.inf):
    """The shares of draws below the median and limits are right to four standard errors."""
    for level, value in zip((0.5, 0.025, 0.975), expected, strict=True):
        error = np.sqrt(level * (1 - level) * (1 / result.checks["ess"] + 1 / other_ess))
        assert np.mean(result.draws["total"] <= value) == pytest.approx(level, abs=4 * error)


@pytest.mark.parametrize("scale", [1, 100_000])
def test_one_class_has_the_closed_form(scale):
    table = mse.Table("AB", all_patterns(2), scale * np.array([60, 45, 8]))
    seen, sizes = table.seen[0], table.lower @ table.patterns
    total = np.arange(seen, 20 * seen, max(scale // 200, 1))
    density = gammaln(total) - gammaln(total - seen + 1)
    density += sum(betaln(size + 1, total - size + 1) for size in sizes)
    expected = total[np.searchsorted(softmax(density).cumsum(), [0.5, 0.025, 0.975])]
    result = estimate(table, classes=1, draws=2000)
    assert_quantiles(result, expected)
    assert codes(result) == ["two_lists"]


def test_kosovo_agrees_with_lcmcr(shared_lists):
    # LCMCR 0.4.14 with K = 10: eight chains of 100,000 sweeps, with 1,564 effective draws.
    result = estimate(mse.read_table(shared_lists / "kosovo.csv"), classes=10)
    assert result.checks["passed"] is True
    assert_quantiles(result, (10444, 9003, 14083), other_ess=1564)


def test_uk_converges_from_dispersed_starts():
    table, rng = mse.read_table("uk"), np.random.default_rng(0)
    starts = [state[:, -3].sum() for state in sampler.LatentChains(rng, table, 10).states]
    result = mse.estimate(table, "latent-class")
    assert min(starts) < result.estimates["total"].lower
    assert max(starts) > result.estimates["total"].upper
    assert result.checks["r_hat"] < 1.05
    assert result.checks["ess"] >= result.settings["draws"]
    assert result.chains == 32


def test_the_chains_cross_between_the_dutch_modes(shared_lists):
    table = mse.read_table(shared_lists / "netherlands.csv")
    shares = []
    for seed in range(2):
        result = estimate(table, seed=seed)
        low = result.draws["total"].reshape(result.chains, -1) < 70_000
        assert result.checks["r_hat"] < 1.05
        assert (low.any(axis=1) & ~low.all(axis=1)).all()
        # LCMCR rejects every total above 21 times the number seen.
        assert result.estimates["total"].upper > 21 * table.seen[0]
        shares.append((low.mean(), low.var() / result.checks["ess"]))
    (first, second), variances = np.transpose(shares)
    assert first == pytest.approx(second, abs=4 * np.sqrt(variances.sum()))


@pytest.mark.slow
def test_the_chains_cross_between_five_and_six_classes_on_eleven_lists(shared_data):
    strata = mse.read_strata(
        shared_data / "more-lists/philippines_caloocan.csv", by=["perpetrator"]
    )
    result = estimate(strata["unidentified"])
    five, six = result.details["occupied_classes"][4:6]
    assert result.checks["passed"] is True
    assert 0 < five < six


def test_chains_that_stay_in_their_modes_fail_the_check(monkeypatch):
    for name in ("_MOVES", "_JUMPS", "_REGROUPINGS", "_SWEEPS_A_DRAW"):
        monkeypatch.setattr(sampler, name, 0)
    with pytest.warns(CheckFailedWarning, match="has not converged"):
        result = estimate(mse.read_table("uk"))
    assert result.checks["r_hat"] > 1.05
    assert codes(result)[0] == "check_failed"


def test_thirty_lists_recover_a_population_with_two_classes():
    rng = np.random.default_rng(0)
    chances = np.repeat([[0.02], [0.2]], [1200, 200], axis=0) * rng.uniform(0.5, 1.5, 30)
    people = rng.random(chances.shape) < chances
    people = people[people.any(axis=1)]
    result = estimate(mse.Table(list(map(str, range(30))), people, np.ones(len(people))))
    total = result.estimates["total"]
    assert result.checks["passed"] is True
    assert abs(total.estimate - 1400) < 4 * total.sd < 400
    assert np.argmax(result.details["occupied_classes"]) + 1 == 2


@pytest.mark.parametrize("bounds", [(0, np.inf), (300, np.inf), (398, 402)])
def test_an_interval_cell_is_inferred(bounds):
    lower, upper = np.array([[400.0, 400, 100, 400, 100, 100, 25]] * 2)
    lower[0], upper[0] = bounds
    result = estimate(mse.Table("ABC", all_patterns(3), lower, upper))
    cell = result.draws["total"] - result.draws["hidden"] - lower[1:].sum()
    assert result.details["interval_cells"] == "censored likelihood"
    assert bounds[0] <= cell.min() <= np.quantile(cell, 0.1) < 400 < np.quantile(cell, 0.9)
    assert cell.max() <= bounds[1]


def test_only_the_seed_changes_the_answer():
    table = mse.Table("ABCD", np.eye(4)[:3], [30, 40, 50])
    turned = mse.Table("DCBA", table.patterns[:, ::-1], table.lower)
    result = estimate(table)
    assert codes(result) == ["empty_list", "no_overlap"]
    assert result.estimates == estimate(turned).estimates != estimate(table, seed=1).estimates


def test_a_limit_on_the_classes_that_binds_is_reported():
    assert "class_limit" in codes(estimate(mse.read_table("king"), classes=2))
    with pytest.raises(InputError, match="--classes"):
        estimate(mse.read_table("king"), classes=0)
