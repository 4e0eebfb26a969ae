"""Shipped networks go by their names in every family, and are refused by the wrong one."""

import shutil

import pytest

from darkfigure import epidemic, mse, neural, selection
from darkfigure.errors import InputError
from darkfigure.neural import store
from darkfigure.neural.archive import shipped_files


def test_a_name_gives_what_the_default_gives():
    table = mse.read_table("uk")
    assert mse.estimate(table, network="lists-5").estimates == mse.estimate(table).estimates
    named = epidemic.final_size(30, population=120, method="neural", network="final-size")
    assert named.estimates == epidemic.final_size(30, population=120, method="neural").estimates
    assert neural.Network.load("households").model["name"] == "epidemic-households"
    assert store.open_network("lists-4") is store.shipped("lists-4")


def test_a_file_of_the_same_name_comes_first_but_is_never_the_default(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(shipped_files()["lists-3"], "lists-5")
    assert store.open_network("lists-5").model["lists"] == 3
    assert mse.estimate(mse.read_table("uk")).computed_by == "npe+importance"


def test_a_name_for_another_model_is_refused_and_nothing_is_trained(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="final-size in the network"):
        selection.households("omicron", selection="random", network="final-size")
    with pytest.raises(InputError, match="for tables of lists"):
        epidemic.final_size(30, population=120, network="lists-5")
    with pytest.raises(InputError, match="not trained for tables"):
        mse.estimate(mse.read_table("uk"), network="households")
    assert not list(tmp_path.iterdir())


def test_an_unknown_name_is_told_the_known_ones():
    with pytest.raises(InputError, match=r"shipped network: .*lists-3"):
        store.open_network("lists-9")
