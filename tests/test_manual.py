"""The commands of the introductory pages run as written, and give what the pages say."""

import json
import re
import shlex
from pathlib import Path

import pytest

from darkfigure.cli.app import run

DOCS = Path(__file__).parents[1] / "docs" / "guide"
# These take seconds or must be compiled, and have tests of their own.
SLOW = ("search", "latent-class", "ssvs")
FROM_R = re.findall(r"\| `(--method .*)` \|", (DOCS / "from-r.md").read_text(encoding="utf-8"))


def output_of(capsys, command):
    with pytest.raises(SystemExit) as stop:
        run(shlex.split(command))
    printed = capsys.readouterr()
    assert not stop.value.code, printed.err
    return json.loads(printed.out)


def test_a_first_analysis(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = (DOCS / "first-analysis.md").read_text(encoding="utf-8")
    Path("lists.csv").write_text(re.search(r"```csv\n(.*?)```", page, re.DOTALL)[1])
    commands = re.findall(r"^darkfigure ((?!report).*)", page, re.MULTILINE)
    _, estimate, compare = (output_of(capsys, f"{each} --json") for each in commands)
    assert estimate["data"]["list_sizes"]["police"] == {"lower": 545, "upper": 554}
    for row, result in (("Robust", estimate["details"]["robust"]), ("Main model", estimate)):
        said = re.search(rf"\| {row} \| About (\S+) \| About (\S+) to (\S+)", page).groups()
        figures = [result["estimates"]["total"][name] for name in ("estimate", "lower", "upper")]
        assert figures == pytest.approx([int(each.replace(",", "")) for each in said], rel=0.05)
    assert list(compare["summary"].values()) == pytest.approx([3100, 3600], rel=0.03)


@pytest.mark.parametrize("options", [each for each in FROM_R if each.split()[1] not in SLOW])
def test_the_options_that_replace_r_calls(options, capsys):
    result = output_of(capsys, f"estimate uk {options} --json")
    assert result["estimates"]["total"]["estimate"] > 2744
    assert "option_ignored" not in [warning["code"] for warning in result["warnings"]]
