import shlex
from pathlib import Path

import pandas as pd
import pytest
from surveys import MARGINS, estimate, people

STORED = Path(__file__).parents[1] / "stored" / "prevalence-1.npz"
DESIGN = "--sensitivity 85/100 --specificity 396/400 --missing-odds-ratio 2 --missing-odds-sd 0.4"


@pytest.fixture
def prevalence(darkfigure, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rounds = [people().assign(round="$a_$"), people(seed=1).assign(round="=b")]
    pd.concat(rounds).to_csv("sample.csv", index=False)
    MARGINS.to_csv("margins.csv", index=False)
    start = "selection prevalence sample.csv --outcome result --margins margins.csv"
    return lambda words, *more: darkfigure(*start.split(), *words.split(), *more)


def test_json_is_what_python_gives(prevalence):
    printed = prevalence("--method raking --bootstrap 50 --json").json
    assert printed == estimate("sample.csv", bootstrap=50).to_dict()


@pytest.mark.parametrize("method", ["exact", "raking", "unadjusted"])
def test_text_and_files(prevalence, method):
    outcome = prevalence(f"--method {method} --sensitivity 85/100 -o result.csv")
    assert "800 people sampled over 2 rounds" in outcome.words
    assert "Sensitivity about 85/100, specificity 1." in outcome.words
    assert list(pd.read_csv("result.csv")["quantity"]) == ["prevalence.$a_$", "prevalence.=b"]


def test_the_plot_keeps_labels_as_text(prevalence):
    assert prevalence("--method exact --draws 200 --plot plot.svg").status == 0
    assert "$a_$" in Path("plot.svg").read_text()


def test_groups_are_in_the_text_and_the_plot(prevalence):
    assert "add --by age,size" in prevalence("--draws 200").words
    outcome = prevalence("--by age --draws 200 --plot plot.svg")
    assert "prevalence.=b.age=80+" in outcome.words
    assert all(text in Path("plot.svg").read_text() for text in ("by group", "age: 80+"))
    assert not list(Path().glob("*.npz"))


def test_a_network_is_used_if_given_and_says_that_it_shares_no_test(prevalence):
    printed, exact = (
        prevalence(f"{DESIGN} --by size --json", *more).json for more in (["--network", STORED], [])
    )
    assert (printed["method"], exact["method"]) == ("neural", "exact")
    assert "test_not_shared" in [each["code"] for each in printed["warnings"]]
    assert list(printed["estimates"]) == list(exact["estimates"])
    assert set(printed["checks"]) <= set(exact["checks"])


def test_a_pasted_hint_gives_the_right_answer(prevalence):
    expected = prevalence("--method raking --json").json["estimates"]
    sample = pd.read_csv("sample.csv")
    sample["result"] = sample["result"].map({1: '-IgG "high", $x', 0: "negative"})
    sample.to_csv("sample.csv", index=False)
    hint = prevalence("--method raking").err.strip().splitlines()[-1].split("for positive: ")[1]
    assert prevalence("--method raking --json", *shlex.split(hint)).json["estimates"] == expected


def test_the_classifier_test_on_the_data(prevalence, monkeypatch):
    from darkfigure.selection.survey import neural

    small = {"simulations": 100, "draws": 40, "permutations": 19}
    check = neural.check
    monkeypatch.setattr(neural, "check", lambda *x, **y: check(*x, **y, **small))
    printed = prevalence(f"{DESIGN} --check --json --network", STORED).json
    test = printed["details"]["calibration"]["observed"]
    extreme = sum(value >= test["statistic"] for value in test["shuffled"])
    assert printed["checks"]["classifier_p_value"] == pytest.approx((1 + extreme) / 20)
    assert printed["checks"]["distance_from_exact"] < 0.1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--method raking -o margins.csv", "it is an input"),
        ("--method mrp", "exact, neural, raking, unadjusted"),
        ("--sensitivity 0.3 --specificity 0.5", "sum to 1 or less"),
        ("--network sample.csv", "network file"),
    ],
)
def test_errors(prevalence, words, message):
    outcome = prevalence(words)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_the_preset_needs_no_files(darkfigure):
    outcome = darkfigure("selection", "prevalence", "munich", "--method", "unadjusted")
    assert "This cohort is synthetic" in outcome.words
    assert "--margins" in darkfigure("selection", "prevalence", "sample.csv").err
