"""The classifier two-sample test, on simulations and for one observed data set.

If a posterior is right, then given the data the true parameters and one of its draws are
exchangeable, and no classifier can tell which is which (Lopez-Paz and Oquab 2017; Linhart et al.
2023). The classifier sees parameters standardised by the posterior's own centre and covariance,
beside a summary of the data, so that it need not learn where the posterior lies.
"""

import warnings
from typing import Any

import numpy as np
from scipy.special import ndtr

from darkfigure.arrays import Array
from darkfigure.errors import import_extra
from darkfigure.progress import Progress

__all__ = ["Pairs"]

_FOLDS = 5
_DIRECTIONS = 12
_STEPS = 250
_BATCH = 128
_LIMIT = 6.0


class Pairs:
    """For each of n simulations, the classifier's view of the truth and of one draw.

    `truth` is (n, d), `draws` (n, points, d) and `summaries` (n, columns).
    """

    def __init__(self, truth: Array, draws: Array, summaries: Array) -> None:
        self._mean, self._sd = summaries.mean(axis=0), summaries.std(axis=0) + 1e-12
        scaled = np.clip((summaries - self._mean) / self._sd, -_LIMIT, _LIMIT)
        variances, directions = np.linalg.eigh(scaled.T @ scaled / len(scaled))
        kept = np.flatnonzero(variances > 1e-6)[-_DIRECTIONS:]
        self._projection = directions[:, kept] / np.sqrt(variances[kept])
        points = np.stack([truth, draws[:, 0]], axis=1)
        self._views = self._view(points, draws[:, 1:], summaries)

    def test(self, rng: np.random.Generator) -> dict[str, float]:
        """Return the held-out accuracy, and the chance of so clear a separation by luck.

        Each fold is judged by a classifier trained on the folds before it. The differences within
        pairs are then symmetric whatever came before, which full cross-validation would spoil.
        """
        folds, scores = np.array_split(np.arange(len(self._views)), _FOLDS), []
        for index in range(1, _FOLDS):
            fitted = _fit(self._views[: folds[index][0]], rng)
            scores.append(_chances(fitted, self._views[folds[index]]))
        truth, drawn = np.concatenate(scores).T
        gaps = truth - drawn
        return {
            "accuracy": float(((truth > 0.5).mean() + (drawn <= 0.5).mean()) / 2),
            "p_value": float(ndtr(-gaps.sum() / np.sqrt(gaps @ gaps + 1e-300))),
        }

    def test_observed(
        self,
        draws: Array,
        summary: Array,
        permutations: int,
        rng: np.random.Generator,
        progress: Progress,
    ) -> tuple[float, Array]:
        """Return T for one data set's draws (points, d), and its values with shuffled labels.

        T is the mean over draws of (class probability - 1/2)^2. Labels are swapped within pairs.
        """
        view = self._view(draws[None], draws[None], summary[None])
        statistics = np.empty(permutations + 1)
        for index in range(permutations + 1):
            swapped = (rng.random(len(self._views)) < 0.5) & (index > 0)
            views = np.where(swapped[:, None, None], self._views[:, ::-1], self._views)
            statistics[index] = np.mean((_chances(_fit(views, rng), view) - 0.5) ** 2)
            progress("Training classifiers", index + 1, permutations + 1)
        return float(statistics[0]), statistics[1:]

    def _view(self, points: Array, draws: Array, summaries: Array) -> Array:
        centre, sd = draws.mean(axis=1, keepdims=True), draws.std(axis=1, keepdims=True)
        sd = np.where(sd > 0, sd, 1)
        spread, d = (draws - centre) / sd, points.shape[-1]
        correlation = spread.transpose(0, 2, 1) @ spread / draws.shape[1]
        # Shrunk, since a correlation from few draws would add more noise than it removes.
        share = min(d / draws.shape[1], 0.5)
        factor = np.linalg.cholesky((1 - share) * correlation + share * np.eye(d))
        scores = ((points - centre) / sd) @ np.linalg.inv(factor).transpose(0, 2, 1)
        scores = np.clip(scores, -_LIMIT, _LIMIT)
        data = np.clip((summaries - self._mean) / self._sd, -_LIMIT, _LIMIT) @ self._projection
        data = np.broadcast_to(data[:, None], (*scores.shape[:2], data.shape[1]))
        sizes = np.abs(scores) - 0.8
        overall = sizes.sum(axis=2, keepdims=True) / np.sqrt(d)
        return np.concatenate([scores, sizes, overall, data / 2], axis=2, dtype=np.float32)


def _fit(views: Array, rng: np.random.Generator) -> Any:
    networks = import_extra("sklearn.neural_network", extra="train", purpose="The classifier test")
    rows, size = views.reshape(-1, views.shape[-1]), min(_BATCH, 2 * len(views))
    classifier = networks.MLPClassifier(
        (32, 32),
        alpha=1.2,
        batch_size=size,
        learning_rate_init=4e-3,
        max_iter=int(np.clip(_STEPS * size // len(rows), 3, 30)),
        n_iter_no_change=_STEPS,
        random_state=int(rng.integers(2**31)),
    )
    with warnings.catch_warnings():
        # It is stopped early on purpose, before it learns its examples by heart.
        warnings.filterwarnings("ignore", "Stochastic Optimizer")
        # It swallows Ctrl-C, and would hand back a half-trained classifier.
        warnings.filterwarnings("error", "Training interrupted")
        try:
            return classifier.fit(rows, np.tile([1, 0], len(views)))
        except UserWarning as warning:
            raise KeyboardInterrupt from warning


def _chances(classifier: Any, views: Array) -> Array:
    rows = views.reshape(-1, views.shape[-1])
    return classifier.predict_proba(rows)[:, 1].reshape(views.shape[:2]).astype(float)
