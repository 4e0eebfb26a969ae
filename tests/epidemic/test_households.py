"""The household model, against an exact rejection sampler and MLEs (epidemic-selection.json)."""

import numpy as np
import pandas as pd
import pytest

from darkfigure import InputError, NotEstimableError, epidemic, neural
from darkfigure.epidemic.networks import network_for
from darkfigure.epidemic.plots import regions
from darkfigure.epidemic.two_level.model import Households

NAMES = ("lambda_global", "lambda_local", "q_global", "q_local")
# The mean and sd of each of those, and the correlation of the last two.
REFERENCE = {
    "seattle_b_1975": (
        (0.8429, 0.1434),
        (0.1455, 0.0494),
        (0.8338, 0.0257),
        (0.8657, 0.0423),
        -0.275,
    ),
    "seattle_a_1978": (
        (1.1475, 0.1539),
        (0.373, 0.1269),
        (0.5351, 0.0446),
        (0.6942, 0.0869),
        -0.376,
    ),
    "tecumseh_1977": ((0.8413, 0.0908), (0.1445, 0.0311), (0.85, 0.0149), (0.8659, 0.0268), -0.224),
    "synthetic_major": (
        (1.1527, 0.1438),
        (1.3696, 0.2721),
        (0.4189, 0.0451),
        (0.2635, 0.0701),
        -0.304,
    ),
    "synthetic_minor": (
        (0.6447, 0.2884),
        (0.6056, 0.3599),
        (0.9777, 0.0098),
        (0.5776, 0.1761),
        -0.017,
    ),
}
SMALL = [[1, 1], [1, 1, 1], [0, 0, 1, 1]]


def frame_of(rows):
    cells = [(len(row) - 1, cases, count) for row in rows for cases, count in enumerate(row)]
    return pd.DataFrame(cells, columns=["size", "infected", "households"])


def codes(result):
    return [notice.code for notice in result.warnings]


@pytest.fixture
def real_file(shared_data):
    return shared_data / "epidemic" / "household_final_size.csv"


@pytest.mark.parametrize("name", REFERENCE)
def test_the_reference_cases(name, request):
    pairs = {"synthetic_major": [18, 12, 70], "synthetic_minor": [95, 3, 2]}
    if name == "tecumseh_1977":
        result = epidemic.households(request.getfixturevalue("real_file"), outbreak=name)
    else:
        result = epidemic.households(frame_of([pairs[name]]) if name in pairs else name)
    *moments, correlation = REFERENCE[name]
    for quantity, (mean, sd) in zip(NAMES, moments, strict=True):
        assert result.estimates[quantity].mean == pytest.approx(mean, abs=0.15 * sd)
        assert result.estimates[quantity].sd == pytest.approx(sd, rel=0.12)
    assert result.details["q_correlation"] == pytest.approx(correlation, abs=0.08)
    assert result.checks["passed"]
    assert codes(result) == []


def test_the_bundled_outbreaks_are_the_published_ones(real_file):
    for name in ("seattle_a_1978", "seattle_b_1975"):
        assert (
            epidemic.households(name).data["table"]
            == (epidemic.households(real_file, outbreak=name).data["table"])
        )


def test_abc_agrees_with_the_exact_sampler():
    found = epidemic.households(frame_of(SMALL), "abc", tolerance=0, draws=400).estimates
    for name, mean, sd in (("lambda_global", 1.1304, 0.4935), ("lambda_local", 0.543, 0.3749)):
        assert found[name].mean == pytest.approx(mean, abs=4 * sd / np.sqrt(400))


@pytest.mark.parametrize(
    ("rows", "variance"), [([[6, 3, 1]], 1), ([[9, 0, 0, 1, 0, 0]], 0.7)], ids=["2", "5"]
)
def test_the_network_agrees_with_abc_on_ten_households(rows, variance):
    options = {"source": frame_of(rows), "period_variance": variance}
    found = epidemic.households(**options)
    matched = epidemic.households(**options, method="abc", tolerance=0, draws=200)
    for name in NAMES:
        exact, error = matched.estimates[name], 4 / np.sqrt(len(matched.draws[name]))
        assert found.estimates[name].mean == pytest.approx(exact.mean, abs=error * exact.sd)


