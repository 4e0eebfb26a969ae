import json
from pathlib import Path

import pytest

from darkfigure import mse


@pytest.fixture(scope="session")
def reference(shared_lists):
    """The results of the R packages."""
    return json.loads((shared_lists.parents[1] / "reference" / "classical.json").read_text())


@pytest.fixture
def published(request):
    """From a table's name to that table and R's results on it. Only uk needs no other folder."""

    def load(name):
        if name == "uk":
            figures = Path(__file__).with_name("r_on_uk.json").read_text()
            return mse.read_table("uk"), json.loads(figures)
        shared_lists = request.getfixturevalue("shared_lists")
        expected = request.getfixturevalue("reference")["datasets"][name]
        return mse.read_table(shared_lists / f"{name}.csv", lists=expected["lists"]), expected

    return load
