"""The posterior under the likelihood that assumes random inclusion, by Markov chains."""

import numpy as np

from darkfigure.arrays import Array
from darkfigure.inference.progress import Progress, silent
from darkfigure.selection.transmission import naive
from darkfigure.selection.transmission.design import Design
from darkfigure.selection.transmission.likelihood import Contacts, Scores, score_studies
from darkfigure.selection.transmission.records import Records
from darkfigure.selection.transmission.states import States, states_of
from darkfigure.selection.transmission.sweeps import Chain, sweep

__all__ = ["Sampler"]

_WARM_UP_WINDOWS = 10
_WINDOW = 30
_ACCEPTANCE = 0.75
_SWEEPS_A_CALL = 1000


class Sampler:
    """Chains for one study. Each starts far from the others, and tunes itself in a warm-up."""

    def __init__(self, design: Design, records: Records, rng: np.random.Generator, n: int) -> None:
        self._design, self._rng = design, rng
        self._states: States = states_of(design.course, design.roster, records)
        imputed = design.impute(Records(*(values[None] for values in records)))
        centre, factor = (x[0] for x in naive.fit(design.course, design.roster, imputed.contacts))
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
            precision += (naive.precision_of(chain.scores)[0] - precision) / (2 + window / 2)
            factor = np.linalg.cholesky(np.linalg.inv(precision))
        return chain, step * factor
