import numpy as np
import pandas as pd

from darkfigure.neural.model import Simulated
from darkfigure.selection.transmission.parameters import NAMES, draw_prior, to_working
from darkfigure.studies import reproduce
from darkfigure.studies import selection_households as study


def test_the_tiny_study(tmp_path):
    reproduce("selection-households", tmp_path, size="tiny")
    table = pd.read_csv(tmp_path / "calibration.csv")
    assert table.groupby("method").size().to_dict() == {"mcmc": 11, "neural": 33}
    # The network has hardly begun to learn, so this comes from its anchor. One contraction is
    # noisy on 20 studies, but the prior would give a median of 0, give or take 0.1.
    assert table.groupby("method").contraction.median().min() > 0.3
    assert (tmp_path / "figure-5c.png").exists()


def test_a_posterior_that_returns_the_prior_is_calibrated_but_misses_the_target():
    rng = np.random.default_rng(0)
    studies = Simulated(draw_prior(rng, 200), {}, None, {})
    prior = to_working(draw_prior(rng, 200 * 100))
    fits = study._checked(studies, {name: prior[name].reshape(200, 100) for name in NAMES}, 0)
    assert fits.calibration.passed
    assert not study._network_target(
        "child", pd.DataFrame(study._rows("neural", "child", fits))
    ).met
