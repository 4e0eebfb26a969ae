import numpy as np
import pandas as pd
import pytest

from darkfigure.neural.model import Simulated
from darkfigure.selection.transmission.parameters import NAMES, draw_prior, to_working
from darkfigure.studies import reproduce
from darkfigure.studies import selection_households as study


@pytest.mark.slow
def test_a_short_training_makes_the_network_calibrated(tmp_path):
    settings = {"datasets": 100, "epochs": 4, "simulations": 1024}
    reproduce("selection-households", tmp_path, size="tiny", settings=settings)
    table = pd.read_csv(tmp_path / "calibration.csv")
    assert table.groupby("method").size().to_dict() == {"mcmc": 11, "neural": 33}
    # Untrained, it fails about a quarter of these 33 checks.
    assert (~table[table.method == "neural"].passed).sum() <= 2
    # The prior is calibrated too, but would give a median of 0, give or take 0.1.
    assert table.groupby("method").contraction.median().min() > 0.3
    assert (tmp_path / "figure-5c.png").exists()
    assert (tmp_path / "figure-5b.png").exists()
    adults = pd.read_csv(tmp_path / "first-infected.csv").query("age == '18+'")
    # For Alpha each gap is about 0.05, or seven Monte Carlo errors.
    shares = adults[adults.variant == "alpha"].set_index("selection").share
    assert shares["child"] < shares["random"] < shares["adult"]


def test_a_posterior_that_returns_the_prior_is_calibrated_but_misses_the_target():
    rng = np.random.default_rng(0)
    studies = Simulated(draw_prior(rng, 200), {}, None, {})
    prior = to_working(draw_prior(rng, 200 * 100))
    fits = study._checked(studies, {name: prior[name].reshape(200, 100) for name in NAMES}, 0)
    assert fits.calibration.passed
    assert not study._network_target(
        "child", pd.DataFrame(study._rows("neural", "child", fits))
    ).met
