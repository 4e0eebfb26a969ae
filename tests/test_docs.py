"""The examples run as written, and the pages agree with each other and with the code."""

import importlib
import re
import runpy
import shutil
import sys
import types
from pathlib import Path

import pandas as pd
import pytest

from darkfigure import __version__, mse
from darkfigure.inference.options import Method
from darkfigure.mse.methods import METHODS

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
SOURCE = ROOT / "src" / "darkfigure"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
NEW_METHOD = "mse/likelihood/twice.py"


def test_the_example_script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(ROOT / "examples" / "own_table.py")["result"].checks["passed"]
    assert {path.name for path in tmp_path.iterdir()} == {"estimate.png", "fit.png"}


def python_in(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))


@pytest.mark.parametrize("page", list(filter(python_in, PAGES)), ids=lambda page: page.name)
def test_python_blocks(page, tmp_path, monkeypatch, capsys, request):
    monkeypatch.chdir(tmp_path)
    cells = pd.DataFrame(
        [(1, 0, 0, 50), (0, 1, 0, 40), (0, 0, 1, 30), (1, 1, 0, 19), (1, 0, 1, 17), (0, 1, 1, 12)],
        columns=["police", "clinic", "shelter", "count"],
    )
    cells.to_csv("lists.csv", index=False)
    strata = (cells.assign(region=region, sex=sex) for region in "NS" for sex in "fm")
    pd.concat(strata).to_excel("lists.xlsx", index=False)
    if "scotland_pwid.csv" in python_in(page):
        shutil.copy(request.getfixturevalue("shared_lists") / "scotland_pwid.csv", tmp_path)
    exec(python_in(page), {})
    printed = capsys.readouterr().out
    assert re.search(r"\d", printed)
    if page.name in ("README.md", "main-model.md", "reliability.md"):
        assert "total" in printed


def prose_of(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def links_in(page):
    """Return each link within the repository, as its file and its anchor."""
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose_of(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in links]


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def broken_links(page):
    return [
        f"{path.name}#{anchor}"
        for path, anchor in links_in(page)
        if not path.exists() or (anchor and anchor not in anchors_of(path))
    ]


def test_a_broken_link_is_found(tmp_path):
    page = tmp_path / "a.md"
    page.write_text("# Use `--by`, or not\n[1](#use---by-or-not) [2](a.md#use) [3](b.md) [4](a.md)")
    assert broken_links(page) == ["a.md#use", "b.md#"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert broken_links(page) == []


def test_every_page_is_in_the_index():
    index = DOCS / "README.md"
    listed = {index, *(path for path, _ in links_in(index))}
    assert [page.name for page in DOCS.rglob("*.md") if page not in listed] == []


def paths_named_in(page):
    return set(re.findall(r"`([\w/]+(?:/|\.py))`", prose_of(page)))


@pytest.mark.parametrize("name", ["references.md", "architecture.md"])
def test_the_modules_that_a_page_names_exist(name):
    paths = paths_named_in(DOCS / name) - {NEW_METHOD}
    assert len(paths) > 20
    assert [
        path for path in paths if not ((SOURCE / path).exists() or (ROOT / path).exists())
    ] == []


def test_the_architecture_names_every_folder_of_the_upper_two_levels():
    folders = [*SOURCE.glob("*/__init__.py"), *SOURCE.glob("*/*/__init__.py")]
    names = {f"{each.parent.relative_to(SOURCE).as_posix()}/" for each in folders}
    unnamed = names - paths_named_in(DOCS / "architecture.md")
    assert [name for name in unnamed if not name.startswith(("studies/", "app/"))] == []


def test_every_method_for_lists_has_a_source():
    page = (DOCS / "references.md").read_text("utf-8")
    assert [name for name in METHODS if f"`{name}`" not in page] == []


def test_the_citation_is_of_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_recipe_for_a_new_method(monkeypatch):
    page = (DOCS / "architecture.md").read_text("utf-8")
    source, record = re.findall(r"```py\n(.*?)```", page, re.DOTALL)
    module = types.ModuleType("darkfigure.mse.likelihood.twice")
    exec(source, vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setitem(
        METHODS._methods, "twice", eval(f"{{{record}}}", {"Method": Method})["twice"]
    )
    uk = mse.read_table("uk")
    assert mse.estimate(uk, "twice").estimates["total"].estimate == 2 * 2744
    assert mse.compare(uk, ["twice"]).summary()["total"].tolist() == [2 * 2744]
    people = pd.DataFrame({"a": [1, 0, 1] * 2, "b": [0, 1, 1] * 2, "sex": [*"fffmmm"]})
    result = mse.estimate(mse.read_strata(people, by="sex"), "twice")
    assert result.estimates["total"].estimate == 12


@pytest.mark.parametrize(
    "package", ["", ".mse", ".report", ".epidemic", ".selection", ".neural", ".studies"]
)
def test_the_api_page_lists_the_public_names(package):
    page = (DOCS / "reference" / "api.md").read_text("utf-8")
    section = page.split(f"## `darkfigure{package}`\n")[1].split("\n## ")[0]
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE))
    module = importlib.import_module(f"darkfigure{package}")
    assert sorted(re.findall(r"`(\w+)`", first_cells)) == sorted(module.__all__)
    assert all(hasattr(module, name) for name in module.__all__)
