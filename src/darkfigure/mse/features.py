"""What a network sees of a table, under the anchored recipe and under the paper's plain one.

Stored networks depend on these definitions. A changed one needs a new recipe name.
"""

import numpy as np

from darkfigure.arrays import Array
from darkfigure.mse.loglinear import Problems
from darkfigure.mse.propagation import GaussianFit
from darkfigure.neural.anchor import Anchor
from darkfigure.neural.contract import Inputs

__all__ = ["anchored_inputs", "plain_inputs"]

# With more lists, cells on three or more of them enter only through the sums over cells.
_MAX_LISTS_FOR_ALL_CELLS = 6


def plain_inputs(problems: Problems) -> Inputs:
    """Return ``log(1 + count)`` and the censoring mask. The anchor is only the prior's scale."""
    censored = problems.lower < problems.upper
    features = np.hstack([np.where(censored, 0, np.log1p(problems.lower)), censored])
    centre, scale = problems.prior_mean.copy(), np.where(problems.in_model, problems.prior_sd, 1)
    centre[:, 0], scale[:, 0] = problems.bounds.mean(axis=1), np.ptp(problems.bounds, axis=1) / 2
    factor = scale[:, :, None] * np.eye(scale.shape[1])
    return Inputs(features, Anchor(centre, factor, problems.bounds))


def anchored_inputs(problems: Problems, fit: GaussianFit) -> Inputs:
    """Return the counts, the anchor, and the skewness and kurtosis that the anchor misses.

    To first order, a direction's third cumulant is the sum of the cells' own, each times the cube
    of its correlation with that direction; the fourth goes likewise (Opper, Paquet and Winther
    2013). These sums are most of what the network has to add to the anchor.
    """
    mean, factor = fit.anchor.moments()
    design, in_model = problems.design.astype(np.float32), problems.in_model
    factor = factor.astype(np.float32)
    sd = np.linalg.norm(factor, axis=2)
    loadings = design @ (factor * in_model[:, :, None])
    cell_sd = np.sqrt(np.einsum("ncd,ncd->nc", loadings, loadings))
    with_scores = loadings / cell_sd[:, :, None]
    with_coefficients = with_scores @ (factor / sd[:, :, None]).transpose(0, 2, 1)

    shown = np.arange(len(design))
    if problems.n_lists > _MAX_LISTS_FOR_ALL_CELLS:
        shown = np.flatnonzero(design[:, 1 : 1 + problems.n_lists].sum(axis=1) <= 2)
    log_rate = problems.log_rates(mean[:, None])[..., 0]
    of_cells = [
        np.log1p(problems.lower.astype(np.float32)),
        np.log1p(np.minimum(problems.upper - problems.lower, 1e4).astype(np.float32)),
        np.arcsinh(log_rate.astype(np.float32) / 4),
        np.log(cell_sd + 0.1),
        with_scores[:, :, 0],
        fit.skewness,
    ]
    of_coefficients = [
        np.arcsinh(mean / 4),
        np.log(np.diagonal(factor, axis1=1, axis2=2) + 0.05),
        # The prior's sd enters as the share of it that the data leave: 1 for a pair left out.
        (sd * np.sqrt(problems.prior_precision))[:, 1:],
        in_model[:, 1 + problems.n_lists :],
        *_cumulants(fit, with_scores),
        *_cumulants(fit, with_coefficients),
    ]
    low, high = fit.anchor.standard_bounds()
    of_bounds = [
        np.clip(low, -4, 4),
        np.clip(high, -4, 4),
        factor[:, 0, :1] / fit.anchor.factor[:, 0, :1],
    ]
    columns = [values[:, shown] for values in of_cells] + of_coefficients + of_bounds
    return Inputs(np.concatenate(columns, axis=1, dtype=np.float32), fit.anchor)


def _cumulants(fit: GaussianFit, correlations: Array) -> tuple[Array, Array]:
    squares = correlations * correlations
    third = fit.skewness.astype(np.float32)[:, None] @ (squares * correlations)
    fourth = fit.kurtosis.astype(np.float32)[:, None] @ (squares * squares)
    return third[:, 0], fourth[:, 0]
