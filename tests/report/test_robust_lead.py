"""With no method named, the report leads with the robust figure."""

import csv

import pytest

from darkfigure import mse, report
from darkfigure.report.page.blocks import about

TABLE = mse.Table(["police", "clinic"], [[1, 0], [0, 1], [1, 1]], [400, 300, 60])


@pytest.fixture(scope="module")
def found():
    return mse.headline(TABLE)


def test_the_page_leads_with_it_and_says_which_checks_are_of_the_main_model(tmp_path, found):
    path = tmp_path / "report.html"
    written = report.write_report(TABLE, path, None, conclusion="total > 2500")
    top = path.read_text("utf-8").split("</header>")[0]
    robust, main = (about(each.estimates["total"].estimate) for each in (found.robust, found.main))
    assert f'<p class="headline">About {robust} people' in top
    assert f"The main model gives about {main} (" in top
    assert f"is {(found.robust.draws['total'] > 2500).mean():.0%}." in top
    assert "Main model: " in top
    assert "method=None" in path.read_text("utf-8")
    assert written.result.to_dict() == found.result.to_dict()
    assert set(written.missing) <= {"consistency", "sensitivity"}


def test_the_export_gives_it_a_file_of_its_own(tmp_path, found):
    report.export_for_checking(TABLE, tmp_path / "out", None)
    for name, result in (("robust-estimate", found.robust), ("estimate", found.main)):
        lines = (tmp_path / "out" / f"{name}.csv").read_text("utf-8-sig").splitlines()
        total = next(row for row in csv.DictReader(lines) if row["population"] == "total")
        assert float(total["upper"]) == pytest.approx(result.estimates["total"].upper, rel=0.01)
