import pandas as pd
import pytest

from darkfigure import neural
from darkfigure.studies import reproduce
from darkfigure.studies.epidemics.fits import MODELS


def test_the_tiny_study(tmp_path):
    manifest = reproduce("epidemics", tmp_path / "out", size="tiny")
    assert {f"figure-{number}.png" for number in range(2, 8)} <= set(manifest["files"])
    assert [target["met"] for target in manifest["targets"]] == [True]
    for each in manifest["comparisons"]:
        if "plain" not in each["source"] and "mean" in each["quantity"]:
            assert each["ours"] == pytest.approx(each["published"], abs=0.035)
    assert "plain" in set(pd.read_csv(tmp_path / "out" / "table-1.csv")["method"])


def test_the_variable_networks_see_the_papers_populations():
    people = neural.simulate(MODELS["variable-size"], 200).context["population"]
    assert set(people) == {100, 200, 500, 1000, 2000}
    structures = neural.simulate(MODELS["seattle-b"], 500).context["structure"]
    assert set(structures.sum(axis=1)) == {87}
    assert structures.mean(axis=0) == pytest.approx([10, 20, 28, 20, 9], abs=0.8)
