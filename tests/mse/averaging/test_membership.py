"""External information: how it is given, matched to cells, drawn and refused."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from typer.testing import CliRunner

from darkfigure import mse
from darkfigure.cli.app import app
from darkfigure.errors import InputError, NotEstimableError
from darkfigure.mse.averaging.factors import Crossing
from darkfigure.mse.averaging.membership import poisson_binomial, read_membership
from darkfigure.mse.table import all_patterns

PATTERNS = all_patterns(2)
TABLES = {
    ("f",): mse.Table("AB", PATTERNS, [30, 50, 9], [33, 50, 11]),
    ("m",): mse.Table("AB", PATTERNS, [20, 40, 6], [120, np.inf, 6]),
}
CROSSING = Crossing(["sex"], TABLES, [])


def expected(source):
    """Map each informed cell's lower bound, which is unique here, to its expected members."""
    membership = read_membership(source, CROSSING)
    cells = CROSSING.lower[membership.cells].tolist()
    return membership.kind, dict(zip(cells, membership.expected().round(9).tolist(), strict=True))


@given(st.lists(st.floats(0, 1), min_size=1, max_size=7))
def test_the_poisson_binomial_is_the_sum_over_all_outcomes(chances):
    mass = np.zeros(len(chances) + 1)
    for outcome in product([0, 1], repeat=len(chances)):
        mass[sum(outcome)] += np.prod(np.where(outcome, chances, 1 - np.array(chances)))
    assert poisson_binomial(np.array(chances)) == pytest.approx(mass, abs=1e-12)


def test_the_poisson_binomial_of_many_equal_chances_is_the_binomial():
    mass = stats.binom.pmf(np.arange(20_001), 20_000, 0.97)
    assert poisson_binomial(np.full(20_000, 0.97)) == pytest.approx(mass, abs=1e-10)


@pytest.mark.parametrize("source", [0.5, "0.5"])
def test_one_number_applies_to_every_bounded_range(source):
    assert expected(source) == ("overall", {30: 1.5, 9: 1.0, 20: 50.0})


def test_rows_apply_to_every_cell_that_agrees_with_their_columns():
    by_sex = pd.DataFrame({"Sex": ["M", "f"], "probability": [0.9, 0.5]})
    assert expected(by_sex) == ("per_cell", {30: 1.5, 9: 1.0, 20: 90.0})
    assert expected({"A": [1], "B": [0], "probability": [0.1]}) == ("per_cell", {30: 0.3, 20: 10.0})


def test_repeated_rows_are_people(tmp_path):
    path = tmp_path / "people.csv"
    rows = ["1;0;f;0,1", "1;1;f;0,5", "1;0;f;0,2", "1;1;f;1", "1;0;f;0,4"]
    path.write_text("\n".join(["A;B;sex;probability", *rows]))
    assert expected(path) == ("per_person", {30: 0.7, 9: 1.5})


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (90, "from 0 to 1"),
        (float("nan"), "from 0 to 1"),
        ("absent.csv", "absent.csv"),
        ({"A": [1], "p": [0.5]}, "no column 'probability'"),
        ({"age": [1], "probability": [0.5]}, "'age' is not a list or a covariate"),
        ({"sex": ["f", "m"], "probability": [0.5, 1.5]}, "'1.5' must be a probability"),
        ({"sex": ["f", "m"], "probability": [0.5, None]}, "must be a probability"),
        ({"sex": ["x"], "probability": [0.5]}, "'x' must be one of"),
        ({"A": [2], "probability": [0.5]}, "must be 0 or 1"),
        ({"A": [0], "probability": [0.5]}, "No row"),
        ({"sex": ["f", "f"], "probability": [0.5, 0.6]}, "fits 2 cells"),
        ({"sex": ["m", "m"], "probability": [0.5, 0.6]}, "100 unconfirmed people"),
    ],
)
def test_wrong_information_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        read_membership(source, CROSSING)


def test_the_command_line_takes_a_file_and_keeps_other_ranges_in_the_likelihood(tmp_path):
    rows = [table.to_frame().assign(sex=sex) for (sex,), table in TABLES.items()]
    pd.concat(rows).replace(np.inf, np.nan).to_csv(tmp_path / "lists.csv", index=False)
    (tmp_path / "alive.csv").write_text("sex,probability\nf,1\n")
    arguments = ["estimate", str(tmp_path / "lists.csv"), "--method", "ssvs", "--covariates", "sex"]
    arguments += ["--membership", str(tmp_path / "alive.csv"), "--median-model", "--draws", "400"]
    result = json.loads(CliRunner().invoke(app, [*arguments, "--json"]).stdout)
    women = result["strata"]["f"]["estimates"]
    assert women["total"]["mean"] - women["hidden"]["mean"] == pytest.approx(33 + 50 + 11)
    assert result["settings"]["membership"] == "alive.csv"
    assert result["estimates"]["total"] == result["details"]["median_model"]["total"]
    assert "In 2 of the 4 ranges" in result["details"]["remarks"][-1]


def test_information_that_nobody_is_a_member_leaves_nothing_to_estimate():
    table = mse.Table("AB", PATTERNS, [0, 0, 0], [3, 2, 1])
    with pytest.raises(NotEstimableError, match="nobody seen"):
        mse.estimate(table, "ssvs", membership=0.4)


def test_information_with_no_range_to_apply_to_is_reported():
    result = mse.estimate(mse.Table("AB", PATTERNS, [30, 20, 5]), "ssvs", membership=0.4, draws=400)
    assert "option_ignored" in [notice.code for notice in result.warnings]
