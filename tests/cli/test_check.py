from pathlib import Path

import pytest

TESTS = Path(__file__).parents[1]
OWN = TESTS / "stored" / "network-2-mixture.npz"
MODEL = f"{TESTS / 'known_models.py'}:CorrelatedRates"
QUICK = ("--simulations", 200, "--draws", 50, "--permutations", 19)


def test_a_shipped_network_passes_and_is_drawn(darkfigure, tmp_path):
    (tmp_path / "t.csv").write_text(
        "A,B,C,count\n1,0,0,50\n0,1,0,40\n0,0,1,30\n1,1,0,9\n1,0,1,7\n0,1,1,*\n1,1,1,*\n"
    )
    data = ("--data", tmp_path / "t.csv", "--censored", "1-4")
    outcome = darkfigure("check", "lists-3", *QUICK, *data, "--plot", tmp_path / "c.svg", "--json")
    assert outcome.json["quantities"]["intercept"]["passed"]
    assert 0 < outcome.json["observed"]["p_value"] <= 1
    assert len(list(tmp_path.glob("c*.svg"))) == 5


def test_an_untrained_network_of_your_own_fails(darkfigure, tmp_path):
    (tmp_path / "seen.csv").write_text("value\n1\n-0.5\n")
    outcome = darkfigure("check", OWN, "--model", MODEL, "--data", tmp_path / "seen.csv", *QUICK)
    assert outcome.status == 0
    assert "For the observed data" in outcome.out
    assert "The network FAILED" in outcome.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("nowhere.npz",), "Cannot read"),
        ((OWN,), "--model my_model.py:CorrelatedRates"),
        ((OWN, "--model", "nowhere.py:A"), "does not name a file"),
        ((OWN, "--model", MODEL + "s"), "no neural.Model called"),
        ((OWN, "--model", MODEL.replace("CorrelatedRates", "LostSign")), "no 'a'"),
        ((OWN, "--context", "n=1"), "Give that too"),
        (("lists-3", "--model", MODEL), "for tables of lists"),
        (("lists-3", "--data", "uk"), "trained for 3 lists"),
        (("lists-3", "--simulations", 2), "--simulations must be"),
    ],
)
def test_bad_input(darkfigure, arguments, message):
    outcome = darkfigure("check", *arguments)
    assert outcome.status == 2
    assert message in outcome.err
