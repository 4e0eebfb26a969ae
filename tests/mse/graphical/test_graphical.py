import json
import subprocess
import sys
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import betaln, gammaln, softmax

from darkfigure import mse
from darkfigure.errors import CheckFailedWarning, InputError, NotEstimableError
from darkfigure.inference.mcmc import effective_size
from darkfigure.mse.graphical.model import HiddenDensity, chordal_graphs, make_model
from darkfigure.mse.table import all_patterns, dense_bounds

LEVELS = [0.5, 0.025, 0.975]
SMALL = [21, 14, 6, 17, 3, 5, 2]


def three_lists(lower, upper=None):
    return mse.Table("ABC", all_patterns(3), lower, upper)


def codes(result):
    return [notice.code for notice in result.warnings]


def by_hand(counts, hidden, kappa=0.5, beta=0.5):
    """Log p(graph, table) for three lists, as a product of beta-binomial conditionals."""
    cells = np.array(list(product((0, 1), repeat=3)))[:, ::-1]
    table = np.vstack([hidden, np.repeat(np.array(counts)[:, None], len(hidden), axis=1)])
    prior = np.where(cells, kappa, 1 - kappa).prod(axis=1)

    def conditional(child, parents):
        value = 0.0
        for state in product((0, 1), repeat=len(parents)):
            rows = (cells[:, parents] == state).all(axis=1)
            on, off = rows & (cells[:, child] == 1), rows & (cells[:, child] == 0)
            a, b = prior[on].sum(), prior[off].sum()
            value += betaln(a + table[on].sum(axis=0), b + table[off].sum(axis=0)) - betaln(a, b)
        return value

    graphs = [[[], [], []]]
    graphs += [[[a] if k == b else [] for k in range(3)] for a, b in combinations(range(3), 2)]
    graphs += [[[] if k == hub else [hub] for k in range(3)] for hub in range(3)]
    shared = gammaln(table.sum(axis=0)) - gammaln(table + 1).sum(axis=0)
    return shared + np.array(
        [
            sum(conditional(k, own) + len(own) * np.log(beta / (1 - beta)) for k, own in parents)
            for parents in map(enumerate, graphs)
        ]
    )


def assert_follows(result, name, values, mass):
    """The share of draws up to each exact quantile is right to four standard errors."""
    order = np.argsort(values, axis=None)
    values, mass = values.ravel()[order], mass.ravel()[order]
    draws = result.draws[name].reshape(result.chains, -1)
    for limit in values[np.searchsorted(mass.cumsum(), [0.025, 0.25, 0.5, 0.75, 0.975])]:
        exact, below = mass[values <= limit].sum(), 1.0 * (draws <= limit)
        error = np.sqrt(exact * (1 - exact) / effective_size(below))
        assert below.mean() == pytest.approx(exact, abs=4 * error)


@pytest.mark.parametrize(("n_lists", "count"), [(3, 8), (4, 61), (5, 822), (6, 18154)])
def test_the_graphs_are_the_labelled_chordal_ones(n_lists, count):
    edges, powers = chordal_graphs(n_lists)
    assert len(edges) == count
    assert edges[-1].all()
    # The factors count each list once, each edge once, and no other pair.
    members = (np.arange(2**n_lists)[:, None] >> np.arange(n_lists)) & 1
    pairs = np.array([members[:, a] * members[:, b] for a, b in combinations(range(n_lists), 2)])
    assert (powers @ members == 1).all()
    assert np.array_equal(powers @ pairs.T, edges)


def test_uk_agrees_with_dga():
    # dga 2.0.2, with delta = 2^-5 and the grid extended until nothing is cut off.
    result = mse.estimate(mse.read_table("uk"), "graphical")
    assert result.estimates["total"][:3] == (22990, 10387, 33510)
    assert result.estimates["total"].mean is None
    assert result.checks["passed"] is True
    best = result.details["top_graphs"][0]
    assert [list(clique) for clique in best["cliques"]] == [
        ["GO", "PFNCA"],
        ["GP", "NG"],
        ["LA", "NG", "PFNCA"],
    ]
    assert best["probability"] == pytest.approx(0.44343, abs=1e-4)
    assert np.median(result.draws["total"]) == pytest.approx(22990, abs=10)


