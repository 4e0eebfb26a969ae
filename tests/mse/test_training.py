"""Networks trained by users, in tiny versions."""

import numpy as np
import pytest
from tables import codes, independent_table, table_of

from darkfigure import CheckFailedWarning, InputError, mse
from darkfigure.mse.loglinear.model import design_matrix
from darkfigure.mse.loglinear.simulation import LogLinear, Recipe, mixed_censoring
from darkfigure.neural.network import Network

TINY = {"width": 32, "depth": 2, "summary_size": 16, "test_tables": 5}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    path = tmp_path_factory.mktemp("networks") / "plain.npz"
    record = mse.train_network(
        path, lists=3, recipe="plain", censored=(0, 10), epochs=3, simulations=8192, **TINY
    )
    return path, record


def test_the_plain_recipe_learns_and_records_how(plain):
    path, record = plain
    losses = record["training"]["validation_losses"]
    assert losses[-1] < losses[0]
    assert record["command"].startswith(
        "darkfigure train --lists 3 --recipe plain --censored 0-10 --width 32"
    )
    assert record["command"].endswith("-o plain.npz")
    assert Network.load(path).weights["encoder.0.w"].shape == (14, 32)
    assert [file.name for file in path.parent.iterdir()] == ["plain.npz"]


@pytest.mark.filterwarnings("ignore::darkfigure.CheckFailedWarning")
@pytest.mark.parametrize("method", ["npe", "nbe"])
def test_a_plain_network_keeps_to_its_prior_and_censoring(plain, method):
    small = dict.fromkeys(["AC", "BC", "ABC"], (0, 10))
    table = table_of(3, {"A": 90, "B": 80, "C": 50, "AB": 12} | small)
    result = mse.estimate(table, method, network=plain[0])
    assert result.settings["prior"] == "paper"
    assert 1 <= result.estimates["intercept"].lower < result.estimates["intercept"].upper <= 10
    assert "outside_network_range" not in codes(result)
    with pytest.warns(CheckFailedWarning, match="0-10 suppressed"):
        mse.estimate(table_of(3, {"A": 90, "B": 80, "AB": 3}), method, network=plain[0])
    with pytest.raises(InputError, match="only for its own prior"):
        mse.estimate(table, method, network=plain[0], prior="default")


def test_a_network_for_other_lists_is_refused(plain):
    with pytest.raises(InputError, match="trained for 3 lists, but the table has 5"):
        mse.estimate(mse.read_table("uk"), network=plain[0])
    with pytest.raises(InputError, match="darkfigure train --lists 7"):
        mse.estimate(independent_table(0, [0.2] * 7, 900), "npe")


@pytest.mark.slow
def test_an_anchored_network_for_seven_lists(tmp_path):
    path, table = tmp_path / "seven.npz", independent_table(0, [0.3] * 7, 3000)
    mse.train_network(path, lists=7, heads="npe", epochs=1, simulations=128, **TINY)
    result, exact = (
        mse.estimate(table, network=path),
        mse.estimate(table, "exact").estimates["intercept"],
    )
    assert result.computed_by == "npe+importance"
    assert result.estimates["intercept"].estimate == pytest.approx(
        exact.estimate, abs=0.12 * exact.sd
    )
    with pytest.raises(InputError, match="without the nbe head"):
        mse.estimate(table, "nbe", network=path)


@pytest.mark.parametrize(
    "options", [{"lists": 16}, {"lists": 3, "recipe": "x"}, {"lists": 3, "width": 0}]
)
def test_bad_options_are_refused_before_training(tmp_path, options):
    with pytest.raises(InputError, match="must be"):
        mse.train_network(tmp_path / "n.npz", **options)


def test_training_draws_come_from_the_posterior():
    """Given any table, the score of a cell's log rate has mean zero under the posterior."""
    recipe = Recipe("anchored", 3, ("default",), (4.0, 4.0), None)
    problems, _ = recipe.tables(np.random.default_rng(0), 1500)
    inputs, draws = LogLinear(recipe).source(32).simulate(np.random.default_rng(0), 1500)
    counts = np.round(np.expm1(inputs.features[:, :7].astype(float)))
    assert np.allclose(np.sort(counts), np.sort(problems.lower), rtol=1e-5)
    usual = (problems.prior_sd[:, 1:] == 4).all(axis=1) & (problems.prior_mean == 0).all(axis=1)
    usual &= counts.max(axis=1) < 1e4
    design = design_matrix(3)
    gradient = (
        (counts[usual, None] - np.exp(draws[usual] @ design.T)) @ design - draws[usual] / 16
    )[..., 1:]
    scores = gradient.mean(axis=1) / np.sqrt(counts[usual] @ design + 1)[:, 1:]
    assert (np.abs(scores.mean(axis=0)) < 4 * scores.std(axis=0) / np.sqrt(len(scores))).all()


def test_mixed_censoring_reports_an_interval_for_just_the_counts_inside_it():
    """Otherwise the interval likelihood would not be the likelihood of the simulated tables."""
    counts = np.random.default_rng(0).integers(0, 40, (3000, 7)).astype(float)
    lower, upper = mixed_censoring(np.random.default_rng(1), counts)
    assert ((lower <= counts) & (counts <= upper)).all()
    for inside in (lower, np.minimum(upper, 10**6)):
        assert np.array_equal(mixed_censoring(np.random.default_rng(1), inside), (lower, upper))
