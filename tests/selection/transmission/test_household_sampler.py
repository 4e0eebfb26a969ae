"""The sampler against a posterior in which every day of infection is summed out."""

from itertools import product

import numpy as np

from darkfigure.inference.mcmc import effective_size
from darkfigure.selection.transmission.design import Design
from darkfigure.selection.transmission.likelihood import Scores, log_posterior
from darkfigure.selection.transmission.mcmc import Sampler
from darkfigure.selection.transmission.parameters import as_rates, draw_prior, to_working
from darkfigure.selection.transmission.records import Records
from darkfigure.selection.transmission.settings import NEVER, settings_for
from darkfigure.selection.transmission.synthetic import synthetic_households

POSITIVITY, BACKGROUND, LAST_DAY = [0.5, 0.9, 0.6, 0.2], 0.02, 4
CHANGES = {"positivity": POSITIVITY, "background_hazard": BACKGROUND, "asymptomatic": 0.4}
CHANGES |= {"other_illness_at_start": 0.1, "other_illness_daily": 0.05}
# An infant index patient, and a protected child whose diary starts on day 1.
PAIR = ((0, 0, LAST_DAY, 1, NEVER, NEVER), (1, 1, LAST_DAY, 1, 1, 4))
CONTACTS = [(NEVER, (0, 0)), (3, (0, 1)), (1, (1, 0)), (NEVER, (1, 0)), (2, (0, 0))]
REPEATS = 3


def onset_chances(course, day, is_ill):
    """Return the chance of each day of true onset."""
    steps = np.diff(course.incubated)
    return {day + lag: p for lag, p in enumerate(steps)} if is_ill else {NEVER: 1.0}


def contact_chance(course, day, is_ill, onset, swabs):
    others = {1: 0.1, **{d: 0.9 * 0.95 ** (d - 2) * 0.05 for d in (2, 3, 4)}, NEVER: 0.9 * 0.95**3}
    chance = sum(
        p * q
        for (true, p), (other, q) in product(
            onset_chances(course, day, is_ill).items(), others.items()
        )
        if true >= 0 and onset == (seen if (seen := min(max(true, 1), other)) <= 4 else NEVER)
    )
    for visit, result in zip((1, 4), swabs, strict=True):
        positive = POSITIVITY[visit - day - 1] if 1 <= visit - day <= 4 else 0
        chance *= positive if result else 1 - positive
    return chance


def enumerated_likelihood(course, p):
    pair, kernel = p["beta"] * 0.5 ** -p["delta"], np.append(course.kernel, np.zeros(30))
    forward = pair * p["inf_sym_infant"] * p["sus_child"] * p["protect_acquisition"]
    back = pair * p["protect_transmission"] * p["sus_infant"]
    likelihoods, days = np.zeros((len(CONTACTS), len(pair))), range(-course.lead, LAST_DAY + 1)
    states = [*product(days, (False, True)), (NEVER, False)]
    for index_day, (day, is_ill) in product(days, states):
        chance = onset_chances(course, index_day, True).get(0, 0)
        if chance == 0 or day == index_day:
            continue
        rate = (
            forward
            if day > index_day
            else back * p["inf_sym_child" if is_ill else "inf_asym_child"]
        )
        gap = abs(min(day, LAST_DAY + 1) - index_day)
        chance *= np.exp(-BACKGROUND * (gap - 1) - rate * kernel[:gap].sum())
        if day != NEVER:
            chance *= -np.expm1(-BACKGROUND - rate * kernel[gap]) * (0.6 if is_ill else 0.4)
        likelihoods += np.outer([contact_chance(course, day, is_ill, *x) for x in CONTACTS], chance)
    return likelihoods.prod(axis=0) ** REPEATS


def test_the_sampler_agrees_with_enumeration():
    settings, rng = settings_for("influenza", CHANGES, clinic=True), np.random.default_rng(0)
    design = Design(settings, (PAIR,) * (len(CONTACTS) * REPEATS), "random")
    people = [x for onset, swabs in CONTACTS * REPEATS for x in ((0, 2, 2), (onset, *swabs))]
    onset, results = (
        np.array(people, np.int16)[:, 0].copy(),
        np.array(people)[:, 1:].astype(np.int8),
    )
    records = Records(onset, design.roster.swabs.astype(np.int16), results)
    chains = Sampler(design, records, rng, 4).draw(5000)

    prior = draw_prior(rng, 40_000)
    weights = enumerated_likelihood(design.course, prior)
    weights /= weights.sum()
    moved = 0
    for column, values in enumerate(to_working(prior).values()):
        for power in (1, 2):
            ours, exact = chains[..., column] ** power, weights @ values**power
            variance = ours.var() / effective_size(ours) + weights**2 @ (values**power - exact) ** 2
            assert abs(ours.mean() - exact) < 4 * variance**0.5
            moved += abs(np.mean(values**power) - exact) > 8 * variance**0.5
    assert moved >= 6


def test_the_gradient_is_that_of_the_log_posterior():
    rng = np.random.default_rng(1)
    households = synthetic_households("omicron")[::6]
    design = Design(settings_for("omicron", {}, clinic=False), households, "random")
    contacts = design.impute(design.simulate(rng, as_rates(draw_prior(rng, 1)))).contacts
    point, scores = rng.normal(0, 0.5, 11), Scores.empty(1, design.roster)

    def density(at):
        return log_posterior(at, 0.01, design.roster, contacts, 0, scores, False)

    slopes = [(density(point + step) - density(point - step)) / 2e-5 for step in 1e-5 * np.eye(11)]
    density(point)
    np.testing.assert_allclose(scores.gradient[0, :11], slopes, atol=1e-5)
