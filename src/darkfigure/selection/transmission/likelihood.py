"""The chain-binomial likelihood of the parameters, given when people were infected.

With the hazard of `outbreaks`, person i contributes ``event_i log(1 - exp(-h_i)) - H_i``. Here h_i
is the hazard on the day of infection, and H_i is the sum of those on the days of escape. The terms
of H_i that hold no parameter are left out.
"""

import math
from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.compiling import compiled, subroutine
from darkfigure.selection.transmission.outbreaks import (
    ACQUISITION,
    TRANSMISSION,
    infectivity,
    infectivity_column,
    intensity,
    susceptibility,
    susceptibility_column,
)
from darkfigure.selection.transmission.parameters import PRIOR_PRECISION
from darkfigure.selection.transmission.records import Roster

__all__ = ["Contacts", "Scores", "fill_rates", "log_posterior", "score_studies"]


class Contacts(NamedTuple):
    """Each person's symptoms and event, and exposure to the members of the household.

    Attributes
    ----------
    symptomatic, event
        (studies, people). The event is 1 for a case other than the household's first.
    hit, escaped
        (studies, people, members): each member's kernel on the person's day of infection, and
        its sum over the days of escape.
    """

    symptomatic: Array
    event: Array
    hit: Array
    escaped: Array

    @classmethod
    def empty(cls, n: int, roster: Roster) -> "Contacts":
        """Make room for n studies."""
        shape = (n, len(roster.home), np.diff(roster.start).max())
        return cls(np.zeros(shape[:2], bool), np.zeros(shape[:2]), np.zeros(shape), np.zeros(shape))


class Scores(NamedTuple):
    """What `log_posterior` works out, each with a row for each study.

    Attributes
    ----------
    rates, gradient
        As in `parameters.as_rates`, and the log posterior's gradient on the working scale.
    information
        The sum over events of the outer product of their scores.
    expected, as_target, as_source
        For each person: H_i, and the infections received and caused beyond those expected.
    room
        Working space, which all the studies share.
    """

    rates: Array
    gradient: Array
    information: Array
    expected: Array
    as_target: Array
    as_source: Array
    room: Array

    @classmethod
    def empty(cls, n: int, roster: Roster) -> "Scores":
        """Make room for n studies."""
        people = (np.zeros((n, len(roster.home))) for _ in range(3))
        room = np.zeros((2, max(np.diff(roster.start).max(), 12)))
        return cls._make(
            [np.ones((n, 12)), np.zeros((n, 12)), np.zeros((n, 12, 12)), *people, room]
        )


@subroutine
def fill_rates(working: Array, rates: Array) -> None:
    """Leave the working scale."""
    for column in range(len(working)):
        rates[column] = working[column] if column == 1 else math.exp(working[column])


@subroutine
def log_posterior(
    working: Array,
    background: float,
    roster: Roster,
    contacts: Contacts,
    study: int,
    scores: Scores,
    with_information: bool,
) -> float:
    """Return one study's log prior plus log likelihood, and fill in its scores."""
    rates, gradient = scores.rates[study], scores.gradient[study]
    information, expected = scores.information[study], scores.expected[study]
    as_target, as_source = scores.as_target[study], scores.as_source[study]
    symptomatic, event = contacts.symptomatic[study], contacts.event[study]
    hit, escaped = contacts.hit[study], contacts.escaped[study]
    age, protected = roster.age, roster.protected
    force, own = scores.room[0], scores.room[1]
    fill_rates(working, rates)
    total, gradient[0] = 2 * (working[0] - rates[0]), 2 * (1 - rates[0])
    for column in range(1, len(working)):
        gradient[column] = -PRIOR_PRECISION[column] * working[column]
        total += gradient[column] * working[column] / 2
    gradient[11], information[:], as_source[:] = 0, 0, 0

    for home in range(len(roster.last_day)):
        first, size = roster.start[home], roster.start[home + 1] - roster.start[home]
        scale, smallness = intensity(rates, size), -math.log(size / 4)
        for member in range(size):
            j = first + member
            force[member] = scale * infectivity(rates, age[j], protected[j], symptomatic[j])
        for i in range(first, first + size):
            openness = susceptibility(rates, age[i], protected[i])
            hazard = cumulative = slope = 0.0
            for member in range(size):
                hazard += openness * force[member] * hit[i, member]
                cumulative += openness * force[member] * escaped[i, member]
            if event[i] > 0:
                chance = -math.expm1(-background - hazard)
                total, slope = total + event[i] * math.log(chance), (1 - chance) / chance
            total -= cumulative
            expected[i], as_target[i] = cumulative, event[i] * slope * hazard - cumulative
            for member in range(size):
                surplus = event[i] * slope * hit[i, member] - escaped[i, member]
                as_source[first + member] += openness * force[member] * surplus
            if with_information and event[i] > 0:
                own[:] = 0
                _add_target(own, age[i], protected[i], smallness, slope * hazard)
                for member in range(size):
                    j, share = first + member, slope * openness * force[member] * hit[i, member]
                    _add_source(own, age[j], protected[j], symptomatic[j], share)
                for row in range(11):
                    if own[row] != 0:
                        for column in range(12):
                            information[row, column] += event[i] * own[row] * own[column]
        for i in range(first, first + size):
            _add_target(gradient, age[i], protected[i], smallness, as_target[i])
            _add_source(gradient, age[i], protected[i], symptomatic[i], as_source[i])
    return total


@subroutine
def _add_target(score: Array, age: int, protected: int, smallness: float, amount: float) -> None:
    score[0] += amount
    score[1] += amount * smallness
    score[susceptibility_column(age)] += amount
    score[ACQUISITION] += amount * protected


@subroutine
def _add_source(score: Array, age: int, protected: int, symptomatic: bool, amount: float) -> None:
    score[infectivity_column(age, symptomatic)] += amount
    score[TRANSMISSION] += amount * protected


@compiled
def score_studies(
    working: Array, background: float, roster: Roster, contacts: Contacts, scores: Scores
) -> None:
    """Fill in the scores of every study, with the information."""
    for study in range(len(working)):
        log_posterior(working[study], background, roster, contacts, study, scores, True)
