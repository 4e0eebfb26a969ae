import json
from functools import cache

import pytest

from darkfigure import mse


@pytest.fixture(scope="session")
def reference(shared_lists):
    """The results of the R packages."""
    return json.loads((shared_lists.parents[1] / "reference" / "classical.json").read_text())


@pytest.fixture(scope="session")
def published(shared_lists, reference):
    """From a table's name to that table and R's results on it."""

    @cache
    def load(name):
        expected = reference["datasets"][name]
        return mse.read_table(shared_lists / f"{name}.csv", lists=expected["lists"]), expected

    return load
