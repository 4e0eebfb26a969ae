"""A saved network is reused only for its own model and design."""

from types import SimpleNamespace

import pytest

from darkfigure.errors import InputError
from darkfigure.selection import networks

MODEL = SimpleNamespace(description={"name": "prevalence", "people": 5})


def find(place, **training):
    return networks.network_for(MODEL, place, {}, seed=0, progress=None, **training)


def saved(description, tmp_path, monkeypatch):
    record = {"training": {"epochs": 3, "simulations": 256}}
    network = SimpleNamespace(model=description, record=record)
    monkeypatch.setattr(networks.store, "with_interface", lambda _: network)
    (path := tmp_path / "net.npz").touch()
    return path


def test_only_another_length_of_training_is_warned_of(tmp_path, monkeypatch):
    path = saved(MODEL.description, tmp_path, monkeypatch)
    assert find(path, epochs=3, simulations=None, jobs=2).warnings == ()
    assert "--epochs" in dict(find(path, epochs=4).warnings)["option_ignored"]


def test_a_network_of_another_model_is_refused_for_that_alone(tmp_path, monkeypatch):
    with pytest.raises(
        InputError, match=r"in: the model \(other in the network, prevalence here\)\."
    ):
        find(saved({"name": "other", "clock": "reset"}, tmp_path, monkeypatch))


def test_a_missing_folder_does_not_become_a_file(tmp_path):
    with pytest.raises(InputError, match="no such folder"):
        find(tmp_path / "networks")
