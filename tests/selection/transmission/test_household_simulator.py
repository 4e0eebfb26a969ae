"""The compiled simulator against a plain one that goes day by day, and against closed forms."""

import numpy as np
import pytest
from scipy import stats

from darkfigure.errors import InputError
from darkfigure.selection.transmission.design import Design
from darkfigure.selection.transmission.parameters import NAMES, as_rates
from darkfigure.selection.transmission.records import roster_of
from darkfigure.selection.transmission.settings import NEVER, POSITIVE, settings_for
from darkfigure.selection.transmission.synthetic import synthetic_households

TRUTH = dict(zip(NAMES, [0.6, 1.2, 0.4, 1.7, 2.5, 0.3, 0.6, 1.8, 0.5, 0.4, 2.0], strict=True))
AGE, PROTECTED, END = np.array([0, 1, 2, 3, 3]), np.array([0, 1, 0, 0, 1]), 20
HOUSEHOLD = tuple((int(a), int(p), END) for a, p in zip(AGE, PROTECTED, strict=True))
SETTINGS = settings_for("omicron", {"follow_up_tests": [0, 3, 15]}, clinic=False)
DAYS = np.arange(-17, 55)
COPIES = 4000


def rates(n, **changes):
    return as_rates({name: np.full(n, value, float) for name, value in (TRUTH | changes).items()})


def daily_outbreaks(rng):
    generation = stats.gamma(3.531, scale=1 / 1.098)
    lags = np.arange(100)
    kernel = (generation.cdf(lags + 0.5) - generation.cdf(lags - 0.5)) / generation.sf(0.5)
    kernel[0] = 0
    ill = rng.random((COPIES, 5)) > 0.3
    force = np.where(ill, [0.4, 1.7, 1, 1, 1], [2.5, 0.3, 0.6, 0.6, 0.6]) * 2.0**PROTECTED
    openness = 0.6 * (5 / 4) ** -1.2 * np.array([1.8, 0.5, 1, 1, 1]) * 0.4**PROTECTED
    infected = np.where(np.arange(5) == rng.integers(5, size=(COPIES, 1)), 0, NEVER)
    for day in range(1, DAYS[-1] + 1):
        pressure = (force * kernel[np.maximum(day - infected, 0)]).sum(axis=1, keepdims=True)
        struck = rng.random((COPIES, 5)) > np.exp(-0.01 - openness * pressure)
        infected = np.where(struck & (infected == NEVER), day, infected)
    incubation = np.rint(rng.gamma((3.09 / 1.64) ** 2, 1.64**2 / 3.09, (COPIES, 5)))
    return infected, np.where(ill & (infected < NEVER), infected + incubation, NEVER)


def earliest(marks):
    return np.where(marks, DAYS, NEVER).min(axis=-1)


def latest(marks):
    return np.where(marks.any(axis=-1), np.where(marks, DAYS, -NEVER).max(axis=-1), NEVER)


def daily_study(rng, eligible):
    """Test every copy on a calendar, and keep those that are included."""
    infected, onset = daily_outbreaks(rng)
    shedding = (infected[..., None] < DAYS) & (infected[..., None] + 15 >= DAYS)
    sought = (onset + rng.geometric(0.33, onset.shape) - 1)[..., None] == DAYS
    routine = rng.random(shedding.shape) < 1 / 14
    tested = sought | routine
    copy, source, day = np.hstack([np.nonzero(each & shedding) for each in (sought, routine)])
    for person in range(5):
        when = day + rng.geometric(0.46, len(day)) - 1
        done = (source != person) & (rng.random(len(day)) > 0.17) & (when < len(DAYS))
        tested[copy[done], person, when[done]] = True
    origin = np.minimum(onset, earliest(tested & shedding)).min(axis=1)
    followed = origin[:, None, None] + END >= DAYS
    found = earliest(tested & shedding & followed)
    candidates = eligible & (found < NEVER)
    case = np.arange(COPIES), (rng.random(found.shape) * candidates).argmax(axis=1)
    inclusion = found[case] + rng.poisson(2.7, COPIES)
    kept = candidates.any(axis=1) & (np.minimum(found, onset)[case] < inclusion) & (origin < 32)
    tested = (tested | np.isin(DAYS - inclusion[:, None, None], [0, 3, 15])) & followed
    first, last = earliest(tested & shedding), latest(tested & shedding)
    onset = np.where(onset <= origin[:, None] + END, onset, NEVER)
    negative = latest(tested & ~shedding & (first[..., None] > DAYS))
    days = np.stack(
        [onset, negative, first, np.where((onset == NEVER) & (last > first), last, NEVER)]
    )
    return np.moveaxis(np.where(days == NEVER, NEVER, days - origin[:, None]), 0, -1)[kept]


