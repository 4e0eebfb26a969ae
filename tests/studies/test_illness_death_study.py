from dataclasses import replace

import pandas as pd

from darkfigure.neural import train
from darkfigure.selection import networks
from darkfigure.studies import reproduce


def test_the_tiny_study_shows_the_bias_of_ignoring_the_censoring(tmp_path, monkeypatch):
    trained = []

    def train_once(model, path, **recipe):
        # Compiling is the whole cost. After two steps a network returns little but its anchor,
        # so the second can borrow the weights of the first.
        if not trained:
            trained.append(train(model, path, **recipe | {"head": "log-normal", "depth": 1}))
        return replace(trained[0], model=model.description)

    monkeypatch.setattr(networks, "train", train_once)
    manifest = reproduce("selection-illness-death", tmp_path, size="tiny")
    assert "synthetic" in manifest["notes"][0]
    table = pd.read_csv(tmp_path / "hazard-errors.csv", dtype={"transition": str})
    errors = table[table.transition == "01"].set_index("arm")["nrmse_of_median"]
    assert errors["uncensored, censored"] > 1.5 * errors["bias-aware, censored"]
    methods = pd.read_csv(tmp_path / "one-cohort.csv")["method"]
    assert {"neural", "neural-uncensored"} <= set(methods)
    assert (tmp_path / "figure-3d.png").exists()
