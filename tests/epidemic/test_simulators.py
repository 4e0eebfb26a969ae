"""The simulators and the recursions, against each other and against closed forms."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chi2

from darkfigure import InputError, epidemic
from darkfigure.epidemic.homogeneous.model import sizes_by_generation
from darkfigure.epidemic.recursion import final_size_chances
from darkfigure.epidemic.two_level import anchor
from darkfigure.epidemic.two_level.likelihood import Groups, Likelihood


def ball(r0, people, variance):
    """Solve Ball's (1986) triangular system with enough digits to make it stable."""
    with mpmath.workdps(120):
        n, chances = people - 1, []
        for k in range(people):
            rate = mpmath.mpf(r0) * (n - k) / people
            escape = (
                (1 + variance * rate) ** (-1 / mpmath.mpf(variance))
                if variance
                else mpmath.exp(-rate)
            )
            earlier = sum(
                math.comb(n - i, k - i) * p / escape ** (i + 1) for i, p in enumerate(chances)
            )
            chances.append((math.comb(n, k) - earlier) * escape ** (k + 1))
        return np.array([0, *map(float, chances)])


def p_value(counts, chances):
    expected = counts.sum() * chances
    rare = expected < 10
    seen, due = (np.append(x[~rare], x[rare].sum()) for x in (counts, expected))
    return chi2.sf(((seen - due) ** 2 / np.maximum(due, 1e-9)).sum(), len(seen) - 1)


@pytest.mark.parametrize("variance", [0, 1e-4, 0.3, 1, 10])
def test_the_recursion_solves_balls_system(variance):
    found = final_size_chances(np.array([0.4, 2.5]), 45, variance, 45)
    assert found == pytest.approx(np.array([ball(r0, 45, variance) for r0 in (0.4, 2.5)]), rel=1e-7)


def test_the_recursion_is_stable_in_large_populations():
    assert final_size_chances(np.array([1.7]), 2000, 1, 2000).sum() == pytest.approx(1, abs=1e-9)
    assert final_size_chances(np.array([1.7]), 300, 10, 300).sum() == pytest.approx(1, abs=1e-9)
    sizes = np.arange(1, 9)
    borel = np.exp(-0.8 * sizes) * (0.8 * sizes) ** (sizes - 1.0) / np.cumprod(sizes)
    assert final_size_chances(np.array([0.8]), 10**8, 0, 8)[0, 1:] == pytest.approx(borel, rel=1e-5)


@pytest.mark.parametrize("variance", [0, 0.3, 1, 10])
def test_both_simulators_follow_the_exact_law(variance):
    n, (right, wrong) = 60_000, final_size_chances(np.array([1.8, 1.95]), 40, variance, 40)
    sellke = epidemic.simulate_final_sizes(1.8, population=40, period_variance=variance, n=n)
    given = (np.full(n, value) for value in (1.8, 40, variance))
    for sizes in (sellke, sizes_by_generation(np.random.default_rng(0), *given)):
        counts = np.bincount(sizes, minlength=41)
        assert p_value(counts, right) > 1e-3
        assert p_value(counts, wrong) < 1e-3


def by_random_graph(rng, rates, homes, variance, n):
    """Return who is infected, by drawing every contact and following them from one person."""
    people = len(homes)
    periods = rng.gamma(1 / variance, variance, (n, people, 1)) if variance else np.ones((n, 1, 1))
    pairs = rates[0] / people + rates[1] * (homes[:, None] == homes)
    contacts = rng.random((n, people, people)) < -np.expm1(-pairs * periods)
    infected = np.arange(people) == rng.integers(people, size=(n, 1))
    for _ in range(people):
        infected |= (infected[:, :, None] & contacts).any(axis=1)
    return infected


@pytest.mark.parametrize("variance", [0, 1])
def test_households_follow_the_random_graph(variance):
    n, homes, rng = 30_000, np.array([0, 1, 1, 2, 2, 2, 3, 3, 3]), np.random.default_rng(0)
    cases = by_random_graph(rng, (1.3, 0.6), homes, variance, n) @ np.eye(4, dtype=int)[homes]
    codes = (3 ** (4 * np.array([0, 1, 2, 2]) + cases)).sum(axis=1)
    frame = epidemic.simulate_households(
        1.3, 0.6, structure=[1, 1, 2], period_variance=variance, n=n
    )
    terms = frame["households"] * 3 ** (4 * (frame["size"] - 1) + frame["infected"])
    both = np.array([codes, terms.groupby(frame["outbreak"]).sum()])
    first, second = ((row[:, None] == np.unique(both)).sum(axis=0) for row in both)
    assert chi2.sf(((first - second) ** 2 / (first + second)).sum(), len(first) - 1) > 1e-3


@settings(max_examples=25)
@given(
    st.lists(st.integers(0, 30), min_size=1, max_size=9).filter(any),
    st.floats(0, 9),
    st.floats(0, 9),
)
def test_a_simulation_keeps_its_households(structure, rate, variance):
    frame = epidemic.simulate_households(
        rate, rate / 2, structure=structure, period_variance=variance
    )
    found = np.bincount(frame["size"] - 1, frame["households"], len(structure))
    assert found.tolist() == structure
    assert frame["infected"].between(0, frame["size"]).all()
    assert frame["infected"].any()


def test_the_cores_change_nothing(monkeypatch):
    def simulate():
        return epidemic.simulate_final_sizes(2, population=20, n=40_000, seed=3)

    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0, 1}, raising=False)
    both = simulate()
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0})
    assert (simulate() == both).all()


def test_a_household_of_two_in_closed_form():
    q, escape = 0.7, (1 + 0.5 * 0.4) ** -2
    found = Likelihood(Groups.of_table(np.eye(2, 3, dtype=int)), 0.5).chances(
        -np.log([q]), np.array([0.4])
    )[0]
    one = 2 * q * (1 - q) * escape
    assert found == pytest.approx(np.array([[q, 1 - q, 0], [q * q, one, 1 - q * q - one]]))


@pytest.mark.parametrize("variance", [0, 0.6])
@pytest.mark.parametrize("largest", [8, 16])
def test_the_anchors_triangular_system_agrees_with_the_recursion(variance, largest):
    rng, rates = np.random.default_rng(0), np.array([0.9, 0.25])
    table = rng.integers(4, size=(largest, largest + 1)) * np.tri(largest, largest + 1, 1, int)
    expected = Likelihood(Groups.of_table(table), variance)(0.27, 0.25)
    prior = (np.log(rates) - rates).sum() - np.log(-np.expm1(-0.27))
    found = anchor._log_posterior(
        np.log(rates)[:, None, None], table[..., None], np.array([0.3]), np.array([variance])
    )
    assert found.item() == pytest.approx(expected + prior, abs=1e-4)


def test_bad_rates_are_refused():
    with pytest.raises(InputError, match="r0 must be"):
        epidemic.simulate_final_sizes(math.nan, population=10)
    with pytest.raises(InputError, match="--structure must list"):
        epidemic.simulate_households(1, 1, structure=[0, 0])
