import json

import pytest
import typer
from typer.testing import CliRunner

from darkfigure import InputError
from darkfigure.cli.table import table
from darkfigure.mse import read_strata, read_table

TEXT = "A,B,sex,n\n1,0,f,40\n0,1,f,30\n1,1,f,*\n1,0,m,20\n0,0,m,3\n"
APP = typer.Typer()
APP.command()(table)


def run(*arguments, text=None):
    return CliRunner().invoke(APP, list(map(str, arguments)), input=text, catch_exceptions=False)


def test_the_text_shows_how_the_file_was_read():
    output = " ".join(run("-", "--censored", "1-4", text=TEXT).stdout.split())
    for part in ("People seen: 91 to 94", "A 61 to 64", "A & B 1 to 4", "Layout counts", "'sex'"):
        assert part in output
    assert "Check - Left out, being on no list" in output


def test_json_is_one_object():
    result = run("-", "--mark", "*=unknown", "--by", "sex", "--json", "--seed", 3, text=TEXT)
    content = json.loads(result.stdout)
    assert (content["layout"], content["seen"]) == ("counts", {"lower": 90, "upper": None})
    assert content["strata"]["m"]["cells"] == [{"lists": ["A"], "lower": 20, "upper": 20}]
    assert [warning["code"] for warning in content["warnings"]] == ["on_no_list"]
    assert "on_no_list" in result.stderr


def test_the_plain_layout_loads_again_and_replaces_no_input(tmp_path):
    source, plain = tmp_path / "source.csv", tmp_path / "plain.csv"
    source.write_text(TEXT)
    run("king", "-o", plain)
    assert read_table(plain) == read_table("king")
    run(source, "--censored", "1-4", "--by", "sex", "-o", plain)
    assert read_strata(plain, by="sex") == read_strata(source, by="sex", censored=(1, 4))
    with pytest.raises(InputError, match="input"):
        run(source, "--censored", "1-4", "-o", source)
    assert source.read_text() == TEXT


def test_names_stay_text_in_the_terminal_and_in_the_file(tmp_path):
    text = "[bold]A[/bold],=B\x1b[2J,n\n1,0,9\n0,1,8\n1,1,2\n"
    output = run("-", "-o", tmp_path / "plain.csv", text=text).stdout
    assert "[bold]A[/bold] & =B\\x1b[2J" in output
    assert ",'=B" in (tmp_path / "plain.csv").read_text()


def test_the_output_must_be_named_as_csv(tmp_path):
    with pytest.raises(InputError, match=r"End the name in \.csv"):
        run("uk", "-o", tmp_path / "plain.xlsx")
    assert list(tmp_path.iterdir()) == []
