"""A network of the household model's first recipe still gives what it gave."""

from pathlib import Path

import numpy as np
import pytest

from darkfigure import neural, selection
from darkfigure.cli.check import built_in
from darkfigure.errors import InputError
from darkfigure.selection.transmission.model import HouseholdModel
from darkfigure.selection.transmission.reading import read_study

NETWORK = Path(__file__).with_name("selection-households-1.npz")
LINE_LIST = [
    ("household", "age", "protected", "status", "day", "last_negative", "positive", "end_day"),
    ("a", 8, 0, "symptomatic", 30, 25, 31, 80),
    ("a", 40, 1, "asymptomatic", 33, 31, 40, 80),
    ("a", 38, 0, "none", None, 78, None, 80),
    ("b", 4, 0, "asymptomatic", 12, None, 12, 60),
    ("b", 18, 0, "none", None, 57, None, 60),
    ("c", 15, 1, "symptomatic", 9, 2, 9, 50),
    ("c", 3, 0, "none", None, 30, None, 50),
    ("c", 7, 0, "asymptomatic", 11, 5, 19, 50),
    ("c", 50, 0, "symptomatic", 5, None, 8, 50),
    ("c", 51, 1, "symptomatic", 14, 9, 16, 50),
]
VISITS = [
    ("household", "member", "age", "visit1_day", "pcr1", "onset_day", "diary_end_day"),
    (1, 0, 8, 3, 1, 0, 7),
    (1, 1, 44, 3, 1, 4, 7),
    (1, 2, 4, 3, 0, 3, 7),
    (2, 0, 30, 4, 1, 0, 8),
    (2, 1, 9, 4, 1, None, 8),
]


def fingerprint(rows, preset):
    """Weigh every number of the anchor and the features differently, and add them up."""
    study = read_study(rows, "random", preset, {})
    model, context = HouseholdModel([study.cohort]), {"variant": [0], "selection": [0]}
    data = {name: values[None] for name, values in study.records._asdict().items()}
    anchor = model.anchor(data, context)
    arrays = (*anchor, *model.features(data, context, anchor))
    return [np.cos(np.arange(each.size)) @ each.ravel() for each in arrays]


def test_the_anchor_and_the_features_are_unchanged():
    assert fingerprint(LINE_LIST, "alpha") == pytest.approx(
        [-1.35489, 0.00175, -4.05085, -0.20542, 1.78762], abs=1e-4
    )
    assert fingerprint(VISITS, None) == pytest.approx(
        [0.16522, -0.16751, -1.39343, 0.85684, 0.15085], abs=1e-4
    )


def test_the_stored_network_answers_under_any_scheme():
    for scheme, median in (("child", 0.359), ("random", 0.369)):
        result = selection.households(LINE_LIST, selection=scheme, preset="alpha", network=NETWORK)
        assert result.estimates["beta"].estimate == pytest.approx(median, rel=0.06)


def test_it_refuses_other_settings_and_other_households():
    options = {"selection": "child", "preset": "alpha", "network": NETWORK}
    with pytest.raises(InputError, match=r"asymptomatic \(0.4 in the network, 0.2 here\)"):
        selection.households(LINE_LIST, settings={"asymptomatic": 0.2}, **options)
    with pytest.raises(InputError, match=r"another design.*households"):
        selection.households(LINE_LIST[:6], **options)


def test_its_model_is_rebuilt_from_the_file_alone():
    model = built_in(neural.Network.load(NETWORK))
    assert model.cohorts == (read_study(LINE_LIST, "child", "alpha", {}).cohort,)
    studies = neural.simulate(model, 3)
    cut = {name: values[:, :4] for name, values in studies.data.items()}
    with pytest.raises(InputError, match="not records of the network's households"):
        neural.sample(NETWORK, cut, context=studies.context, model=model)
