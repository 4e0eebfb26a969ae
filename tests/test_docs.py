"""The examples run as written."""

import importlib
import re
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize(
    "package", ["", ".mse", ".report", ".epidemic", ".selection", ".neural", ".studies"]
)
def test_the_api_page_lists_the_public_names(package):
    page = (ROOT / "docs" / "reference" / "api.md").read_text("utf-8")
    section = page.split(f"## `darkfigure{package}`\n")[1].split("\n## ")[0]
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE))
    module = importlib.import_module(f"darkfigure{package}")
    assert sorted(re.findall(r"`(\w+)`", first_cells)) == sorted(module.__all__)
    assert all(hasattr(module, name) for name in module.__all__)
