"""The method ``mcmc``: the posterior under the likelihood that assumes random inclusion."""

import math
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.compiling import compiled, subroutine
from darkfigure.inference.mcmc import MAX_R_HAT, Convergence, Pace, Reached, Standard, run_chains
from darkfigure.inference.options import Choice
from darkfigure.inference.result import Result, summarise_draws
from darkfigure.progress import Progress, silent
from darkfigure.selection.transmission import anchor
from darkfigure.selection.transmission.design import Design
from darkfigure.selection.transmission.likelihood import (
    Contacts,
    Scores,
    fill_rates,
    log_posterior,
    score_studies,
)
from darkfigure.selection.transmission.outbreaks import infectivity, intensity, susceptibility
from darkfigure.selection.transmission.parameters import NAMES, from_working
from darkfigure.selection.transmission.reading import Study
from darkfigure.selection.transmission.records import Records, Roster
from darkfigure.selection.transmission.settings import NEVER, Course
from darkfigure.selection.transmission.states import PROPOSED_A_DAY, States, states_of
from darkfigure.selection.transmission.warnings import about_ignoring

__all__ = ["Sampler", "estimate"]

_CHAINS = 4
_FIRST_SWEEPS = 2000
_MAX_DOUBLINGS = 4
_LEAST_ESS = 400

_LEAPS = 2
_PROPOSALS = 2
# The model has one first case. A tie is all but ruled out, so that a chain can start from one.
_TIE = 1e-12

_WARM_UP_WINDOWS = 10
_WINDOW = 30
_ACCEPTANCE = 0.75
_SWEEPS_A_CALL = 1000


