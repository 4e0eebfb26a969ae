"""The linear algebra of the anchor, for many small tables at once or for one with many lists.

A table's Gaussian has the precision X' W X + the prior's, for weights W on its cells. Its factor is
the lower Cholesky factor of the inverse of that. Factoring the precision with the order of
coefficients reversed gives a triangle whose inverse is this factor.

The products of the design matrix are sums over sets of lists. A coefficient belongs to a set of at
most two lists, and enters the cells that contain that set. So entry (i, j) of X' W X is the sum of
W over the cells that contain the union of the two sets.
"""

from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from darkfigure.arrays import Array
from darkfigure.mse.loglinear.model import Problems, design_matrix

__all__ = ["invert_lower", "sets_of_lists", "solve"]

_LEAST_LISTS_FOR_SETS = 7
# From this many tables on, one NumPy call for each row beats one LAPACK call for each table.
_MANY_TABLES = 64
_ENTRIES_AT_ONCE = 2**18
# Past this ratio of largest weight to smallest prior precision, the normal equations lose the
# prior to rounding, and QR is used instead.
_MAX_CONDITION = 1e10
# A sum of covariances must be at least this share of its terms' sizes to have kept its digits.
_LEAST_SHARE = 1e-9

Wanted = Literal["peak", "cells", "factor"]


class Solved(NamedTuple):
    """What was wanted of n Gaussians. The rest is left empty, and costs nothing.

    Attributes
    ----------
    step : (n, d)
        From the coefficients to the centre.
    factor : (n, d, d) or (n, d, 1)
        The whole for ``"factor"``. Otherwise its first column, which the intercept's score moves.
    variances : (n, cells)
        For ``"cells"``: of each log rate, given the intercept.
    """

    step: Array
    factor: Array
    variances: Array


