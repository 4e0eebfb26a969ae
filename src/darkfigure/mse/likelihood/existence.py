"""Whether each likelihood has a maximum, and which coefficients that maximum determines.

A cell whose interval starts at 0 is most likely at a rate of 0, and one with no upper bound at an
infinite rate. If the coefficients can run off in a direction that takes some cells to those limits
and moves no other, the maximum lies there: the extended MLE. The remaining cells then determine
only what lies in the span of their rows of the design.
"""

from typing import NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.errors import NotEstimableError

__all__ = ["Support", "find_support", "has_nobody"]

_ROUNDING = 1e-7
_LEAST_PIVOT = 1e-10


class Support(NamedTuple):
    """What is left of n models at their maxima. For one model, the first axis is absent.

    Attributes
    ----------
    cells : (n, cells)
        Whether each cell still shapes the fit.
    vanishing : (n, cells)
        Whether its fitted rate is zero.
    needed : (n, p)
        Whether each column adds anything, on those cells, to the columns before it.
    free : (n, p, p)
        For each column that does not, a move of the coefficients that no remaining cell notices.
        The other rows are zero.
    exists, identified : (n,)
        The two checks of SparseMSE. Once the terms that nobody is known to have are set to minus
        infinity, the first says that the rest has a finite maximum, and the second that it is
        a single point.
    """

    cells: Array
    vanishing: Array
    needed: Array
    free: Array
    exists: Array
    identified: Array

    @property
    def determined(self) -> Array:
        """Whether the fit determines each coefficient (n, p)."""
        return np.abs(self.free).max(axis=-2) < _ROUNDING

    def determines(self, columns: Array) -> Array:
        """Whether the fit determines the log rate of each cell (n, cells)."""
        return np.abs(self.free @ columns).max(axis=-2) < _ROUNDING

    def take(self, rows: Array | int) -> "Support":
        return Support(*(array[rows] for array in self))


def find_support(columns: Array, lower: Array, upper: Array) -> Support:
    """Return the support of models (n, p, cells) whose columns each keep one sign."""
    known, two_sided = (lower > 0) | (upper < np.inf), (lower > 0) & (upper < np.inf)
    nobody = has_nobody(columns, lower, upper)
    vanishing = (nobody[:, None] @ np.abs(columns))[:, 0] > 0
    candidates, escaping = known & ~vanishing, np.zeros_like(known)

    needed, free = _eliminate(columns, two_sided)
    # If the cells with two bounds alone fix every other coefficient, nothing more can run off.
    if (rows := np.flatnonzero(~(needed | nobody).all(axis=1))).size:
        towards_harm = (candidates & ~two_sided)[rows] * np.where(lower[rows] == 0, 1, -1)
        escaping[rows] = _escaping(free[rows] @ columns[rows] * towards_harm[:, None])
        needed[rows], free[rows] = _eliminate(columns[rows], (candidates & ~escaping)[rows])
    return Support(
        candidates & ~escaping,
        vanishing | (escaping & (lower == 0)),
        needed,
        free,
        exists=np.count_nonzero(escaping, axis=1) == 0,
        identified=np.count_nonzero(~(needed | nobody), axis=1) == 0,
    )


def has_nobody(columns: Array, lower: Array, upper: Array) -> Array:
    """Whether each column (..., p) is known to have cells that may all be empty, and no others."""
    cells = np.stack([lower > 0, upper < np.inf], axis=-1)
    touched = np.abs(columns) @ cells > 0
    return ~touched[..., 0] & touched[..., 1]


def _eliminate(columns: Array, cells: Array) -> tuple[Array, Array]:
    """Return `Support.needed` and `Support.free`, by Gaussian elimination on the Gram matrices."""
    n, p, _ = columns.shape
    gram = (columns * cells[:, None]) @ columns.transpose(0, 2, 1)
    # With the models on the last axis, NumPy's inner loop is the long one.
    work = np.empty((p, 2 * p, n))
    work[:, :p], work[:, p:] = gram.transpose(1, 2, 0), np.eye(p)[:, :, None]
    needed = np.empty((p, n), dtype=bool)
    for row in range(p):
        pivot, reach = work[row, row], slice(row + 1, p + row + 1)
        needed[row] = pivot > _LEAST_PIVOT * gram[:, row, row]
        shares = work[row + 1 :, row] / np.where(needed[row], pivot, np.inf)
        work[row + 1 :, reach] -= shares[:, None] * work[row, reach]
    return needed.T.copy(), (work[:, p:] * ~needed[:, None]).transpose(2, 0, 1).copy()


def _escaping(moves: Array) -> Array:
    """Find every cell that some mixture of the moves (n, p, cells) helps while it harms none.

    A positive entry harms its cell. A cell that can escape constrains no other, so it is set aside.
    """
    escaping = _set_aside_one_way(moves)
    # One move that pulls both ways frees no cell. Several may, and mixing them often shows it.
    if (rows := np.flatnonzero(moves.any(axis=2).sum(axis=1) > 1)).size:
        mixed = _unmixed(moves[rows])
        escaping[rows] |= _set_aside_one_way(mixed)
        rows = rows[_unmixed(mixed).any(axis=2).sum(axis=1) > 1]
    if rows.size:
        escaping[rows] |= _escaping_by_programme(moves[rows] * ~escaping[rows, None])
    return escaping


def _set_aside_one_way(moves: Array) -> Array:
    """Return the cells of each move that pulls all of its cells one way, and blank them."""
    moves[np.abs(moves) < _ROUNDING] = 0
    escaping = np.zeros(moves[:, 0].shape, dtype=bool)
    for _ in range(moves.shape[1]):
        one_way = (moves > 0).any(axis=2) != (moves < 0).any(axis=2)
        if not one_way.any():
            break
        escaping |= ((moves != 0) & one_way[:, :, None]).any(axis=1)
        moves *= ~escaping[:, None]
    return escaping


def _unmixed(moves: Array) -> Array:
    """Return the moves after Gauss-Jordan elimination: each has a cell of its own, or is zero."""
    moves, models = moves[:, moves.any(axis=(0, 2))], np.arange(len(moves))
    for index in range(moves.shape[1]):
        move = moves[:, index].copy()
        in_cell = moves[models, :, np.abs(move).argmax(axis=1)]
        pivot = in_cell[:, index, None]
        moves -= (in_cell / np.where(pivot == 0, np.inf, pivot))[:, :, None] * move[:, None]
        moves[:, index] = move
        moves[np.abs(moves) < _ROUNDING] = 0
    return moves


def _escaping_by_programme(moves: Array) -> Array:
    """Maximise the sum of the cells' gains, each capped at 1, in one programme for all models."""
    from scipy import optimize, sparse

    (n, p, size), (model, move, cell) = moves.shape, np.nonzero(moves)
    cells, constraint = np.unique(model * size + cell, return_inverse=True)
    used, variable = np.unique(model * p + move, return_inverse=True)
    harm = sparse.csr_array((moves[model, move, cell], (constraint, variable)))
    solution = optimize.linprog(
        np.concatenate([np.zeros(len(used)), -np.ones(len(cells))]),
        A_ub=sparse.hstack([harm, sparse.identity(len(cells))]),
        b_ub=np.zeros(len(cells)),
        bounds=np.repeat([[-np.inf, np.inf], [0, 1]], [len(used), len(cells)], axis=0),
    )
    if not solution.success:
        raise NotEstimableError(
            "It could not be decided whether the likelihood has a maximum. Use --method auto."
        )
    escaping = np.zeros(n * size, dtype=bool)
    escaping[cells] = solution.x[len(used) :] > 0.5
    return escaping.reshape(n, size)
