"""Illness-death networks of recipe 1 depend on these anchors and features for ever."""

from pathlib import Path

import numpy as np
import pytest
from cohorts import cohort_frame, cohort_of

from darkfigure import neural
from darkfigure.selection.multistate.model import IllnessDeath

NETWORK = neural.Network.load(Path(__file__).with_name("illness-death-1.npz"))
MODEL = IllnessDeath.from_description(NETWORK.model)
FROM_ENTRY = MODEL.design._replace(
    clock="reset",
    form=MODEL.design.form._replace(central_times=[5.0, 5.0, 2.0]),
    prior=MODEL.design.prior._replace(means=[[-3.0, 0.2]] * 3),
)


def batch(model, **options):
    data = model.data_of(cohort_of(cohort_frame(), **options))
    return {name: values[None] for name, values in data.items()}


def test_the_stored_network_gives_its_answer():
    draws = neural.sample(NETWORK, batch(MODEL), model=MODEL, draws=20_000)
    scores = [np.median(values) / values.std() for values in draws.values()]
    assert scores == pytest.approx(
        [-29.78, 12.31, 2.65, 3.47, -24.5, 11.97, 3.32, -1.31, -14.28, 5.7, 0.95, -0.53],
        rel=0.02,
        abs=0.04,
    )


@pytest.mark.parametrize(
    ("model", "options", "sums"),
    [
        (MODEL, {}, [-0.2065, -0.5099, -78.8178, -3.6139, 2.6123]),
        (IllnessDeath(MODEL.design, aware=False), {}, [-0.465, -0.3296, -106.7375, 2.6051, 2.4693]),
        (
            IllnessDeath(FROM_ENTRY),
            {"time_scale": "study", "clock": "reset"},
            [-0.5357, -0.1676, -14.7884, -3.6139, 3.5497],
        ),
    ],
)
def test_the_anchor_and_features_are_unchanged(model, options, sums):
    data = batch(model, **options)
    anchor = model.anchor(data, {})
    arrays = (*anchor, *model.features(data, {}, anchor))
    found = [each.ravel() @ np.cos(np.arange(each.size)) for each in arrays]
    assert found == pytest.approx(sums, abs=2e-4)
