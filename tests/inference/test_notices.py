"""The registry of warning codes agrees with the source and with the manual."""

import ast
import re
from pathlib import Path

import pytest

import darkfigure
from darkfigure import Notice, Result
from darkfigure.inference.notices import AS_IS, CODES, Code, check_failed
from darkfigure.mse.reading import CAUTION_CODES

SOURCE = Path(darkfigure.__file__).parent
MANUAL = Path(__file__).parents[2] / "docs" / "reference" / "warnings.md"


def texts(node):
    if isinstance(node, ast.IfExp):
        return texts(node.body) | texts(node.orelse)
    return {node.value} if isinstance(node, ast.Constant) and isinstance(node.value, str) else set()


def codes_raised(source):
    """Find the codes in each of the ways in which the source makes a notice."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Assign) and getattr(node.targets[0], "id", "") == "code":
            found |= texts(node.value)
        if not (isinstance(node, ast.Call) and node.args):
            continue
        name, first = getattr(node.func, "attr", getattr(node.func, "id", "")), node.args[0]
        if name in ("Notice", "noting") or (name == "add" and len(node.args) == 2):
            found |= texts(first)
        elif name == "append" and isinstance(first, ast.Tuple) and len(first.elts) == 2:
            found |= texts(first.elts[0]) if ast.unparse(node.func).startswith("notes") else set()
    return found


@pytest.fixture(scope="module")
def sources():
    paths = (path for path in SOURCE.rglob("*.py") if path.name != "notices.py")
    return {path.relative_to(SOURCE).as_posix(): path.read_text("utf-8") for path in paths}


def test_the_search_finds_each_way_of_warning():
    source = """
Notice("a", m); notes.add("b" if x else "c", m); sheet.noting("d", m); notes.append(("e", m))
code = "f"; seen.add("g"); rows.append(("h", m))
"""
    assert codes_raised(source) == set("abcdef")


def test_every_code_in_the_source_is_registered(sources):
    raised = {code: name for name, source in sources.items() for code in codes_raised(source)}
    assert {code: name for code, name in raised.items() if code not in CODES} == {}
    assert set(CODES) >= CAUTION_CODES


def test_every_registered_code_is_in_the_source(sources):
    text = "".join(sources.values())
    assert [code for code in CODES if f'"{code}"' not in text and code != "check_failed"] == []


def test_the_manual_lists_the_registry_in_alphabetical_order():
    rows = re.findall(r"^\| `(\w+)` \|.+\|(.*)\|$", MANUAL.read_text("utf-8"), re.MULTILINE)
    words = {AS_IS: "kept", Code().export: ""}
    expected = {code: words.get(each.export, "reworded") for code, each in CODES.items()}
    assert {code: export.strip() for code, export in rows} == expected
    assert [code for code, _ in rows] == list(CODES) == sorted(CODES)


def test_an_unknown_code_is_harmless_and_never_exported():
    known = Code.of("from_a_later_version")
    assert (known.short, known.alarm) == ("", "")
    assert "3 people" not in known.export.format(message="3 people")


def test_a_result_puts_failures_first():
    notices = [Notice("poor_fit", "a"), check_failed("b"), Notice("few_cases", "c")]
    fields = {"method": "m", "computed_by": "m", "seed": 0, "level": 0.95, "estimates": {}}
    result = Result(**fields, checks={"passed": False}, warnings=notices)
    assert [message for _, message in result.warnings] == ["b", "a", "c"]