def test_one_case_in_closed_form():
    """The posteriors are exponential: 79 people escaped globally, and 7 of them locally too."""
    result = epidemic.households(frame_of([[9, 1, 0, 0, 0, 0, 0, 0, 0]]))
    assert result.computed_by == "neural+importance"
    for name, rate in (("lambda_global", 1 + 79 / 80), ("lambda_local", 1 + 7)):
        assert result.estimates[name][3:] == pytest.approx((1 / rate, 1 / rate), rel=0.04)


def test_people_who_live_alone_mix_homogeneously():
    result = epidemic.households(frame_of([[90, 30]]), period_variance=1)
    rate, local = (result.estimates[name] for name in NAMES[:2])
    assert (rate.mean, local.mean) == pytest.approx((1.1594, 1), rel=0.04)
    assert (rate.sd, local.sd) == pytest.approx((0.2971, 1), rel=0.12)
    assert result.draws["q_local"] == pytest.approx(1 / (1 + result.draws["lambda_local"]))
    assert codes(result) == ["no_housemates"]


@pytest.mark.parametrize(
    "model",
    [Households(), Households.fixed([0] * 7 + [10], (1, 1)), Households((1000, 5000), 3)],
    ids=["whole", "small", "large"],
)
def test_the_shipped_network_is_calibrated(model):
    network = network_for("households", None)
    assert neural.check(network, model, simulations=500, draws=100, classifier=False).passed


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("seattle-a", (0.538348, 0.045105, 0.694225, 0.088733, -95.955309)),
        ("seattle-b", (0.833218, 0.025984, 0.872822, 0.042139, -88.772013)),
    ],
)
def test_the_mle(name, expected):
    result = epidemic.households(name, "mle")
    first, second = (result.estimates[name] for name in NAMES[2:])
    found = first.estimate, first.sd, second.estimate, second.sd, result.checks["log_likelihood"]
    assert found == pytest.approx(expected, abs=3e-6)
    assert second.upper - second.lower == pytest.approx(3.92 * second.sd, rel=0.05)


def test_the_pooled_mle_with_gamma_periods(real_file):
    small = pd.read_csv(real_file).query("size <= 5")
    both = ["tecumseh_1977", "tecumseh_1980"]
    result = epidemic.households(small, "mle", outbreak=both, period_variance=0.5)
    local = result.estimates["lambda_local"]
    assert (local.estimate / 4.1, local.sd / 4.1) == pytest.approx((0.0446383, 0.0070811), abs=1e-6)
    assert result.checks["log_likelihood"] == pytest.approx(-462.751851, abs=1e-5)
    with pytest.raises(InputError, match="of one outbreak"):
        epidemic.households(small, outbreak=both)


def test_the_mle_at_its_edges():
    alone = epidemic.households(frame_of([[30, 10]]), "mle")
    assert alone.estimates["q_global"].estimate == pytest.approx(0.75)
    assert alone.estimates["q_local"].estimate is None
    never, always = (
        epidemic.households(frame_of([row]), "mle") for row in ([20, 9, 0], [20, 0, 9])
    )
    assert never.estimates["lambda_local"][:2] == (0, 0)
    assert always.estimates["lambda_local"].estimate is None
    assert always.estimates["lambda_local"].lower > 1
    assert codes(never) == codes(always) == ["on_boundary"]
    with pytest.raises(NotEstimableError, match="Everyone was infected"):
        epidemic.households(frame_of([[0, 0, 9]]), "mle")


def test_doubtful_tables_are_flagged():
    two_kinds = epidemic.households(frame_of([[200, 60, 0, 0, 0, 30]]))
    assert "poor_fit" in codes(two_kinds)
    assert epidemic.predictive_check(two_kinds).p_value == two_kinds.details["fit_p_value"]
    saturated = epidemic.households(frame_of([[0, 1, 8, 291]]), enrolled="all")
    assert "near_saturation" in codes(saturated)


def test_the_prediction_holds_a_table_that_fits():
    check = epidemic.predictive_check(epidemic.households("seattle-a"))
    cells = check.summary()
    assert cells["observed"].between(cells["lower"], cells["upper"]).all()
    assert cells.groupby("size")["mean"].sum().tolist() == pytest.approx([26, 50, 17])
    assert check.p_value > 0.1


def test_the_contours_of_a_normal_are_its_circles():
    across, up, density, heights = regions(*np.random.default_rng(0).normal(0.5, 0.05, (2, 50_000)))
    areas = [(density >= height).sum() * np.diff(across)[0] * np.diff(up)[0] for height in heights]
    assert areas == pytest.approx(-2 * np.pi * 0.05**2 * np.log([0.05, 0.1, 0.3, 0.5]), rel=0.03)
