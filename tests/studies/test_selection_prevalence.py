import pandas as pd
import pytest
from surveys import quick_compiling

from darkfigure.selection.survey.model import RECIPE, PrevalenceModel
from darkfigure.studies import reproduce
from darkfigure.studies import selection_prevalence as study


@quick_compiling()
def test_the_tiny_study(tmp_path):
    manifest = reproduce("selection-prevalence", tmp_path, size="tiny", settings={"studies": 12})
    assert {"figure-2c.png", "rounds.csv"} <= set(manifest["files"])
    summary = pd.read_csv(tmp_path / "summary.csv").set_index(["scenario", "method"])
    errors, bias = summary["absolute_error"], summary["bias"] / summary["bias_se"]
    assert (
        errors["none missing", "raking, drop first"] == errors["none missing", "raking, rake first"]
    )
    assert errors["missing at random", "neural"] < errors["missing at random", "unadjusted"]
    assert abs(bias["informative", "neural"]) < 4
    assert bias["informative", "neural, assuming missing at random"] < -4


@pytest.mark.slow
@quick_compiling()
def test_the_network_learns_to_undo_a_wrong_anchor(tmp_path, monkeypatch):
    """The real anchor is so nearly exact that an untrained network would pass any test."""
    anchor = PrevalenceModel.anchor

    def halved(self, data, context):
        centre, spread = anchor(self, data, context)
        return centre / 2, spread

    monkeypatch.setattr(PrevalenceModel, "anchor", halved)
    monkeypatch.setattr(study, "RECIPE", {**RECIPE, "learning_rate": 5e-3, "batch_size": 32})
    settings = {"studies": 12, "epochs": 8, "simulations": 1024}
    reproduce("selection-prevalence", tmp_path, size="tiny", settings=settings)
    summary = pd.read_csv(tmp_path / "summary.csv")
    # In percentage points. Untrained, the errors are 5 to 8, and trained about 0.8 (se 0.15).
    assert summary[summary.method == "neural"].absolute_error.max() < 2