def gaps(ours, theirs, cuts):
    """Return the z-scores of the shares of each day that fall up to each cut."""
    shares = [(days[..., None] <= cuts).mean(axis=0) for days in (ours, theirs)]
    pooled = (len(ours) * shares[0] + len(theirs) * shares[1]) / (len(ours) + len(theirs))
    error = np.sqrt((pooled * (1 - pooled) + 1e-4) * (1 / len(ours) + 1 / len(theirs)))
    return np.abs(shares[0] - shares[1]) / error


def test_jumping_between_infections_has_the_law_of_daily_steps():
    rng, design = np.random.default_rng(0), Design(SETTINGS, (HOUSEHOLD,), "random")
    plain, cuts = np.stack(daily_outbreaks(rng), axis=-1), np.array([0, 1, 2, 4, 7, 12, 40])
    assert gaps(np.stack(design.population(rng, rates(40_000)), -1), plain, cuts).max() < 4
    wrong = design.population(rng, rates(40_000, protect_transmission=1))
    assert gaps(np.stack(wrong, -1), plain, cuts).max() > 4


@pytest.mark.parametrize(("scheme", "other"), [("child", "adult"), ("adult", "random")])
def test_redrawing_has_the_law_of_picking_among_copies(scheme, other):
    rng, cuts = np.random.default_rng(1), np.array([-5, 0, 2, 5, 10, 16, END])
    plain, scores = daily_study(rng, (AGE == 3) == (scheme == "adult")), {}
    for name in (scheme, other):
        records = Design(SETTINGS, (HOUSEHOLD,), name).simulate(rng, rates(40_000))
        scores[name] = gaps(np.dstack([records.onset, records.days]), plain, cuts).max()
    assert scores[scheme] < 4.3 < scores[other]


def test_a_clinic_pair_has_the_closed_form_attack_rate_and_other_illness():
    changes = {"asymptomatic": 0, "incubation_mean": 2, "incubation_sd": 0.1}
    changes |= {"background_hazard": 1e-9, "positivity": [0.8] * 60}
    pair = ((1, 0, 30, 1, NEVER), (3, 1, 30, 1, 30))
    design, n = Design(settings_for("influenza", changes, clinic=True), (pair,), "child"), 40_000
    rng = np.random.default_rng(2)
    records = design.simulate(rng, rates(n))
    expected = 0.8 * (1 - np.exp(-0.6 * 0.5**-1.2 * 1.7 * 0.4))
    assert (records.results[:, 1, 0] == POSITIVE).mean() == pytest.approx(expected, abs=2 / n**0.5)
    assert (records.onset[:, 0] == 0).all()
    onset = design.simulate(rng, rates(n, beta=1e-9)).onset[:, 1]
    assert (onset <= 5).mean() == pytest.approx(1 - 0.87 * 0.965**4, abs=2 / n**0.5)


def test_a_household_that_cannot_be_included_is_an_error():
    design = Design(SETTINGS, (((3, 0, 5), (3, 0, 5)),), "child")
    with pytest.raises(InputError, match="almost never included"):
        design.simulate(np.random.default_rng(0), rates(1))


@pytest.mark.parametrize(
    ("variant", "sizes", "ages", "protected", "follow_up"),
    [
        # Tallied from the rosters of PedCovid in arrjon/AmortizedSelectionBias.
        ("alpha", [5, 17, 66, 31, 8, 1], [61, 124, 108, 242], [5, 17, 81], [6, 59, 122]),
        ("omicron", [1, 11, 22, 14, 3, 1, 2], [60, 49, 19, 106], [6, 11, 119], [9, 56, 73]),
    ],
)
def test_synthetic_households_have_the_published_totals(variant, sizes, ages, protected, follow_up):
    roster = roster_of(synthetic_households(variant))
    assert np.bincount(np.diff(roster.start))[2:].tolist() == sizes
    assert np.bincount(roster.age).tolist() == ages
    assert np.bincount(np.minimum(roster.age, 2), roster.protected).tolist() == protected
    assert np.quantile(roster.last_day, [0, 0.5, 1]).tolist() == follow_up
