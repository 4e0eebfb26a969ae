"""Models whose posterior is known in closed form."""

import math

import numpy as np
from scipy import stats

from darkfigure import neural


class CorrelatedRates(neural.Model):
    """Two log-normal rates, seen through their product and through the first alone."""

    support = {"a": (0, math.inf), "b": (0, math.inf)}  # noqa: RUF012
    design, noise = np.array([[1.0, 1], [1, 0]]), np.array([0.3, 1])

    def prior(self, rng, n, context):
        return {"a": rng.lognormal(size=n), "b": rng.lognormal(size=n)}

    def population(self, rng, parameters, context):
        return np.log(np.column_stack([parameters["a"], parameters["b"]])) @ self.design.T

    def observe(self, rng, population, parameters, context):
        return population + self.noise * rng.standard_normal(population.shape)

    def exact(self, data):
        """The normal posterior of the logs."""
        weighted = self.design.T / self.noise**2
        covariance = np.linalg.inv(np.eye(2) + weighted @ self.design)
        return stats.multivariate_normal(covariance @ weighted @ data, covariance)


class LostSign(neural.Model):
    """A standard normal, seen with noise of sd 1/2 and a sign that is flipped 3 times in 10."""

    def prior(self, rng, n, context):
        return {"x": rng.standard_normal(n)}

    def population(self, rng, parameters, context):
        return rng.normal(parameters["x"], 0.5)

    def observe(self, rng, population, parameters, context):
        return population * rng.choice([1, -1], len(population), p=[0.7, 0.3])

    def exact(self, seen, x, what):
        near, far = (getattr(stats.norm(sign * 0.8 * seen, 0.2**0.5), what)(x) for sign in (1, -1))
        return 0.7 * near + 0.3 * far


class Sample(neural.Model):
    """A standard normal mean, and 1 to 12 unit-variance values around it."""

    def prior(self, rng, n, context):
        return {"mean": rng.standard_normal(n)}

    def population(self, rng, parameters, context):
        return parameters["mean"][:, None] + rng.standard_normal((len(parameters["mean"]), 12))

    def observe(self, rng, population, parameters, context):
        sizes = rng.integers(1, 13, len(population))
        return [values[:size] for values, size in zip(population, sizes, strict=True)]

    def exact(self, values):
        precision = 1 + len(values)
        return stats.norm(sum(values) / precision, precision**-0.5)


class Groups(Sample):
    """1 to 4 groups around the mean, each with 1 to 4 members around its own mean."""

    def population(self, rng, parameters, context):
        groups = rng.normal(parameters["mean"][:, None, None], 1, (len(parameters["mean"]), 4, 1))
        return groups + rng.standard_normal((len(groups), 4, 4))

    def observe(self, rng, population, parameters, context):
        sizes = rng.integers(1, 5, (len(population), 5)).tolist()
        return [
            [members[:size] for members, size in zip(groups[:count], each, strict=False)]
            for groups, (count, *each) in zip(population, sizes, strict=True)
        ]

    def exact(self, groups):
        weights = np.array([1 / (1 + 1 / len(members)) for members in groups])
        precision = 1 + weights.sum()
        return stats.norm(weights @ [np.mean(each) for each in groups] / precision, precision**-0.5)
