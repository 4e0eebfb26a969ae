import numpy as np
import pytest
from tables import codes, independent_table, table_of

from darkfigure import NotEstimableError, mse
from darkfigure.mse.reliability.trajectory import completions, growing_tables, simulate_independent
from darkfigure.mse.table import dense_bounds


def test_people_arrive_without_replacement_and_then_again():
    table, rng = table_of(2, {"A": 60, "B": 30, "AB": 10}), np.random.default_rng(0)
    shares = np.array([0.5, 0.9, 1.5, 2])
    paths = np.array([dense_bounds(growing_tables(table, shares, rng))[0] for _ in range(1000)])
    assert (paths.sum(axis=2) == 100 * shares).all()
    assert (np.diff(paths, axis=1) >= 0).all()
    assert (paths[:, 3] == [120, 60, 20]).all()
    hypergeometric = 50 * 0.6 * 0.4 * 50 / 99
    assert paths[:, [0, 2], 0].var(axis=0) == pytest.approx(
        hypergeometric, rel=4 * np.sqrt(2 / 1000)
    )


def test_every_ordering_passes_through_the_real_estimate():
    findings = mse.trajectory(mse.read_table("uk"), "stepwise", orderings=5, points=7)
    frame = findings.summary()
    observed = frame[frame["source"] == "observed"].groupby("seen")["ratio"]
    assert list(observed.groups) == [1372, 2058, 2744, 3430, 4116, 4802, 5488]
    assert observed.get_group(2744).tolist() == pytest.approx([11_313 / 2744] * 5, rel=1e-4)
    assert observed.get_group(1372).nunique() == 5
    assert len(findings.plot().axes) == 2


def test_the_simulated_population_is_like_the_fitted_one():
    table = independent_table(0, [0.1, 0.3, 0.2], 100_000)
    simulated, population = simulate_independent(table, 0)
    fitted = mse.estimate(table, "independence").estimates["total"].estimate
    assert population == pytest.approx(fitted, rel=0.003)
    assert (np.abs(simulated.lower - table.lower) < 5 * np.sqrt(2 * table.lower)).all()
    overview = mse.trajectory(table, "independence", orderings=3, points=4).overview["independent"]
    band = overview["bands"][0]
    assert band["interval_lower"] * 0.98 < overview["true_ratio"] < band["interval_upper"] * 1.02


def test_interval_cells_are_filled_by_draws():
    king = mse.read_table("king")
    filled = np.array([table.lower for table in completions(king, 200, 0)])
    assert ((king.lower <= filled) & (filled <= king.upper)).all()
    seen = mse.estimate(king).draws["total"] - mse.estimate(king).draws["hidden"]
    assert filled.sum(axis=1).mean() == pytest.approx(
        seen.mean(), abs=4 * seen.std() / np.sqrt(200)
    )
    assert "cells_imputed" in codes(mse.trajectory(king, "nbe", orderings=2, points=3))


def test_failed_points_are_counted():
    findings = mse.trajectory(
        table_of(2, {"A": 60, "B": 30, "AB": 1}), "mle", orderings=12, points=4
    )
    failed = [band["failed"] for band in findings.overview["observed"]["bands"]]
    assert 0 < failed[0] < 12
    assert failed[1:] == [0, 0, 0]
    assert "fits_failed" in codes(findings)
    with pytest.raises(NotEstimableError, match="No point"):
        mse.trajectory(table_of(2, {"A": 60, "B": 30}), "mle", orderings=2, points=2)


def test_workers_change_nothing():
    alone, shared = (
        mse.trajectory(mse.read_table("uk"), "independence", orderings=3, points=3, jobs=jobs)
        for jobs in (1, 2)
    )
    assert alone.to_dict() == shared.to_dict()


def test_orderings_that_are_fitted_together_get_the_figures_that_they_do_alone(tmp_path):
    together, alone = (
        mse.trajectory(mse.read_table("king"), "nbe", orderings=20, points=4, checkpoint=folder)
        for folder in (None, tmp_path / "saved")
    )
    for row, own in zip(together.rows, alone.rows, strict=True):
        # Totals are rounded to whole people.
        assert dict(row) == pytest.approx(dict(own), abs=1.5 / row["seen"])
