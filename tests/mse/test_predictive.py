import numpy as np
import pytest
from tables import dense_table, independent_table, table_of

from darkfigure import InputError, mse


def test_interval_cells_are_checked_against_their_interval():
    table = mse.read_table("king")
    check = mse.predictive_check(table, mse.estimate(table))
    cells = check.summary()
    row = list(cells.index).index("probation & dip_prison")
    assert tuple(cells.iloc[row][["lower", "upper"]]) == (1, 4)
    assert cells.iloc[row]["inside"] == np.isin(check.replicates[row], [1, 2, 3, 4]).mean()
    assert (cells["tail"] > 0.025).all()


def test_a_cell_that_contradicts_the_model_is_found_even_if_suppressed():
    table = independent_table(0, [0.3] * 4, 3000)
    lower, upper = table.lower.copy(), table.upper.copy()
    lower[-1], upper[-1] = 1, 4
    table = dense_table(lower, upper)
    check = mse.predictive_check(table, mse.estimate(table, pairs="none"))
    assert check.p_value < 0.05
    assert check.summary()["tail"].idxmin() == "A & B & C & D"


def test_tables_from_the_model_are_seldom_flagged():
    tables = [independent_table(seed, [0.1, 0.2, 0.15, 0.1], 1000) for seed in range(100)]
    hidden = [
        mse.Table(t.lists, t.patterns, np.where(t.lower < 5, 1, t.lower), np.maximum(t.lower, 4))
        for t in tables
    ]
    p_values = [result.checks["fit_p_value"] for result in mse.estimate_many(hidden, draws=400)]
    assert np.mean(np.array(p_values) < 0.05) <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / 100)


def test_a_result_without_draws_or_of_another_table_is_refused():
    king = mse.read_table("king")
    with pytest.raises(InputError, match="needs draws"):
        mse.predictive_check(king, mse.estimate(king, "mle"))
    with pytest.raises(InputError, match="another table"):
        mse.predictive_check(table_of(4, {"A": 3}), mse.estimate(king))


def test_names_are_drawn_as_typed(tmp_path):
    table = independent_table(0, [0.2] * 6, 900)
    table = mse.Table([r"$\bad{$", *table.lists[1:]], table.patterns, table.lower)
    result = mse.estimate(table)
    figure = mse.predictive_check(table, result).plot()
    figure.savefig(tmp_path / "fit.png")
    labels = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert len(labels) == 40
    assert any(r"$\bad{$" in label for label in labels)
    result.plot([r"beta.$\bad{$", "hidden"]).savefig(tmp_path / "posterior.png")
