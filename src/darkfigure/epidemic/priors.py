"""The gamma prior of a rate."""

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.epidemic.periods import NEARLY_CONSTANT
from darkfigure.errors import OptionError
from darkfigure.inference.options import flag

__all__ = ["Prior"]

_MEANS = (1e-4, 100.0)
_RELATIVE_SDS = (1e-3, 4.0)
_STEPS = 24
_LEAST_CURVATURE = 0.3


class Prior(NamedTuple):
    """A gamma distribution, by its mean and sd. The default is Exp(1), as in the networks."""

    mean: float = 1.0
    sd: float = 1.0

    @classmethod
    def checked(cls, given: Any, name: str) -> "Prior":
        """Read a mean, for an exponential prior, or a mean and an sd, as numbers or as text."""
        if given is None:
            return cls()
        parts = given.split(",") if isinstance(given, str) else given
        try:
            numbers = [float(part) for part in ([parts] if isinstance(parts, Real) else parts)]
        except (TypeError, ValueError):
            numbers = []
        if len(numbers) not in (1, 2) or not _MEANS[0] <= numbers[0] <= _MEANS[1]:
            raise OptionError(
                f"{flag(name)} must be a mean from {_MEANS[0]:g} to {_MEANS[1]:g}, or a mean and "
                f"an sd such as 2,0.5, but is {given!r}."
            )
        mean, sd = numbers[0], numbers[-1]
        if not _RELATIVE_SDS[0] <= sd / mean <= _RELATIVE_SDS[1]:
            raise OptionError(
                f"The sd in {flag(name)} must be {_RELATIVE_SDS[0]:g} to {_RELATIVE_SDS[1]:g} "
                f"times the mean, but is {sd:g}. For a vague prior, raise the mean too: 10,20."
            )
        return cls(mean, sd)

    def __str__(self) -> str:
        if self == Prior():
            return "Exp(1)"
        return f"gamma (mean {self.mean:g}, sd {self.sd:g})"

    @property
    def shape(self) -> float:
        return (self.mean / self.sd) ** 2

    @property
    def scale(self) -> float:
        return self.sd**2 / self.mean

    @property
    def log_range(self) -> tuple[float, float]:
        """The log rates outside which neither this prior nor any data leave a posterior."""
        lowest = min(-25.0, math.log(self.mean) - 20 / self.shape)
        return lowest, math.log(1e3 + 40 * (self.mean + self.scale))

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        return self.scale * rng.standard_gamma(self.shape, n)

    def log_density(self, logs: Array) -> Array:
        """Return the log density of the log of the rate."""
        scaled = logs - math.log(self.scale)
        return self.shape * scaled - np.exp(scaled) - math.lgamma(self.shape)

    def log_density_realised(self, logs: Array, cases: Any, variance: float) -> Array:
        """Return the log density of log(rate x S), where S is the mean period of the cases.

        That product is all that a final outcome tells of a global rate. S is gamma with mean 1
        and the variance `variance` / `cases`, and is integrated out by Laplace's method.
        """
        shape = cases / max(variance, NEARLY_CONSTANT)
        shift, curvature = self._likeliest_shift(logs, shape)
        return self._log_joint(logs, shift, shape) + np.log(shape / curvature) / 2

    def rates_behind(
        self, rng: np.random.Generator, logs: Array, cases: Any, variance: float
    ) -> Array:
        """Draw the rate given log(rate x S), by Metropolis steps from Laplace's normal."""
        shape = cases / max(variance, NEARLY_CONSTANT)
        shift, curvature = self._likeliest_shift(logs, shape)
        shift = shift + rng.standard_normal(len(logs)) / np.sqrt(curvature)
        density = self._log_joint(logs, shift, shape)
        for _ in range(_STEPS):
            trial = shift + rng.uniform(-3, 3, len(logs)) / np.sqrt(curvature)
            proposed = self._log_joint(logs, trial, shape)
            moves = proposed > density - rng.standard_exponential(len(logs))
            shift, density = np.where(moves, trial, shift), np.where(moves, proposed, density)
        return np.exp(logs - shift)

    def _log_joint(self, logs: Array, shift: Array, shape: Any) -> Array:
        return self.log_density(logs - shift) + shape * (shift - np.expm1(shift))

    def _likeliest_shift(self, logs: Array, shape: Any) -> tuple[Array, Array]:
        """Return the mode of log S given log(rate x S), and the curvature there."""
        pull, excess = np.exp(logs) / self.scale, shape - self.shape
        # Each form of the quadratic's root is used where it subtracts nothing.
        total = np.abs(excess) + np.sqrt(excess**2 + 4 * shape * pull)
        period = np.where(excess > 0, total / (2 * shape), 2 * pull / total)
        return np.log(period), np.maximum(pull / period + shape * period, _LEAST_CURVATURE)