def estimate(study: Study, choice: Choice, progress: Progress) -> Result:
    """Sample the parameters and the days of infection, as if inclusion had been random.

    The likelihood is the product, over people and days at risk, of exp(-h) for an escape and
    1 - exp(-h) for an infection, times the chance of each person's onset and tests. The first case
    of a household is whoever was infected first, and its day has a flat prior. Each chain takes
    Metropolis steps for each person's infection, and HMC steps for the parameters.

    This is the baseline of Arruda et al., and is biased where inclusion depends on age or on the
    size of the outbreak. It takes households of 2 to 30, followed for up to 730 days.
    """
    draws, level, seed = choice["draws"], choice.level, choice.seed
    sampler = Sampler(study.design, study.records, np.random.default_rng([seed, 1]), _CHAINS)
    each = -(-draws // _CHAINS)
    parts: list[Array] = []

    def extend(sweeps: int) -> Reached:
        parts.append(sampler.draw(sweeps, progress))
        chains = np.concatenate(parts, axis=1)
        return Reached(chains.shape[1], Convergence.of(chains))

    first = max(_FIRST_SWEEPS, each)
    pace = Pace(first, first << _MAX_DOUBLINGS, growth=(2, 2))
    verdict = run_chains(extend, Standard(MAX_R_HAT, _LEAST_ESS, _LEAST_ESS), pace)
    chains, (r_hat, _, ess) = np.concatenate(parts, axis=1), verdict.reached.convergence
    kept = np.linspace(0, chains.shape[1] - 1, each).astype(int)
    drawn = from_working(chains[:, kept].reshape(-1, len(NAMES)))
    warnings = verdict.warnings("Ask for more --draws, or use --method neural.")
    warnings += about_ignoring(study.design.scheme)
    return Result(
        method="mcmc",
        computed_by="mcmc",
        seed=seed,
        level=level,
        estimates=summarise_draws(drawn, level),
        checks={"passed": verdict.passed, "r_hat": r_hat, "ess": ess},
        warnings=tuple(warnings),
        settings={"draws": each * _CHAINS, "sweeps": chains.shape[1]},
        draws=drawn,
        chains=_CHAINS,
    )


class Chain(NamedTuple):
    """The parameters on the working scale, each person's day of infection, and working space."""

    working: Array
    day: Array
    contacts: Contacts
    scores: Scores


@subroutine
def _log_likelihood(
    course: Course, day: Array, force: Array, openness: Array, last_day: int
) -> float:
    """Return the log chance of one household's days of infection, given the first."""
    began, longest = NEVER, len(course.kernel) - 1
    for own in day:
        began = min(began, own)
    escapes, chance = 0.0, 1 / _TIE
    for i in range(len(day)):
        if day[i] == began:
            chance *= _TIE
            continue
        until, hazard, cumulative = min(day[i] - 1, last_day), 0.0, 0.0
        for j in range(len(day)):
            if day[j] < day[i]:
                hazard += force[j] * course.kernel[min(day[i] - day[j], longest)]
                cumulative += force[j] * course.generated[min(until - day[j], longest)]
        escapes += course.background_hazard * (until - began) + openness[i] * cumulative
        if day[i] != NEVER:
            chance *= -math.expm1(-course.background_hazard - openness[i] * hazard)
    return math.log(chance) - escapes


@subroutine
def _propose(rng: Any, states: States, person: int) -> int:
    low, high, level = states.start[person], states.start[person + 1] - 1, rng.random()
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if states.cumulative[middle] > level else (middle + 1, high)
    return low


@subroutine
def _move_household(
    rng: Any, course: Course, roster: Roster, states: States, chain: Chain, home: int
) -> None:
    first, stop, last_day = roster.start[home], roster.start[home + 1], roster.last_day[home]
    day, symptomatic = chain.day[first:stop], chain.contacts.symptomatic[0, first:stop]
    rates, force, openness = chain.scores.rates[0], chain.scores.room[0], chain.scores.room[1]
    age, protected = roster.age[first:stop], roster.protected[first:stop]
    scale = intensity(rates, len(day))
    for i in range(len(day)):
        force[i] = scale * infectivity(rates, age[i], protected[i], symptomatic[i])
        openness[i] = susceptibility(rates, age[i], protected[i])
    current = _log_likelihood(course, day, force, openness, last_day)
    for turn in range(_PROPOSALS * len(day)):
        i = turn % len(day)
        state = _propose(rng, states, first + i)
        if states.day[state] == day[i] and states.symptomatic[state] == symptomatic[i]:
            continue
        old_day, old_force, day[i] = day[i], force[i], states.day[state]
        force[i] = scale * infectivity(rates, age[i], protected[i], states.symptomatic[state])
        proposed = _log_likelihood(course, day, force, openness, last_day)
        gained = int(old_day == NEVER) - int(day[i] == NEVER)
        gain = proposed - current - gained * math.log(PROPOSED_A_DAY)
        if gain >= 0 or rng.random() < math.exp(gain):
            current, symptomatic[i] = proposed, states.symptomatic[state]
        else:
            day[i], force[i] = old_day, old_force

    contacts, longest = chain.contacts, len(course.kernel) - 1
    for i in range(len(day)):
        until, event = min(day[i] - 1, last_day), 0.0
        for j in range(len(day)):
            contacts.hit[0, first + i, j] = course.kernel[min(max(day[i] - day[j], 0), longest)]
            escaped = course.generated[min(max(until - day[j], 0), longest)]
            contacts.escaped[0, first + i, j] = escaped
            if day[j] < day[i] < NEVER:
                event = 1.0
        contacts.event[0, first + i] = event


@compiled
def sweep(
    rng: np.random.Generator,
    course: Course,
    roster: Roster,
    states: States,
    chain: Chain,
    factor: Array,
    draws: Array,
) -> float:
    """Fill in a row of draws for each sweep, and return the share of accepted HMC moves.

    `factor` is the step size times a Cholesky factor of the parameters' covariance given the days.
    """
    working, contacts, scores = chain.working, chain.contacts, chain.scores
    d, accepted, gradient = len(working), 0, scores.gradient[0]
    point, momentum, background = np.empty(d), np.empty(d), course.background_hazard
    for row in range(len(draws)):
        fill_rates(working, scores.rates[0])
        for home in range(len(roster.last_day)):
            _move_household(rng, course, roster, states, chain, home)
        gain = 0.0
        for k in range(d):
            radius = math.sqrt(-2 * math.log(1 - rng.random()))
            point[k], momentum[k] = working[k], radius * math.cos(2 * math.pi * rng.random())
            gain += momentum[k] ** 2 / 2
        for leap in range(_LEAPS + 1):
            density = log_posterior(point, background, roster, contacts, 0, scores, False)
            gain += density * (int(leap == _LEAPS) - int(leap == 0))
            for k in range(d):
                for m in range(k, d):
                    momentum[k] += (1.0 if 0 < leap < _LEAPS else 0.5) * factor[m, k] * gradient[m]
            for k in range(d if leap < _LEAPS else 0):
                for m in range(k + 1):
                    point[k] += factor[k, m] * momentum[m]
        for k in range(d):
            gain -= momentum[k] ** 2 / 2
        is_accepted = math.log(1 - rng.random()) < gain
        accepted += is_accepted
        for k in range(d):
            draws[row, k] = working[k] = point[k] if is_accepted else working[k]
    return accepted / len(draws)


class Sampler:
    """Chains for one study. Each starts far from the others, and tunes itself in a warm-up."""

    def __init__(self, design: Design, records: Records, rng: np.random.Generator, n: int) -> None:
        self._design, self._rng = design, rng
        self._states: States = states_of(design.course, design.roster, records)
        imputed = design.impute(Records(*(values[None] for values in records)))
        centre, factor = (x[0] for x in anchor.fit(design.course, design.roster, imputed.contacts))
        starts = centre + 1.5 * rng.standard_normal((n, len(centre))) @ factor.T
        self._chains = [self._warmed_up(start, factor) for start in starts]

    def draw(self, sweeps: int, progress: Progress = silent) -> Array:
        """Go on with every chain, and return (chains, sweeps, 11) on the working scale."""
        draws = np.empty((len(self._chains), sweeps, 11))
        for done in range(0, sweeps, _SWEEPS_A_CALL):
            progress("Sampling", done, sweeps)
            for own, (chain, factor) in zip(draws, self._chains, strict=True):
                self._sweep(chain, factor, own[done : done + _SWEEPS_A_CALL])
        return draws

    def _sweep(self, chain: Chain, factor: Array, draws: Array) -> float:
        course, roster = self._design.course, self._design.roster
        return sweep(self._rng, course, roster, self._states, chain, factor, draws)

    def _warmed_up(self, start: Array, factor: Array) -> tuple[Chain, Array]:
        roster, states = self._design.roster, self._states
        people = len(roster.home)
        person = np.repeat(np.arange(people), np.diff(states.start))
        levels = np.arange(people) + self._rng.uniform(0.001, 0.999, people)
        state = np.searchsorted(person + states.cumulative, levels)
        chain = Chain(start, states.day[state], Contacts.empty(1, roster), Scores.empty(1, roster))
        chain.contacts.symptomatic[0] = states.symptomatic[state]
        step, background = 0.6, self._design.course.background_hazard
        precision = np.linalg.inv(factor @ factor.T)
        for window in range(_WARM_UP_WINDOWS):
            accepted = self._sweep(chain, step * factor, np.empty((_WINDOW, len(start))))
            step *= np.exp((accepted - _ACCEPTANCE) / (1 + window / 4))
            score_studies(chain.working[None], background, roster, chain.contacts, chain.scores)
            precision += (anchor.precision_of(chain.scores)[0] - precision) / (2 + window / 2)
            factor = np.linalg.cholesky(np.linalg.inv(precision))
        return chain, step * factor
