"""The illness-death model's density belongs to its own prior and simulator."""

from pathlib import Path

import numpy as np
import pytest

from darkfigure import neural
from darkfigure.selection.multistate.design import Prior
from darkfigure.selection.multistate.model import IllnessDeath

STORED = Path(__file__).parents[2] / "stored" / "illness-death-1.npz"
STEP = 1e-4


@pytest.fixture(scope="module")
def model():
    return IllnessDeath.from_description(neural.Network.load(STORED).model)


def assert_mean_zero(slopes):
    assert (np.abs(slopes.mean(axis=0)) < 4 * slopes.std(axis=0) / np.sqrt(len(slopes))).all()


def nudged(points):
    """Return points (n, d) a step up and a step down each axis, as (n, 2 d, 3, -1)."""
    n, d = points.shape
    steps = STEP * np.vstack([np.eye(d), -np.eye(d)])
    return (points[:, None] + steps).reshape(n, 2 * d, 3, -1)


def slopes_of(density):
    up, down = np.split(density, 2, axis=1)
    return (up - down) / (2 * STEP)


@pytest.mark.parametrize("is_paper", [False, True])
def test_the_prior_density_is_that_of_its_draws(model, is_paper):
    """Stein's identities: the slope has mean 0, and times the parameter, mean -1."""
    form, prior = model.design.form, Prior(**model.design.prior._asdict() | {"is_paper": is_paper})
    drawn = prior.draw(np.random.default_rng(0), 4000, form).reshape(4000, -1)
    slopes = slopes_of(prior.log_density(nudged(drawn), form))
    assert_mean_zero(np.hstack([slopes, slopes * (drawn - drawn.mean(axis=0)) + 1]))


def test_the_slope_at_the_truth_has_mean_zero(model):
    _, context, data, targets = neural.simulate(model, 30)
    truth = model.stacked(targets).reshape(30, -1)
    assert_mean_zero(slopes_of(model.log_posterior(model.named(nudged(truth)), data, context)))
