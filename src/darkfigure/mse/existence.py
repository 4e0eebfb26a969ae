"""Whether the likelihood has a maximum, and which coefficients that maximum determines.

A cell whose interval starts at 0 is most likely at a rate of 0, and one with no upper bound at an
infinite rate. If the coefficients can run off in a direction that takes some cells to those limits
and moves no other, the maximum lies there: the extended MLE. The remaining cells then determine
only what lies in the span of their rows of the design.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError
from darkfigure.mse.loglinear import Problems

__all__ = ["REMEDY", "Support", "find_support"]

REMEDY = "Fit fewer pairs with --pairs, or use --method auto, whose prior keeps the answer finite."


class Support(NamedTuple):
    """What is left of one table's model at the maximum.

    Attributes
    ----------
    cells : (cells,)
        Whether each cell still shapes the fit.
    vanishing : (cells,)
        Whether its fitted rate is zero.
    free : (d, directions)
        An orthonormal basis of the moves of the coefficients that no remaining cell notices.
    """

    cells: Array
    vanishing: Array
    free: Array

    def determines(self, rows: Array) -> Array:
        """Whether the fit determines each linear combination (n, d) of the coefficients."""
        return np.abs(rows @ self.free).max(axis=1, initial=0) < 1e-6


def find_support(problem: Problems) -> Support:
    """Return the support of one table's maximum, or say why the hidden count has none."""
    design, lower, upper = problem.design * problem.in_model, problem.lower[0], problem.upper[0]
    known = (lower > 0) | (upper < np.inf)
    # The usual case needs no linear programme: a list or a pair on which nobody is known to be.
    nobody = (lower @ design == 0) & (known @ design > 0)
    vanishing = design[:, nobody].any(axis=1)
    escaping = _escaping(design, lower, upper, known & ~vanishing)
    cells = known & ~vanishing & ~escaping
    support = Support(cells, vanishing | (escaping & (lower == 0)), _unnoticed(design[cells]))
    if support.determines(np.eye(1, design.shape[1]))[0]:
        return support

    if not lower[problem.design[:, 1 + problem.n_lists :].any(axis=1)].any():
        raise NotEstimableError(
            "There is no maximum likelihood estimate: nobody is known to be on more than one "
            "list, so no population is too large to fit the data. More overlap is needed; "
            "--method auto answers, but from its prior."
        )
    reason = (
        "the likelihood keeps rising as the hidden count goes to zero or to infinity"
        if escaping.any()
        else "too few combinations of lists hold anybody, so many hidden counts fit equally well"
    )
    raise NotEstimableError(f"There is no maximum likelihood estimate: {reason}. {REMEDY}")


def _unnoticed(rows: Array) -> Array:
    # The Gram matrix has the same null space, and stays small for tens of thousands of cells.
    return null_space(rows.T @ rows, rcond=1e-11)


def _escaping(design: Array, lower: Array, upper: Array, candidates: Array) -> Array:
    """Find every one-sided cell that some direction takes to its limit, harming no other cell."""
    escaping = np.zeros(len(design), dtype=bool)
    one_sided = candidates & ((lower == 0) | (upper == np.inf))
    moves = design[one_sided] @ _unnoticed(design[candidates & ~one_sided])
    moves *= np.where(lower[one_sided] == 0, 1, -1)[:, None]
    moves[np.abs(moves) < 1e-9] = 0
    movable = moves.any(axis=1)
    if not movable.any():
        return escaping

    from scipy import optimize, sparse

    n_cells, n_directions = moves[movable].shape
    solution = optimize.linprog(
        np.concatenate([np.zeros(n_directions), -np.ones(n_cells)]),
        A_ub=sparse.hstack([sparse.csr_array(moves[movable]), sparse.identity(n_cells)]),
        b_ub=np.zeros(n_cells),
        bounds=[(None, None)] * n_directions + [(0, 1)] * n_cells,
    )
    if not solution.success:
        raise NotEstimableError(f"It could not be decided whether the MLE exists. {REMEDY}")
    escaping[np.flatnonzero(one_sided)[movable]] = solution.x[n_directions:] > 0.5
    return escaping
