"""The linear algebra of the anchor, for many small tables at once or for one with many lists.

With many lists, the products of the design matrix are sums over sets of lists. A coefficient
belongs to a set of at most two lists, and enters the cells that contain that set. So entry (i, j)
of X' W X is the sum of W over the cells that contain the union of the two sets.
"""

from functools import cache

import numpy as np

from darkfigure.arrays import Array
from darkfigure.mse.loglinear.model import design_matrix

__all__ = ["cell_sds", "information", "inverse_factor", "invert_lower", "sets_of_lists"]

_LEAST_LISTS_FOR_SETS = 7
# From this many tables on, one NumPy call for each row beats one LAPACK call for each table.
_MANY_TABLES = 96
_TABLES_AT_ONCE = 500
# A sum of covariances must be at least this share of its terms' sizes to have kept its digits.
_LEAST_SHARE = 1e-9


def information(weights: Array) -> Array:
    """Return X' W X (d, d, n) for the cells' weights (n, cells)."""
    n_lists = int(weights.shape[1]).bit_length()
    if n_lists < _LEAST_LISTS_FOR_SETS:
        sums = _contains(n_lists)[1:].T @ weights.T
    else:
        sums = _set_sums(np.pad(weights, ((0, 0), (1, 0))), n_lists, of_supersets=True).T
    return sums[_unions(n_lists)]


def cell_sds(factor: Array, n_lists: int) -> Array:
    """Return the sd (n, cells) of each log rate, from the covariance's factor (n, d, d)."""
    if n_lists >= _LEAST_LISTS_FOR_SETS:
        covariance, unions = factor @ factor.transpose(0, 2, 1), _unions(n_lists).ravel()
        by_set = np.array([np.bincount(unions, each.ravel(), 2**n_lists) for each in covariance])
        variances = _set_sums(by_set, n_lists, of_supersets=False)[:, 1:]
        if (variances.min(axis=1) > _LEAST_SHARE * np.abs(covariance).sum(axis=(1, 2))).all():
            return np.sqrt(variances)
    loadings = design_matrix(n_lists) @ factor
    return np.sqrt(np.einsum("ncd,ncd->nc", loadings, loadings))


def inverse_factor(matrices: Array) -> Array:
    """Return the lower Cholesky factors (n, d, d) of the inverses of matrices (d, d, n).

    Factoring with the order of coefficients reversed makes the inverse lower triangular.
    """
    d, _, n = matrices.shape
    if n < _MANY_TABLES:
        root = np.linalg.cholesky(matrices.T[:, ::-1, ::-1])
        return invert_lower(root.transpose(0, 2, 1)[:, ::-1, ::-1])
    factors = np.empty((n, d * d))
    for part in np.array_split(np.arange(n), -(-n // _TABLES_AT_ONCE)):
        tables = slice(part[0], part[-1] + 1)
        factors[tables] = _across_tables(matrices[..., tables].copy()).reshape(d * d, -1).T
    return factors.reshape(n, d, d)


def _across_tables(root: Array) -> Array:
    """Factor and invert row by row, with the tables along the last axis."""
    d, _, n = root.shape
    scale = np.empty((d, n))
    for row in reversed(range(d)):
        own, below = root[row, : row + 1], root[row + 1 :]
        own -= np.einsum("kjn,kn->jn", below[:, : row + 1], below[:, row])
        if not own[row].min() > 0:
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        scale[row] = 1 / np.sqrt(own[row])
        own *= scale[row]
    inverse = np.zeros_like(root)
    for row in range(d):
        np.einsum("kn,kjn->jn", root[row, :row], inverse[:row, :row], out=inverse[row, :row])
        inverse[row, :row] *= -scale[row]
        inverse[row, row] = scale[row]
    return inverse


def invert_lower(triangles: Array) -> Array:
    """Invert lower triangular matrices. For many, substitution beats a LAPACK call for each."""
    n, d, _ = triangles.shape
    if n < d:
        # Elimination on an upper triangle swaps no rows, so the zeros stay exact.
        return np.linalg.inv(triangles.transpose(0, 2, 1)).transpose(0, 2, 1).copy()
    inverse, diagonal = np.zeros((n, d, d)), np.arange(d)
    inverse[:, diagonal, diagonal] = scale = 1 / triangles[:, diagonal, diagonal]
    scaled = np.multiply(triangles, -scale[:, :, None], order="C")
    for row in range(1, d):
        inverse[:, row : row + 1, :row] = scaled[:, row : row + 1, :row] @ inverse[:, :row, :row]
    return inverse


def sets_of_lists(n_lists: int) -> Array:
    """Return, for each coefficient, the pattern of the lists that it belongs to."""
    single = 1 << np.arange(n_lists)
    first, second = np.triu_indices(n_lists, 1)
    return np.concatenate([[0], single, single[first] | single[second]])


@cache
def _unions(n_lists: int) -> Array:
    """Return, for each two coefficients, the pattern of the lists that either belongs to."""
    sets = sets_of_lists(n_lists)
    return sets[:, None] | sets


@cache
def _contains(n_lists: int) -> Array:
    """Return whether the pattern of each row contains that of each column."""
    patterns = np.arange(2**n_lists)
    return (patterns[:, None] & patterns == patterns).astype(float)


def _set_sums(values: Array, n_lists: int, *, of_supersets: bool) -> Array:
    """Sum values (n, 2^K) over each pattern's supersets or subsets, half of the lists at a time."""
    high, low = _contains(n_lists // 2), _contains(n_lists - n_lists // 2)
    grid = values.reshape(-1, len(high), len(low))
    return (high.T @ grid @ low if of_supersets else high @ grid @ low.T).reshape(values.shape)
