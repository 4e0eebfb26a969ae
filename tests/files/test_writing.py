"""No output replaces an input, changes who may read a file, or ends in a traceback."""

import errno
import os
import shlex
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from darkfigure import InputError, cli
from darkfigure.files import quoting
from darkfigure.files.writing import atomic_write

TABLE = b"police,clinic,note,count\n1,0,a,40\n0,1,a,30\n1,1,a,12\n"
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes and devices")


def darkfigure(*words, **streams):
    command = [sys.executable, "-m", "darkfigure", *map(str, words)]
    return subprocess.run(command, stderr=subprocess.PIPE, timeout=120, **streams)


def write(path):
    with atomic_write(path) as stream:
        stream.write(b"new")


@pytest.mark.parametrize("is_piped", [False, True])
def test_standard_input_is_not_overwritten(tmp_path, is_piped):
    path = tmp_path / "people.csv"
    path.write_bytes(TABLE)
    with path.open("rb") as stream:
        source = {"input": TABLE} if is_piped else {"stdin": stream}
        ran = darkfigure("table", "-", "-o", path, **source)
    assert ran.returncode == 2
    assert b"standard input" in ran.stderr
    assert path.read_bytes() == TABLE


@posix
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664])
def test_a_replaced_file_keeps_its_mode(tmp_path, mode):
    path = tmp_path / "out"
    path.touch()
    path.chmod(mode)
    write(path)
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (b"new", mode)


def test_a_read_only_file_is_not_replaced(tmp_path):
    path = tmp_path / "out"
    path.write_bytes(b"old")
    path.chmod(0o444)
    with pytest.raises(InputError, match="read-only"):
        write(path)
    assert path.read_bytes() == b"old"


def test_a_file_that_is_open_in_excel(tmp_path, monkeypatch):
    def refuse(*_):
        error = PermissionError(errno.EACCES, "Access is denied")
        error.winerror = 5
        raise error

    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(InputError, match="Close the file"):
        write(tmp_path / "out.csv")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_standard_output_gives_one_line():
    with Path("/dev/full").open("wb") as full:
        ran = darkfigure("table", "uk", stdout=full)
    (line,) = ran.stderr.decode().splitlines()
    assert ran.returncode == 2
    assert "Free some space" in line


def test_an_interruption_while_starting_is_quiet(monkeypatch, capsys):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(cli, "import_extra", interrupted)
    with pytest.raises(SystemExit) as stop:
        cli.main(["estimate", "uk"])
    assert (stop.value.code, capsys.readouterr().err) == (130, "")


@posix
@given(st.text(st.sampled_from("ab é'\"$`\\!%><|&;*?#~^(),=\n")))
def test_a_quoted_word_survives_a_posix_shell(text):
    word = quoting.shell_word(text)
    assert shlex.split(word) == [text]
    assert subprocess.check_output(f"printf %s {word}", shell=True).decode() == text


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("total > 2000", '"total > 2000"'),
        ("R&D", '"R&D"'),
        ("St John's", '"St John\'s"'),
        ('"a,b",c', '"""a,b"",c"'),
        ("C:\\my data\\", '"C:\\my data\\\\"'),
        ("%PATH% x", '^%"PATH"^%" x"'),
    ],
)
def test_quoting_for_cmd(text, word, monkeypatch):
    monkeypatch.setattr(quoting, "_ON_WINDOWS", True)
    assert quoting.shell_word(text) == word
