import numpy as np
import pandas as pd
import pytest

from darkfigure import studies
from darkfigure.studies.interval_censoring.scenarios import (
    PROCEDURES,
    Scenario,
    analyses,
    cell_probabilities,
    simulate,
)
from darkfigure.studies.interval_censoring.summaries import PUBLISHED, summarise

# The last list is independent of the others, with the log odds -1.5.
OFF_LAST_LIST = 1 / (1 + np.exp(-1.5))


def test_the_cell_probabilities_have_the_papers_coefficients():
    none, a, b, ab, c, ac, bc = np.log(cell_probabilities(6))[:7]
    effects = [
        a - none,
        b - none,
        c - none,
        ab - a - b + none,
        ac - a - c + none,
        bc - b - c + none,
    ]
    assert effects == pytest.approx([0.5, 0.5, -0.5, 2, -1, 0])
    assert cell_probabilities(4)[:8].sum() == pytest.approx(OFF_LAST_LIST)


@pytest.mark.parametrize("overcount", [0.1, 0.33])
@pytest.mark.parametrize("external", ["observed", "unconfirmed"])
def test_right_external_information_gives_the_true_count_on_average(overcount, external):
    scenario = Scenario(10**7, 4, overcount)
    counts = simulate(np.random.default_rng(0), scenario)
    assert ((counts.lower <= counts.true) & (counts.true <= counts.upper)).all()
    assert np.array_equal(counts.lower < counts.upper, np.arange(1, 16) < 8)
    given = analyses(np.random.default_rng(0), scenario, external)
    for source in PUBLISHED:
        lower, upper, chance = given[source, "INC-B-EXT-C"]
        expected = sum(lower) + chance * (sum(upper) - sum(lower))
        assert expected == pytest.approx(counts.true.sum(), abs=5 * np.sqrt(scenario.population))
        assert given[source, "INC-B-EXT-C (wrong)"].membership == pytest.approx(chance, rel=0.2)


def test_the_papers_own_errors_give_its_order():
    rows = [
        (source, *scenario, procedure, scenario[0] + error * factor, 0, 1, factor > 0)
        for source, table in PUBLISHED.items()
        for scenario, errors in table.items()
        for procedure, error in zip(PROCEDURES, errors, strict=True)
        for factor in (0.5, -1, 9)
    ]
    columns = ["source", *Scenario._fields, "procedure", "estimate", "lower", "upper", "passed"]
    found = summarise(pd.DataFrame(rows, columns=columns))
    assert len(found.comparisons) == 10 + 24 * 5
    assert all(each.ours == pytest.approx(each.published) for each in found.comparisons)
    assert found.tables["order"]["ours"].iloc[0] == 24
    assert "120 of the 360 estimates failed" in found.notes[-1]


def test_the_tiny_study(tmp_path):
    studies.reproduce("interval-censoring", tmp_path, size="tiny")
    fits = pd.read_csv(tmp_path / "estimates.csv").set_index(["source", "procedure"])["estimate"]
    # Ignoring the censoring inflates everyone off the last list by 5 p_s, hidden people included.
    noise = 4 * np.sqrt(500 * 0.45)
    assert fits["Table 2", "IGN-C"] == pytest.approx(500 * (1 + 0.5 * OFF_LAST_LIST), abs=noise)
    assert fits["Table 2", "INC-B-EXT-C"] == pytest.approx(500, abs=noise)
    assert fits["Table 2", "INC-C"] < fits["Table 2", "INC-B-C"] < fits["Table 2", "IGN-C"]
    assert (tmp_path / "errors.png").stat().st_size > 10_000
