"""A checkpoint folder written by an earlier release is still understood.

Never rewrite ``tasks-1``: add a folder for a new format.
"""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest

from darkfigure import Estimate, Failure, Notice, Result, version
from darkfigure.parallel.workers import parallel_map

TASKS = ["result", "plain"]


def resume(folder):
    """The saved outcomes are not what this function gives, so they can only come from the files."""
    return list(parallel_map(len, TASKS, checkpoint=folder))


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(Path(__file__).with_name("tasks-1"), tmp_path / "saved")


@pytest.mark.parametrize("release", ["0.1.0", "99.0"])
def test_saved_tasks_1(folder, monkeypatch, release):
    monkeypatch.setattr(version, "__version__", release)
    result, plain = resume(folder)
    assert isinstance(result, Result)
    assert result.estimates == {"hidden": Estimate(7.5, 3.0, None)}
    assert result.warnings == (Notice("code", "Zürich"),)
    assert isinstance(result.strata["b"], Failure)
    assert result.draws["hidden"].tolist() == [3.0, 7.5, math.inf]
    assert plain == {(1, "a"): [None, True, -math.inf, 2**70], "small": np.float32(0.5)}
