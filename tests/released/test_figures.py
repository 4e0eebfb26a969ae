"""Every method still gives the JSON fields and the figures of version 0.1.0.

`figures.json` was recorded from that version. A figure that depends on no random number is held
to five digits. A sampler may come to draw differently, so its figure is recorded as the mean over
8 seeds, with its Monte Carlo error, and is held to 6 of those errors. The error is the standard
deviation over the seeds, or if that is less, what 2,000 independent normal draws would leave.

Change a recorded figure only to correct a wrong result, and say in the commit why it was wrong.
"""

import json
from pathlib import Path

import pytest
from released.cases import CASES, fields_of, output_of, write_inputs

RELEASED = json.loads(Path(__file__).with_name("figures.json").read_text())
ERRORS_ALLOWED = 6
SLOW = ("nuts", "latent-class", "report", "transmission-neural", "transmission-mcmc")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    write_inputs(folder)
    return folder


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in CASES]
)
def test_the_fields_and_figures_are_the_released_ones(name, inputs):
    output, released = output_of(CASES[name], inputs), RELEASED[name]
    assert set(released["fields"].split()) <= fields_of(output)
    for path, value in released["exact"].items():
        expected = pytest.approx(value, rel=1e-5, abs=1e-7) if type(value) is float else value
        assert output[path] == expected, path
    for path, (mean, error) in released["sampled"].items():
        assert output[path] == pytest.approx(mean, abs=ERRORS_ALLOWED * error), path
