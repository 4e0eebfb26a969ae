"""A program or a script written against version 0.1.0 still runs.

`interface.json` was recorded from that version, and is never edited. Anything may be added to the
interface. Nothing in the record may go.
"""

import importlib
import inspect
import json
from pathlib import Path

import pytest
from released.cases import run_command
from released.surface import attributes_of, find, parameters_of

import darkfigure
from darkfigure import mse
from darkfigure.inference.notices import CODES

RELEASED = json.loads(Path(__file__).with_name("interface.json").read_text())
# With no method named, prevalence gives the same posterior from the likelihood, and still uses a
# network when it is given one or an option of training.
NEW_DEFAULTS = {
    ("darkfigure.selection:prevalence", "method"): ["'auto'"],
    ("darkfigure:Result", "version"): [repr(darkfigure.__version__)],
}


@pytest.mark.parametrize("package", RELEASED["names"])
def test_every_name_is_still_public(package):
    module = importlib.import_module(package)
    assert set(RELEASED["names"][package]) <= set(module.__all__)
    for name in RELEASED["names"][package]:
        assert not inspect.ismodule(getattr(module, name)), f"a module hides {name}"


@pytest.mark.parametrize("path", RELEASED["classes"])
def test_a_class_keeps_its_attributes_and_bases(path):
    cls, released = find(path), RELEASED["classes"][path]
    assert set(released["attributes"]) <= set(attributes_of(cls))
    assert set(released["bases"]) <= {base.__name__ for base in cls.__mro__}
    if "length" in released:
        assert len(cls._fields) == released["length"], "programs unpack this tuple"
    if "exit_status" in released:
        assert cls.exit_status == released["exit_status"]


@pytest.mark.parametrize("path", RELEASED["signatures"])
def test_a_released_call_still_binds(path):
    released, now = RELEASED["signatures"][path], parameters_of(find(path))
    kinds = {name: kind for name, kind, *_ in now}
    defaults = {name: default for name, _, *default in now}
    for position, (name, kind, *default) in enumerate(released):
        if kind == "var_keyword":
            continue
        if kind == "var_positional":
            assert now[position][1] == kind
            continue
        if kind == "keyword_only":
            assert kinds.get(name) in (kind, "positional_or_keyword"), f"{name} is gone"
        else:
            assert now[position][:2] == [name, kind], f"{name} has moved"
        if default:
            expected = NEW_DEFAULTS.get((path, name), default)
            assert defaults[name] == expected, f"the default of {name} has changed"
    known = {name for name, *_ in released}
    added = [name for name in kinds if name not in known and not kinds[name].startswith("var_")]
    assert [name for name in added if not defaults[name]] == [], "a new argument is required"


@pytest.mark.parametrize("path", RELEASED["options"])
def test_what_was_passed_through_options_is_still_a_keyword(path):
    signature = inspect.signature(find(path))
    signature.bind_partial(**dict.fromkeys(RELEASED["options"][path]))


def test_every_option_of_the_methods_is_still_known():
    table = mse.read_table("uk")
    unset = dict.fromkeys(RELEASED["options"]["darkfigure.mse:estimate"])
    assert mse.estimate(table, "independence", **unset).warnings == (
        mse.estimate(table, "independence").warnings
    )


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_command_still_takes_its_flags(command):
    # A flag that takes a value is recorded with "=". Help comes after parsing, and before any use.
    flags = [flag + "1" * flag.endswith("=") for flag in RELEASED["commands"][command]]
    words = [word for flag in flags for word in (flag.split("=") if flag[1] != "-" else [flag])]
    status, output, errors = run_command([*command.split(), "--help", *words])
    assert status == 0, errors
    assert "Usage" in output
    assert run_command([*command.split(), "--help", "--no-such-flag"])[0] == 2


def test_the_version_flag():
    assert run_command(["--version"])[1].split() == ["darkfigure", darkfigure.__version__]


def test_every_warning_code_is_still_known():
    """Another test holds the registry against the codes that the source gives."""
    assert set(RELEASED["codes"]) - set(CODES) == set()
