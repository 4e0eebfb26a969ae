"""What a wheel or a git URL delivers is enough, outside the checkout and with no network."""

import ast
import graphlib
import importlib
import inspect
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import darkfigure
from darkfigure import epidemic, mse

ROOT = Path(__file__).parents[1]
WITHOUT_SOCKETS = """
import sys

def refuse(event, arguments):
    if event.startswith("socket."):
        raise SystemExit(f"The main job used {event}.")

sys.addaudithook(refuse)
import darkfigure.cli
print(darkfigure.__file__, file=sys.stderr)
darkfigure.cli.main(["estimate", "uk", "--json", "--checkpoint", "saved"])
"""


def python(script, **where):
    command = [sys.executable, "-c", script]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **where)


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_the_main_job_runs_from_the_files_that_are_shipped(tmp_path):
    # The build, like git, leaves out whatever .gitignore names.
    listing = ["git", "ls-files", "--cached", "--others", "--exclude-standard", "darkfigure"]
    for name in subprocess.check_output(listing, cwd=ROOT / "src", text=True).splitlines():
        if (ROOT / "src" / name).exists():
            (tmp_path / "site" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / "src" / name, tmp_path / "site" / name)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    done = python(WITHOUT_SOCKETS, cwd=tmp_path, env=environment)
    assert done.returncode == 0, done.stderr
    assert done.stderr.startswith(str(tmp_path))
    assert json.loads(done.stdout)["computed_by"] == "npe+importance"


def test_the_command_line_without_typer_says_what_to_install():
    done = python("import sys; sys.modules['typer'] = None; import darkfigure.cli as c; c.main([])")
    assert done.returncode == 2
    assert done.stderr.splitlines() == [
        "Error: The command line needs typer, which is not installed. Run: pip install darkfigure"
    ]


def test_arguments_are_passed_on_by_name():
    # Without locals(), a keyword that is added to a function and not passed on would be ignored.
    source = Path(darkfigure.__file__).parent
    texts = {path: path.read_text(encoding="utf-8") for path in source.rglob("*.py")}
    assert [path.name for path, text in texts.items() if "locals()" in text] == []
    for function in (mse.read_table, mse.train_network, epidemic.train_network):
        (tree,) = ast.parse(inspect.getsource(function)).body
        used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        assert {each.arg for each in tree.args.kwonlyargs} <= used


@pytest.mark.parametrize("name", ["", ".report", ".epidemic", ".selection", ".neural"])
def test_late_names_are_listed(name):
    package = importlib.import_module(f"darkfigure{name}")
    assert dir(package) == sorted(package.__all__)
    assert all(hasattr(package, each) for each in package.__all__)
    assert not hasattr(package, "no_such_name")


def test_no_module_imports_itself_through_others():
    graph = pytest.importorskip("grimp").build_graph("darkfigure", cache_dir=None)
    imports = {
        name: graph.find_modules_directly_imported_by(name) - {name} for name in graph.modules
    }
    graphlib.TopologicalSorter(imports).prepare()
