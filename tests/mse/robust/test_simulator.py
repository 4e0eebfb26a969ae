"""The simulator of ``robust`` against enumeration, and the network against the simulator."""

import numpy as np
import pytest
from scipy import stats

from darkfigure import CheckFailedWarning, Result, mse
from darkfigure.cli.app import run
from darkfigure.mse.robust import prior
from darkfigure.mse.robust.model import RobustModel, simulate_tables
from darkfigure.neural.network import Network

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def world():
    from darkfigure.mse.robust.simulator import Coefficients

    rng = np.random.default_rng(0)
    triple_codes = np.array([[0], [0], [0b011], [0b101]])
    return Coefficients(
        shares=np.array([0.5, 0.3, 0.2]),
        odds=np.exp(rng.normal(-1, 1, (4, 3))),
        pairs=np.exp(rng.normal(0, 0.7, (4, 4))),
        triple_codes=triple_codes,
        triples=np.array([[1.0], [1.0], [2.0], [0.4]]),
        response=1.5,
    )


def enumerated(world):
    chances = np.zeros(16)
    for code in range(16):
        on = [(code >> k) & 1 for k in range(4)]
        in_group = world.shares.copy()
        for k in range(4):
            odds = world.odds[k] * np.prod(world.pairs[k, :k] ** on[:k])
            odds *= world.response if any(on[:k]) else 1
            odds *= {2: 2.0 ** (on[0] * on[1]), 3: 0.4 ** (on[0] * on[2])}.get(k, 1)
            in_group *= odds ** on[k] / (1 + odds)
        chances[code] = in_group.sum()
    return chances


@pytest.mark.parametrize(("size", "tables"), [(10**7, 1), (300, 500), (2, 20_000)])
def test_crowds_and_single_people_fall_into_cells_as_enumeration_says(world, size, tables):
    from darkfigure.mse.robust.simulator import draw_cells

    rng, found = np.random.default_rng(1), np.zeros(16)
    for _ in range(tables):
        codes, counts, hidden = draw_cells(rng, world, float(size))
        found[codes] += counts
        found[0] += hidden
    chances = enumerated(world)
    expected = size * tables * chances / chances[1:].sum()
    assert stats.chi2.sf(((found - expected) ** 2 / expected).sum(), 16) > 0.001


@pytest.fixture(scope="module")
def sample():
    rng = np.random.default_rng(2)
    return simulate_tables(rng, RobustModel().prior(rng, 3000, {}))


def test_every_published_table_holds_its_truth_and_uses_each_of_its_lists(sample):
    for table, seen in zip(sample.tables, sample.seen, strict=True):
        assert table.lower.sum() <= seen <= table.upper.sum()
        assert (table.lower <= table.upper).all()
        assert len(set(table.codes.tolist())) == len(table.codes)
        assert np.bitwise_or.reduce(table.codes) == 2**table.n_lists - 1


def test_the_prior_reaches_every_corner_of_the_range(sample):
    share = sample.seen / np.maximum(sample.seen + sample.hidden, 1)
    assert np.mean(share < 0.015) > 0.01
    assert np.mean(share > 0.99) > 0.01
    assert sample.seen.min() < prior.FEWEST_SEEN < prior.MOST_SEEN < sample.seen.max()
    assert max(table.n_lists for table in sample.tables) == prior.MOST_LISTS
    assert 0.3 < np.mean(sample.width > 0) < 0.6
    assert np.isinf(sample.width).any()


def misses_in_standard_errors(ranks):
    levels = np.array([0.5, 0.8, 0.95])
    held = (np.abs(ranks - 0.5)[:, None] < levels / 2).mean(axis=0)
    return np.abs(held - levels) / np.sqrt(levels * (1 - levels) / len(ranks))


def test_the_shipped_network_is_calibrated_under_this_prior_and_a_narrowed_one_is_not(sample):
    tables = [
        mse.Table(
            [f"L{k}" for k in range(max(cells.n_lists, 2))],
            (cells.codes[:, None] >> np.arange(max(cells.n_lists, 2))) & 1,
            cells.lower,
            cells.upper,
        )
        for cells in sample.tables
    ]
    with pytest.warns(CheckFailedWarning):
        results = mse.estimate_many(tables, "robust", draws=500, keep_going=True)
    kept = [row for row, each in enumerate(results) if isinstance(each, Result)]
    draws = np.array([results[row].draws["total"] for row in kept])
    truth = (sample.hidden + sample.seen)[kept, None]
    ties = np.random.default_rng(3).random(len(kept))

    def ranks(draws):
        return (draws < truth).mean(axis=1) + ties * (draws == truth).mean(axis=1)

    assert misses_in_standard_errors(ranks(draws)).max() < 3.5
    middle = np.median(draws, axis=1, keepdims=True)
    assert misses_in_standard_errors(ranks(np.rint(middle * (draws / middle) ** 0.8))).max() > 3.5
    assert np.mean([not results[row].checks["passed"] for row in kept]) < 0.012


def test_one_command_trains_a_network_that_the_method_takes(tmp_path, monkeypatch):
    # Each number of lists would cost a compilation.
    monkeypatch.setattr(prior, "_BANDS", {2: 1.0})
    path = tmp_path / "robust.npz"
    size = "--epochs 2 --simulations 512 --width 16 --depth 1 --test-tables 0"
    with pytest.raises(SystemExit) as stop:
        run(["train", "--recipe", "robust", "-o", str(path), *size.split()])
    assert not stop.value.code
    assert "--epochs 2" in Network.load(path).record["command"]
    table = mse.Table("AB", [[1, 0], [0, 1], [1, 1]], [400, 300, 60])
    own = mse.estimate(table, "robust", network=path).estimates["total"]
    assert own != mse.estimate(table, "robust").estimates["total"]
    assert own.lower < 460 * 360 / 60 < own.upper
