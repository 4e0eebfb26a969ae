"""Epidemic networks from earlier releases still give what they gave.

That pins the anchors and features of each recipe. Never rewrite a file: add one for a new recipe.
"""

from pathlib import Path

import numpy as np
import pytest

from darkfigure import neural
from darkfigure.epidemic.homogeneous.model import FinalSize
from darkfigure.epidemic.outbreaks import SEATTLE, table_of
from darkfigure.epidemic.two_level.model import Households

HERE = Path(__file__).parent
SIZES = np.array([30, 12, 10])
KNOWN = {
    "population": np.array([120, 900, 10]),
    "sampled": np.array([120, 200, 10]),
    "period_variance": np.array([1, 0, 7.5]),
}
TABLES = np.array(
    [table_of([*SEATTLE["seattle-a"], [0]]), table_of([[0], [0], [0], [0, 0, 0, 1, 11]])]
)
CONTEXT = {"structure": TABLES.sum(axis=2), "period_variance": np.array([0, 0.5])}


def log_densities(name, kind, data, context):
    network = neural.Network.load(HERE / f"epidemic-{name}-1.npz")
    model = kind.from_description(network.model)
    points = dict.fromkeys(model.support, np.tile([0.9, 1.2], (len(data), 1)))
    return neural.log_density(network, points, data, context=context, model=model).ravel()


def test_final_size_anchored_1():
    expected = [0.1203, 0.1785, 0.8393, 0.0388, -1.6121, -1.142]
    assert log_densities("final-size", FinalSize, SIZES, KNOWN) == pytest.approx(expected, abs=2e-3)


def test_households_anchored_1():
    expected = [-2.0333, -7.2725, -1.8741, -1.5328]
    found = log_densities("households", Households, TABLES, CONTEXT)
    assert found == pytest.approx(expected, abs=2e-3)


def test_plain_1():
    sizes = FinalSize((10, 1000), recipe="plain-1").features(SIZES, KNOWN, None)
    assert sizes[1] == pytest.approx([12 / 200, 0.9, 0, 2 / 9])
    tables = Households((10, 100), 4, recipe="plain-1").features(TABLES, CONTEXT, None)
    shares = [15 / 26, 11 / 26, 0.24, 0.34, 0.42, *[4 / 17] * 3, 5 / 17, *[0] * 5]
    assert tables[0] == pytest.approx([*shares, 26 / 93, 50 / 93, 17 / 93, 0, 0.93, 0])