def test_every_published_table_agrees_with_dga(shared_lists):
    reference = json.loads((shared_lists.parents[1] / "reference/classical.json").read_text())
    expected = {name: own["dga"] for name, own in reference["datasets"].items() if "dga" in own}
    assert len(expected) == 8
    for name, dga in expected.items():
        table = mse.read_table(shared_lists / f"{name}.csv")
        total = mse.estimate(table, "graphical", complete_graph=True).estimates["total"]
        assert total[:3] == pytest.approx(list(dga["untruncated"].values()), rel=5e-5), name


@pytest.mark.parametrize(
    ("beta", "expected"), [(0.1, (24334, 10656, 35541)), (0.9, (11892, 9832, 29937))]
)
def test_the_edge_prior_agrees_with_dga_to_its_grid_step(beta, expected):
    total = mse.estimate(mse.read_table("uk"), "graphical", beta=beta).estimates["total"]
    assert total[:3] == pytest.approx(expected, abs=83)


@settings(max_examples=15)
@given(
    counts=st.lists(st.integers(4, 60), min_size=7, max_size=7),
    kappa=st.floats(0.02, 0.9),
    beta=st.floats(0.05, 0.95),
)
def test_three_lists_agree_with_a_sum_over_every_count(counts, kappa, beta):
    hidden = np.arange(12_000.0)
    joint = softmax(by_hand(counts, hidden, kappa, beta))
    mass = joint.sum(axis=0)
    result = mse.estimate(three_lists(counts), "graphical", kappa=kappa, beta=beta)
    found = result.estimates["hidden"]
    assert found[:3] == pytest.approx(np.searchsorted(mass.cumsum(), LEVELS), abs=1)
    assert found.mean == pytest.approx(mass @ hidden, rel=1e-3)
    assert found.sd == pytest.approx(np.sqrt(mass @ hidden**2 - (mass @ hidden) ** 2), rel=0.02)
    assert result.details["inclusion"]["A:B"] == pytest.approx(joint[[1, 4, 5]].sum(), abs=1e-4)


def test_a_peak_far_narrower_than_the_first_grid_is_found():
    chances = np.where(all_patterns(3), [0.1, 0.2, 0.3], [0.9, 0.8, 0.7]).prod(axis=1)
    counts = np.round(5e7 * chances)
    hidden = np.arange(25.0e6, 25.4e6, 10)
    mass = softmax(by_hand(counts, hidden)).sum(axis=0)
    found = mse.estimate(three_lists(counts), "graphical").estimates["hidden"]
    assert found[:3] == pytest.approx(hidden[np.searchsorted(mass.cumsum(), LEVELS)], abs=20)


def test_interval_cells_agree_with_enumeration():
    lower, upper = np.array([SMALL, SMALL], dtype=float)
    lower[[0, 4]], upper[[0, 4]] = (5, 1), (40, 4)
    hidden, joint, totals = np.arange(1500.0), [], []
    for wide, narrow in product(range(5, 41), range(1, 5)):
        counts = [wide, *SMALL[1:4], narrow, *SMALL[5:]]
        joint.append(by_hand(counts, hidden, kappa=0.3))
        totals.append(hidden + sum(counts))
    joint = softmax(np.array(joint))
    result = mse.estimate(three_lists(lower, upper), "graphical", kappa=0.3, draws=20_000)
    assert result.details["interval_cells"] == "data augmentation"
    assert_follows(result, "hidden", hidden, joint.sum(axis=(0, 1)))
    assert_follows(result, "total", np.array(totals), joint.sum(axis=1))
    assert result.details["inclusion"]["A:B"] == pytest.approx(joint[:, [1, 4, 5]].sum(), abs=0.015)


def test_the_sampler_weighs_the_two_modes_of_uk():
    uk = mse.read_table("uk")
    (counts,), _ = dense_bounds([uk])
    model, hidden, joint = make_model(5, 0.5, 0.5, False), np.arange(25.0, 70_000, 50), []
    for count in range(1, 5):
        counts[0b01111 - 1] = count
        density = HiddenDensity(model, counts)
        shared, own = density.terms(hidden)
        factorials = gammaln(counts + 1).sum()
        joint.append(density.constants[:, None] + shared + model.powers @ own - factorials)
    upper = np.where(uk.patterns.sum(axis=1) == 4, 4, uk.upper)
    result = mse.estimate(mse.Table(uk.lists, uk.patterns, uk.lower, upper), "graphical")
    assert result.checks["passed"] is True
    assert_follows(result, "hidden", hidden + 24, softmax(np.array(joint)).sum(axis=(0, 1)))


