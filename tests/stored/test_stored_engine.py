"""Networks of format 2, which between them hold every kind of layer, still give what they gave."""

from pathlib import Path

import numpy as np
import pytest

from darkfigure import neural


@pytest.mark.parametrize(
    ("head", "data", "median"),
    [
        ("mixture", np.array([1, -0.5]), 0.8191),
        ("flow-matching", [0.5, 1, 2], -0.0731),
        ("consistency", [0.5, 1, 2], -0.1307),
        ("coupling", [[2, 1], [-1]], -0.1804),
    ],
)
def test_network_file_2(head, data, median):
    """Loading verifies the stored probe, which pins the layers far more tightly than the median."""
    result = neural.estimate(Path(__file__).with_name(f"network-2-{head}.npz"), data, draws=40_000)
    found = next(iter(result.estimates.values()))
    assert found.estimate == pytest.approx(median, abs=4 * 1.25 * (1 / 40_000 + 1e-5) ** 0.5 * 1.1)