def solve(
    problems: Problems, coefficients: Array, slopes: Array, weights: Array, wanted: Wanted
) -> Solved:
    """Multiply each table's prior by parabolas around its coefficients (n, d).

    Each cell's parabola has one of the `slopes` and `weights` (n, cells) in its log rate.
    """
    (n, d), prior, gradient = coefficients.shape, problems.prior_precision, slopes @ problems.design
    in_model = None if problems.prior_sd.all() else problems.in_model
    if in_model is not None:
        gradient *= in_model
    gradient -= prior * (coefficients - problems.prior_mean)
    # A column at a time is quicker than the least of each short row.
    least = prior.T[1:].copy().min(axis=0)
    # If no cell says anything, the intercept would have no precision at all.
    prior[:, 0] = np.minimum(least, 1e-4)
    systems = _Systems(weights, prior, in_model, gradient)

    stiff = None
    if weights.max() > _MAX_CONDITION * least.min():
        stiff = np.flatnonzero(weights.max(axis=1) > _MAX_CONDITION * least)
        hard, systems = systems.take(stiff), systems._replace(weights=weights.copy())
        systems.weights[stiff] = 0
    if n < _MANY_TABLES:
        solved = _one_by_one(systems, wanted)
    else:
        size = -(-n // -(-n * d * d // _ENTRIES_AT_ONCE))
        blocks = (systems.take(slice(start, start + size)) for start in range(0, n, size))
        parts = zip(*(_across_tables(block, wanted) for block in blocks), strict=True)
        solved = Solved(*map(_joined, parts))
    if stiff is not None and stiff.size:
        for stored, values in zip(solved, _from_factors(hard, _by_qr(hard), wanted), strict=True):
            stored[stiff] = values
    return solved


class _Systems(NamedTuple):
    """The cells' weights, the prior's precisions and the gradient of n tables.

    Where all coefficients are in the model, `in_model` is None.
    """

    weights: Array
    prior: Array
    in_model: Array | None
    gradient: Array

    @property
    def n_lists(self) -> int:
        return int(self.weights.shape[1]).bit_length()

    def take(self, rows: Array | slice) -> "_Systems":
        in_model = None if self.in_model is None else self.in_model[rows]
        return _Systems(self.weights[rows], self.prior[rows], in_model, self.gradient[rows])

    def set_sums(self) -> Array:
        """Return the sums (2^K, n) of the weights of the cells that contain each set of lists."""
        if self.n_lists < _LEAST_LISTS_FOR_SETS:
            return _contains(self.n_lists)[1:].T @ self.weights.T
        padded = np.concatenate([np.zeros((len(self.weights), 1)), self.weights], axis=1)
        return _set_sums(padded, self.n_lists, of_supersets=True).T


def _joined(parts: tuple[Array, ...]) -> Array:
    """Concatenate views whose tables lie last in memory, so that they lie first."""
    return np.concatenate(parts, out=np.empty((sum(map(len, parts)), *parts[0].shape[1:])))


def _one_by_one(systems: _Systems, wanted: Wanted) -> Solved:
    n, d = systems.prior.shape
    matrices = systems.set_sums().T.take(_unions(systems.n_lists), axis=1)
    if systems.in_model is not None:
        matrices *= systems.in_model[:, None] & systems.in_model[:, :, None]
    matrices.reshape(n, -1)[:, :: d + 1] += systems.prior
    if wanted == "peak":
        sides = np.zeros((n, d, 2))
        sides[:, :, 0], sides[:, 0, 1] = systems.gradient, 1
        found = np.linalg.solve(matrices, sides)
        return Solved(found[:, :, 0], found[:, :, 1:] / np.sqrt(found[:, :1, 1:]), np.empty((n, 0)))
    root = np.linalg.cholesky(matrices[:, ::-1, ::-1])
    return _from_factors(systems, invert_lower(root.transpose(0, 2, 1)[:, ::-1, ::-1]), wanted)


def _by_qr(systems: _Systems) -> Array:
    """The heaviest rows come first, which keeps the light ones' digits."""
    order = np.argsort(-systems.weights, axis=1)
    rows = design_matrix(systems.n_lists)[order]
    rows *= np.sqrt(np.take_along_axis(systems.weights, order, axis=1))[:, :, None]
    if systems.in_model is not None:
        rows *= systems.in_model[:, None]
    of_prior = np.sqrt(systems.prior)[:, None] * np.eye(rows.shape[2])
    triangles = np.linalg.qr(np.concatenate([rows, of_prior], axis=1)[:, :, ::-1], mode="r")
    roots = triangles * np.sign(np.diagonal(triangles, axis1=1, axis2=2))[:, :, None]
    return invert_lower(roots[:, ::-1, ::-1])


def _from_factors(systems: _Systems, factor: Array, wanted: Wanted) -> Solved:
    step = (factor @ (systems.gradient[:, None] @ factor).transpose(0, 2, 1))[..., 0]
    variances = np.empty((len(step), 0))
    if wanted == "cells":
        kept = factor if systems.in_model is None else factor * systems.in_model[:, :, None]
        variances = _cell_variances(kept[:, :, 1:], systems.n_lists)
    return Solved(step, factor if wanted == "factor" else factor[:, :, :1], variances)


def _cell_variances(factor: Array, n_lists: int) -> Array:
    if n_lists >= _LEAST_LISTS_FOR_SETS:
        covariance, unions = factor @ factor.transpose(0, 2, 1), _unions(n_lists).ravel()
        by_set = np.array([np.bincount(unions, each.ravel(), 2**n_lists) for each in covariance])
        variances = _set_sums(by_set, n_lists, of_supersets=False)[:, 1:]
        if (variances.min(axis=1) > _LEAST_SHARE * np.abs(covariance).sum(axis=(1, 2))).all():
            return variances
    loadings = design_matrix(n_lists) @ factor
    return np.einsum("ncd,ncd->nc", loadings, loadings)


def _across_tables(systems: _Systems, wanted: Wanted) -> Solved:
    """Factor and invert row by row, with the tables along the last axis.

    The gradient rides along as a column before the first, and comes out as the step.
    """
    (n, d), sums, unions = systems.prior.shape, systems.set_sums(), _unions(systems.n_lists)
    in_model = None if systems.in_model is None else systems.in_model.T.astype(float, order="C")
    root, scale, prior = np.empty((d, 1 + d, n)), np.empty((d, n)), systems.prior.T.copy()
    root[:, 0] = systems.gradient.T
    for row in reversed(range(d)):
        own, below = root[row, : row + 2], root[row + 1 :]
        sums.take(unions[row, : row + 1], axis=0, out=own[1:], mode="clip")
        if in_model is not None:
            own[1:] *= in_model[: row + 1] * in_model[row]
        own[-1] += prior[row]
        own -= np.einsum("kjn,kn->jn", below[:, : row + 2], below[:, row + 1])
        own *= np.divide(1, np.sqrt(own[-1]), out=scale[row])
    if not np.isfinite(scale).all():
        raise np.linalg.LinAlgError("Matrix is not positive definite")

    columns = 1 if wanted == "peak" else d
    solved, opposite = np.zeros((d, 1 + columns, n)), -scale
    for row in range(d):
        own, before = solved[row, : 1 + row], root[row, 1 : 1 + row]
        np.einsum("kn,kjn->jn", before, solved[:row, : 1 + row], out=own)
        own[0] -= root[row, 0]
        own *= opposite[row]
        if row < columns:
            solved[row, 1 + row] = scale[row]

    design = design_matrix(systems.n_lists)
    variances = np.zeros((len(design) if wanted == "cells" else 0, n))
    # One column at a time stays in the processor's cache, and skips the zeros above the diagonal.
    for column in range(1, d) if wanted == "cells" else ():
        entries = solved[column:, 1 + column]
        loadings = design[:, column:] @ (
            entries if in_model is None else entries * in_model[column:]
        )
        variances += np.square(loadings, out=loadings)
    factor = solved[:, 1:] if wanted == "factor" else solved[:, 1:2]
    return Solved(solved[:, 0].T, factor.transpose(2, 0, 1), variances.T)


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
