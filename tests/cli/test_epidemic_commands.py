"""``darkfigure epidemic``, as a user runs it."""

import subprocess
import sys

import pytest
from scipy.stats import beta

from darkfigure import neural
from darkfigure.epidemic.homogeneous.model import FinalSize
from darkfigure.epidemic.training import _model
from darkfigure.epidemic.two_level.model import Households


def test_final_size(darkfigure, tmp_path):
    printed = darkfigure("epidemic", "final-size", "--infected", 30, "--population", 120, "--json")
    assert printed.json["estimates"]["r0"]["mean"] == pytest.approx(1.159, rel=0.02)
    assert printed.json["checks"]["passed"]
    assert darkfigure("epidemic", "final-size", "abakaliki", "--json").json == printed.json
    files = ("--plot-fit", tmp_path / "fit.svg", "-o", tmp_path / "r0.csv")
    words = darkfigure("epidemic", "final-size", "abakaliki", "--method", "exact", *files).words
    assert "30 infected of 120 people" in words
    assert "periods that are exponential" in words
    assert {path.name for path in tmp_path.iterdir()} == {"fit.svg", "r0.csv"}


def test_households(darkfigure, tmp_path):
    plots = [
        part for name in ("fit", "joint") for part in (f"--plot-{name}", tmp_path / f"{name}.svg")
    ]
    printed = darkfigure("epidemic", "households", "seattle-a", "--json", *plots).json
    assert list(printed["estimates"]) == [
        "lambda_global",
        "lambda_local",
        "q_global",
        "q_local",
        "secondary_attack_risk",
        "community_risk",
    ]
    assert printed["details"]["q_correlation"] < -0.3
    assert len(list(tmp_path.iterdir())) == 2
    assert (
        "log likelihood -95.955"
        in darkfigure("epidemic", "households", "seattle-a", "--method", "mle").words
    )


def test_a_study_of_cases(darkfigure, tmp_path):
    path, plot = tmp_path / "homes.csv", tmp_path / "risks.svg"
    path.write_text("taille,malades,foyers\n2,1,75\n2,2,25\n")
    unstated = darkfigure("epidemic", "households", path).words
    assert "FAILED" in unstated
    assert "--enrolled index" in unstated
    plots = "--plot", plot, "--plot-fit", tmp_path / "fit.svg"
    words = darkfigure("epidemic", "households", path, "--enrolled", "index", *plots).words
    risk = "{:.1%} ({:.1%} to {:.1%})".format(*beta.ppf([0.5, 0.025, 0.975], 26, 76))
    assert f"Secondary attack risk: {risk}" in words
    assert "25 were infected (25.0%)" in words
    assert "econdary" in plot.read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("final-size --infected 130 --population 120", "more than the 120 people"),
        ("final-size abakaliki --infected 3", "not both"),
        ("final-size abakaliki --method mle", "auto, neural, exact, abc"),
        (
            "households seattle-a --period-variance 2 --method neural",
            "epidemic train households --structure 26,50,17",
        ),
        ("households seattle-a --method mle --plot-joint a.png", "needs draws"),
        ("households seattle-c", "seattle-c"),
        ("train final-size -o a.npz --structure 1,2", "does not apply"),
        ("train final-size -o a.npz --population 200-100", "least and then the most"),
        ("train final-size -o a.npz --sampled-fraction 10", "Write 10% as 0.1"),
        ("train households -o a.npz --structure many", "like 26,50,17"),
    ],
)
def test_bad_input(darkfigure, arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = darkfigure("epidemic", *arguments.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_network_for_samples(darkfigure, tmp_path):
    path = tmp_path / "sample.npz"
    covers = ("--population", 150, "--sampled-fraction", "0.1-0.5", "--period-variance", 1)
    size = ("--epochs", 2, "--simulations", 30_000)
    assert "Wrote" in darkfigure("epidemic", "train", "final-size", "-o", path, *covers, *size).out
    data = ("epidemic", "final-size", "--infected", 12, "--population", 150, "--sampled", 40)
    found = darkfigure(*data, "--method", "neural", "--network", path, "--json").json["estimates"][
        "r0"
    ]
    exact = darkfigure(*data, "--method", "exact", "--json").json["estimates"]["r0"]
    assert found["mean"] == pytest.approx(exact["mean"], abs=0.15 * exact["sd"])
    assert found["sd"] == pytest.approx(exact["sd"], rel=0.15)
    assert (
        "populations of 150, not 120" in darkfigure(*data[:2], "abakaliki", "--network", path).err
    )
    refusal = darkfigure("epidemic", "households", "seattle-a", "--network", path).err
    assert "final-size in the network, epidemic-households here" in refusal


@pytest.mark.parametrize("recipe", ["anchored", "plain"])
def test_a_fixed_structure_is_simulated_and_rebuilt(recipe):
    model = _model("households", {"structure": (26, 50, 17, 0), "recipe": recipe})
    assert Households.from_description(model.description) == model
    assert (neural.simulate(model, 50).data.sum(axis=2) == [26, 50, 17]).all()


@pytest.mark.parametrize("name", ["final-size", "households"])
def test_a_shipped_network_can_be_checked(darkfigure, name):
    assert darkfigure("check", name, "--simulations", 200, "--no-classifier", "--json").json[
        "passed"
    ]


def test_check_flags_a_wrong_network(darkfigure, monkeypatch):
    # The classifier has tests of its own, and would take most of the time.
    real = neural.check
    monkeypatch.setattr(
        "darkfigure.neural.checking.check",
        lambda network, model, **_: real(network, model, simulations=300, classifier=False),
    )
    command = ("epidemic", "final-size", "abakaliki", "--method", "neural", "--check", "--json")
    assert darkfigure(*command).json["checks"]["passed"]
    right = FinalSize.anchor
    monkeypatch.setattr(
        FinalSize, "anchor", lambda *given: (right(*given)[0], 2 * right(*given)[1])
    )
    printed = darkfigure(*command).json
    assert printed["checks"]["passed"] is printed["details"]["calibration"]["passed"] is False
    assert printed["checks"]["error_of_sd"] > 0.5


def test_an_estimate_needs_neither_numba_nor_jax():
    script = (
        "import sys; sys.modules.update(numba=None, jax=None)\n"
        "from darkfigure import epidemic\n"
        "for result in epidemic.final_size('abakaliki'), epidemic.households('seattle-b'):\n"
        "    print(result.checks['passed'], len(epidemic.predictive_check(result).observed))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=300
    )
    assert done.stdout.split() == ["True", "1", "True", "20"], done.stderr
