from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from darkfigure.neural import train
from darkfigure.selection import networks
from darkfigure.selection.multistate.model import IllnessDeath
from darkfigure.studies import reproduce

pytestmark = pytest.mark.slow


@pytest.fixture
def errors_of(tmp_path, monkeypatch):
    """Run the study, and return its errors. The second network borrows the first one's weights."""
    trained = []

    def train_once(model, path, **recipe):
        # Compiling is most of the cost.
        if not trained:
            simpler = {"head": "log-normal", "depth": 1, "summary": "deep-set"}
            trained.append(train(model, path, **recipe | simpler | {"learning_rate": 0.01}))
        return replace(trained[0], model=model.description)

    def run(**settings):
        manifest = reproduce("selection-illness-death", tmp_path, size="tiny", settings=settings)
        assert "synthetic" in manifest["notes"][0]
        table = pd.read_csv(tmp_path / "hazard-errors.csv", dtype={"transition": str})
        return table.set_index(["arm", "transition"])

    monkeypatch.setattr(networks, "train", train_once)
    return run


def test_the_anchors_alone_show_the_bias_of_ignoring_the_censoring(errors_of, tmp_path):
    errors = errors_of()["nrmse_of_median"]
    assert errors["uncensored, censored", "01"] > 1.5 * errors["bias-aware, censored", "01"]
    methods = pd.read_csv(tmp_path / "one-cohort.csv")["method"]
    assert {"neural", "neural-uncensored"} <= set(methods)
    assert (tmp_path / "figure-3d.png").exists()


def test_the_network_learns_what_a_blunted_anchor_lacks(errors_of, monkeypatch):
    """The real anchor leaves too little to learn for a short training to show."""
    anchor, features = IllnessDeath.anchor, IllnessDeath.features

    def blunted(model, data, context):
        centre, factor = anchor(model, data, context)
        return np.zeros_like(centre), np.broadcast_to(np.eye(centre.shape[1]), factor.shape)

    def as_before(model, data, context, _):
        return features(model, data, context, anchor(model, data, context))

    monkeypatch.setattr(IllnessDeath, "anchor", blunted)
    monkeypatch.setattr(IllnessDeath, "features", as_before)
    errors = errors_of(epochs=6, simulations=1024)["nrmse_of_median"]["bias-aware, censored"]
    # Untrained, it errs by over 0.9 in each hazard. With the real anchor these two err by 0.2.
    assert errors[["01", "02"]].max() < 0.6
