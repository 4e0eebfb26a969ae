import importlib.util
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

from darkfigure.cli.app import run
from darkfigure.report.evidence import plan

NAMES = ("<script>", "$x_1$", "=SUM(A1)")
LISTS = """<script>,$x_1$,=SUM(A1),count
1,0,0,410
0,1,0,355
0,0,1,290
1,1,0,64
1,0,1,47
0,1,1,38
1,1,1,{}
"""


@contextmanager
def briefly():
    """Leave the slow samplers out of a report, so that a test can write several."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "_SIDE_BY_SIDE", ("auto", "independence"))
        patch.setattr(plan, "_SIDE_BY_SIDE_IF_SMALL", ())
        patch.setattr(plan, "_ON_KNOWN_TOTALS", ("independence",))
        patch.setattr(plan, "_SWEPT_OPTIONS", {"scale": "interaction_sd"})
        for name in ("_MANY_FITS", "_FEW_FITS"):
            patch.setattr(plan, name, {"orderings": 2, "points": 4})
        patch.setattr(plan, "_SIDE_BY_SIDE_OF_TWO", ("petersen", "independence"))
        yield


def status_of(*arguments):
    with pytest.raises(SystemExit) as stop:
        run([str(argument) for argument in arguments])
    return stop.value.code or 0


@pytest.fixture
def brief():
    with briefly():
        yield


@pytest.fixture(scope="session")
def command():
    """Run the command line in this process, and give its exit status."""
    return status_of


@pytest.fixture(scope="session")
def names():
    return NAMES


@pytest.fixture(scope="session")
def lists_file(tmp_path_factory):
    """Write a table with awkward names and a given smallest count, in a folder to keep private."""

    def write(smallest):
        path = tmp_path_factory.mktemp("folder") / "secret project" / "my lists.csv"
        path.parent.mkdir()
        path.write_text(LISTS.format(smallest))
        return path

    return write


@pytest.fixture(scope="session")
def full_report(lists_file):
    """The input and the page of one report with nothing left out."""
    source = lists_file(7)
    page = source.with_name("report.html")
    assert status_of("report", source, "-o", page, "--conclusion", "total > 2000", "--seed", 3) == 0
    return source, page


@pytest.fixture(scope="session")
def export(lists_file):
    """The folder of one export, whose one small count is 3."""
    source = lists_file(3)
    folder = source.with_name("export")
    with briefly():
        assert status_of("report", source, "--export", folder, "--conclusion", "total > 2000") == 0
    return folder


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if program is None or shutil.which("sh") is None:
        pytest.skip("there is no Chromium on the PATH")
    spec = importlib.util.spec_from_file_location("browser", Path(__file__).with_name("browser.py"))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    opened = module.Browser(program, tmp_path_factory.mktemp("profile"))
    yield opened
    opened.close()
