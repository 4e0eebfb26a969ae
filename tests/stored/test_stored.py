"""Files written by earlier releases still open, and still give what they gave.

The number in each name is its format version. Never rewrite one: add a file for a new version.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from tables import table_of

from darkfigure import Failure, Result, mse

HERE = Path(__file__).parent


def test_network_file_1():
    """This also pins the anchor and the features, on which every stored network depends."""
    cells = {"A": 50, "B": 40, "C": (10, np.inf), "AB": 9, "AC": (1, 4)}
    table, path = table_of(3, cells), HERE / "network-1.npz"
    quantiles = mse.estimate(table, "nbe", network=path).estimates["intercept"]
    assert quantiles[:3] == pytest.approx((6.0146, 2.3109, 9.6882), abs=1e-3)
    drawn = mse.estimate(table, "npe", network=path).estimates["intercept"]
    assert drawn.estimate == pytest.approx(6.02, abs=4 * 1.25 * drawn.sd * np.sqrt(2 / 10_000))


def test_checkpoint_1(tmp_path):
    shutil.copy(HERE / "checkpoint-1.npz", tmp_path / "run.npz.checkpoint")
    shape, epochs = {"width": 8, "depth": 1, "summary_size": 4, "heads": "nbe"}, []
    record = mse.train_network(
        tmp_path / "run.npz",
        lists=3,
        epochs=2,
        simulations=128,
        test_tables=2,
        progress=lambda stage, done, total: stage == "Training" and epochs.append(done),
        **shape,
    )
    assert epochs == [0, 2]
    assert len(record["training"]["validation_losses"]) == 2


def test_result_1(tmp_path):
    result = Result.load(HERE / "result-1.json")
    assert isinstance(result.strata["b"], Failure)
    assert np.inf in result.strata["a"].observed["upper"]
    result.save(tmp_path / "again.json")
    again, stored = (
        json.loads(path.read_text()) for path in (tmp_path / "again.json", HERE / "result-1.json")
    )
    assert again == stored
