import dataclasses

import numpy as np
import pytest
from arviz_stats.base import array_stats

from darkfigure import InputError, Result, mse
from darkfigure.inference.result import summarise_draws


@pytest.fixture(scope="module")
def king():
    return mse.estimate(mse.read_table("king"))


def test_the_summary_describes_the_draws(king):
    row, draws = king.summary().loc["hidden"], king.draws["hidden"]
    assert list(row.index) == ["estimate", "lower", "upper", "mean", "sd"]
    assert (draws < row["lower"]).mean() <= 0.025 <= (draws <= row["lower"]).mean()
    assert (draws < row["upper"]).mean() <= 0.975 <= (draws <= row["upper"]).mean()
    assert row["mean"] == pytest.approx(draws.mean())


def test_a_result_cannot_be_changed(king):
    with pytest.raises(dataclasses.FrozenInstanceError):
        king.seed = 1
    with pytest.raises(TypeError):
        king.estimates["hidden"] = None
    with pytest.raises(ValueError, match="read-only"):
        king.draws["hidden"][0] = 0


def test_arviz_reads_the_export(king):
    tree = king.to_datatree()
    assert tree["posterior"]["hidden"].dims == ("chain", "draw")
    assert tree["observed_data"]["upper"].sum() == 870
    assert array_stats.ess(tree["posterior"]["hidden"].to_numpy()) > 4000
    with pytest.raises(InputError, match="no draws"):
        mse.estimate(mse.read_table("king"), "mle").to_datatree()


@pytest.mark.parametrize("method", ["auto", "nbe", "mle"])
def test_the_plot_shows_the_estimate_and_its_interval(method, tmp_path):
    result = mse.estimate(mse.read_table("uk"), method)
    axes, hidden = result.plot().axes[0], result.estimates["hidden"]
    assert f"{hidden.lower:,.0f} to {hidden.upper:,.0f}" in axes.get_xlabel()
    assert np.array_equal(axes.lines[0].get_xdata(), hidden[1:3])
    result.plot(["total", "intercept", "gamma.LA:GP"]).savefig(tmp_path / "all.png")


@pytest.mark.parametrize(
    ("content", "message"), [("{", "damaged"), ("[]", "damaged"), ('{"schema": 2}', "Upgrade")]
)
def test_a_damaged_or_newer_result_is_refused(tmp_path, content, message):
    (tmp_path / "result.json").write_text(content)
    with pytest.raises(InputError, match=message):
        Result.load(tmp_path / "result.json")


@pytest.mark.parametrize("level", [0.001, 0.5, 0.95, 0.99999])
@pytest.mark.parametrize("n", [2, 3, 10, 1001])
def test_summaries_are_order_statistics(n, level):
    values = np.random.default_rng(n).lognormal(size=n)
    given, tail = values.copy(), (1 - level) / 2
    ranks = [min(int(share * n), n - 1) for share in (0.5, tail, 1 - tail)]
    expected = (*np.sort(values)[ranks], values.mean(), values.std(ddof=1))
    assert summarise_draws({"x": given}, level)["x"] == pytest.approx(expected)
    assert (given == values).all()
