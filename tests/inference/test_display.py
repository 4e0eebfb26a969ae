"""What print, repr and a notebook show."""

import traceback
from html.parser import HTMLParser
from pathlib import Path

import pytest
from released.cases import run_command

from darkfigure import InputError, Result, epidemic, mse

NAMES = ["<script>alert(1)</script>", "a&b\x1b[2J", "$x$"]
PATTERNS = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 0, 1], [0, 1, 1], [1, 1, 1]]
TABLE = mse.Table(NAMES, PATTERNS, [50, 40, 30, 9, 7, 6, 1], [50, 40, 30, 9, 7, 6, 4])
STRATA = mse.Strata(["<b>area"], {(f"<i>{number}",): TABLE for number in range(70)})


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.words = set(), []
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, text):
        self.words += text.split()


SHOWN = {
    "table": lambda: TABLE,
    "strata": lambda: STRATA,
    "result": lambda: mse.estimate(TABLE, "mle"),
    "sum": lambda: mse.estimate(STRATA, "nbe"),
    "findings": lambda: mse.sensitivity(TABLE, "mle", analyses="omit"),
    "outbreak": lambda: epidemic.final_size("abakaliki", "exact"),
}


@pytest.mark.parametrize("name", SHOWN)
def test_a_notebook_shows_the_printed_words_and_names_stay_text(name):
    shown = SHOWN[name]()
    page = Page(shown._repr_html_())
    assert page.words == str(shown).split()
    assert "table" in page.tags
    assert page.tags <= {"div", "b", "table", "tr", "th", "td"}
    assert "\x1b" not in str(shown) + repr(shown)
    assert len(str(shown).splitlines()) < 120
    assert len(repr(shown).splitlines()) == 1


def test_print_gives_what_the_command_line_does():
    result = mse.estimate(mse.read_table("uk"), "mle")
    assert str(result).startswith(run_command(["estimate", "uk", "--method", "mle"])[1].strip())
    assert result.assumes.startswith("people are matched correctly")
    assert repr(result).startswith("<Result: mle; hidden 8,489 (")


def test_the_words_are_saved_and_an_old_result_prints_without_them(tmp_path):
    result = mse.estimate(TABLE, "mle")
    result.save(tmp_path / "result.json")
    assert str(Result.load(tmp_path / "result.json")) == str(result)
    old = Result.load(Path(__file__).parents[1] / "stored" / "result-1.json")
    assert old.assumes == ""
    assert "Total population" in str(old)
    assert "Assumes" not in str(old)


def test_python_users_are_told_the_keyword_for_a_flag():
    with pytest.raises(InputError) as caught:
        mse.estimate(TABLE, interaction_sd=-1)
    assert "In Python" not in str(caught.value)
    assert "--interaction-sd as interaction_sd=" in "".join(
        traceback.format_exception(caught.value)
    )
    assert str(mse.estimate(TABLE, "mle", draws=500)).endswith("--draws as draws=")
