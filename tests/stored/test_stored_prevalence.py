"""A prevalence network of recipe 1 still gives what it gave. This pins the anchor and features."""

from pathlib import Path

import numpy as np
import pytest

from darkfigure import neural
from darkfigure.selection.survey.design import Cells
from darkfigure.selection.survey.model import PrevalenceModel, context_of


def test_prevalence_network_1():
    network = neural.Network.load(Path(__file__).parent / "prevalence-1.npz")
    model = PrevalenceModel.from_description(network.model)
    patterns = np.array([[0, 0], [0, 1], [1, 0], [1, 1], [2, 0], [2, 1], [-1, 1]])
    positive, tested, untested = np.array(
        [[[3, 9, 3, 10, 4, 11, 2]], [[40, 90, 25, 60, 15, 45, 12]], [[9, 20, 2, 5, 1, 6, 3]]]
    )
    cells = Cells(model.design.variables, patterns)
    context = context_of(cells, tested, untested, cells.rake(tested + untested).weights)
    anchor = model.anchor(positive, context)
    features = model.features(positive, context, anchor)
    assert np.ravel(anchor) == pytest.approx([-1.5650297, 0.2273375], abs=1e-6)
    sums = features.values.sum(), np.abs(features.items).sum()
    assert sums == pytest.approx((8.054471, 98.302534), abs=1e-5)
    points = {"prevalence": np.array([[0.1, 0.17, 0.25]])}
    density = neural.log_density(network, points, positive, context=context, model=model)
    assert density[0] == pytest.approx([-0.5658, 2.5028, 0.0433], abs=2e-3)
