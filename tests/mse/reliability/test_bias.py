import numpy as np
import pytest
from scipy import special, stats
from tables import dense_table

from darkfigure import InputError, mse
from darkfigure.mse.table import all_patterns


def test_two_lists_with_beta_1_8():
    assert mse.bias(beta=(1, 8), lists=2).overview["bias"] == pytest.approx(-4 / 9)


@pytest.mark.parametrize(("a", "b"), [(1, 8), (3, 0.5), (0.2, 0.2)])
def test_the_closed_forms_for_two_and_three_lists(a, b):
    two, three = mse.bias(beta=(a, b), lists=[2, 3]).rows
    assert two["bias"] == pytest.approx(-two["p0"] * (a + b + 1) / ((a + 1) * (b + 1)))
    expected = np.log(a * (b + 1) ** 2 * (a + 2) / (b * (a + 1) ** 2 * (b + 2)))
    assert three["gamma"] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("n_lists", [2, 3, 4, 7])
def test_the_beta_model_is_its_cell_probabilities(n_lists):
    on = np.append(0, all_patterns(n_lists).sum(axis=1))
    cells = special.beta(0.7 + on, 5 + n_lists - on) / special.beta(0.7, 5)
    assert mse.bias(cells).overview == pytest.approx(
        mse.bias(beta=(0.7, 5), lists=n_lists).overview
    )


def test_independent_lists_have_no_bias():
    assert mse.bias(np.einsum("i,j,k", [9, 1], [7, 3], [4, 6])).overview["bias"] == pytest.approx(0)


@pytest.mark.parametrize("n_lists", [3, 4])
@pytest.mark.parametrize("full_way", [-0.6, 0.4])
def test_large_simulated_populations_have_this_bias(n_lists, full_way):
    """The lists interact in pairs and all at once, and the estimator misses only the latter."""
    rng, population = np.random.default_rng(n_lists), 10**8
    flags = np.vstack([np.zeros(n_lists), all_patterns(n_lists)])
    on = flags.sum(axis=1)
    weights = np.exp(-1.2 * on + 0.15 * on * (on - 1) + full_way * (on == n_lists))
    counts = rng.multinomial(population, weights / weights.sum())[1:]
    # With every interaction but the full-way one, the fitted hidden cell has this closed form.
    hidden = np.exp(np.where(on[1:] % 2, 1, -1) @ np.log(counts))
    if n_lists == 3:
        fitted = mse.estimate(dense_table(counts), "mle").estimates["hidden"].estimate
        assert fitted == pytest.approx(hidden)
    error = 4 * np.sqrt((1 / counts).sum()) * hidden / population + 4 / np.sqrt(population)
    found = mse.bias(weights).overview
    assert (counts.sum() + hidden) / population - 1 == pytest.approx(found["bias"], abs=error)
    assert found["gamma"] == pytest.approx(full_way * (-1) ** (n_lists + 1))


def test_the_curves_hold_the_unseen_share_and_fade_with_precision():
    findings = mse.bias()
    frame = findings.summary()
    assert np.allclose(stats.beta(frame["b"], frame["a"]).mean() ** frame["lists"], 0.75)
    for _, curve in frame.groupby("lists"):
        assert curve["bias"].is_monotonic_increasing
        assert curve["bias"].max() < 0
    assert len(findings.plot().axes[0].get_legend().get_texts()) == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"probabilities": [0.5, 0.3, 0.2]}, "has 3 values"),
        ({"probabilities": [0.5, 0.3, 0.2, 0]}, "value 4 is 0"),
        ({"probabilities": [1, 1, 1, 1], "lists": 2}, "Leave out"),
        ({"beta": (1, -8)}, "--beta must lie"),
        ({"beta": (1,)}, "two numbers"),
        ({"lists": 1}, "--lists"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        mse.bias(**arguments)
