"""The rule that integrates over the unseen time of onset."""

import numpy as np
from scipy.special import betainc, betaln

from darkfigure.arrays import Array

__all__ = ["rule"]


def rule(nodes: int, crowding: float) -> Array:
    """Return nodes on (0, 1) and their log weights, as an array (2, nodes).

    It is Gauss-Legendre after a substitution that behaves like ``s^crowding`` at both ends, where
    a hazard with a shape below 1 is infinite.
    """
    points, weights = np.polynomial.legendre.leggauss(nodes)
    points = (points + 1) / 2
    log_slope = (crowding - 1) * np.log(points * (1 - points)) - betaln(crowding, crowding)
    log_weights = np.log(weights) + log_slope
    log_weights -= np.log(np.exp(log_weights).sum())
    return np.array([betainc(crowding, crowding, points), log_weights])