@pytest.mark.parametrize(("scale", "low"), [(1, 0), (1, 10), (100_000, 0)])
def test_an_unbounded_cell_is_inferred(scale, low):
    lower = scale * np.array([40, 40, 10, 40, 10, 10, 2.5]) // 1
    upper = lower.copy()
    lower[0], upper[0] = low, np.inf
    result = mse.estimate(three_lists(lower, upper), "graphical", draws=1000)
    assert result.checks["passed"] is True
    assert result.estimates["total"].lower < 312.5 * scale < result.estimates["total"].upper
    # Only graphs that pin the cell down put draws here, and with large counts they are a needle.
    assert np.mean(np.abs(result.draws["total"] / scale - 312.5) < 100 / np.sqrt(scale)) > 0.2
    assert (result.draws["total"] - result.draws["hidden"]).min() >= lower.sum()


@pytest.mark.parametrize("name", ["uk", "king"])
def test_the_order_of_the_lists_changes_nothing(name):
    table = mse.read_table(name)
    turned = mse.Table(table.lists[::-1], table.patterns[:, ::-1], table.lower, table.upper)
    first, second = (mse.estimate(each, "graphical", draws=400) for each in (table, turned))
    assert first.estimates == second.estimates


def test_no_overlap_and_an_empty_list_are_answered_with_warnings():
    result = mse.estimate(mse.Table("ABC", np.eye(3), [30, 40, 50]), "graphical")
    assert codes(result) == ["no_overlap", "wide_interval"]
    assert result.estimates["total"].lower > 120
    # The empty list lets in the graph that is complete on the other three.
    result = mse.estimate(mse.Table("ABCD", np.eye(4)[:3], [30, 40, 50]), "graphical")
    assert codes(result) == ["empty_list", "no_overlap", "complete_graph", "wide_interval"]


def test_a_tail_that_outruns_the_grid_fails_the_check():
    with pytest.warns(CheckFailedWarning, match="does not die away"):
        result = mse.estimate(mse.Table("ABC", np.eye(3), [30, 40, 50]), "graphical", kappa=0.001)
    assert codes(result)[0] == "check_failed"


def test_the_samplers_cap_is_reported_when_it_binds():
    table = mse.Table("ABC", np.eye(3), [30, 40, 50], [30, 40, 52])
    assert "prior_bound" in codes(mse.estimate(table, "graphical", kappa=0.01, draws=1000))
    assert "prior_bound" not in codes(mse.estimate(table, "graphical", draws=1000))


def test_a_complete_graph_that_matters_is_reported():
    table = three_lists([500, 500, 5, 500, 5, 5, 300])
    assert "complete_graph" not in codes(mse.estimate(table, "graphical"))
    assert "complete_graph" in codes(mse.estimate(table, "graphical", complete_graph=True))


@pytest.mark.parametrize(
    ("table", "options", "error", "words"),
    [
        (mse.Table("AB", np.eye(2), [3, 4]), {}, InputError, "takes 3 to 6"),
        (mse.Table("ABCDEFG", np.eye(7), [3] * 7), {}, InputError, "takes 3 to 6"),
        (three_lists(SMALL), {"kappa": 0}, InputError, "--kappa"),
        (three_lists(SMALL), {"beta": 1}, InputError, "--beta"),
        (three_lists(SMALL), {"complete_graph": "no"}, InputError, "True or False"),
        (three_lists([0] * 7, [4] * 7), {}, NotEstimableError, "may be zero"),
        (three_lists(SMALL, [np.inf] * 7), {}, NotEstimableError, "upper bound"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_reason(table, options, error, words):
    with pytest.raises(error, match=words):
        mse.estimate(table, "graphical", **options)


def test_an_exact_table_needs_no_numba():
    script = (
        "import sys; sys.modules['numba'] = None; from darkfigure import mse; "
        "print(mse.estimate(mse.read_table('uk'), 'graphical').estimates['total'].estimate)"
    )
    assert float(subprocess.check_output([sys.executable, "-c", script])) == 22990
