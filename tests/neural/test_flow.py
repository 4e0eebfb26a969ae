"""Every map is inverted, and its log determinant is checked against automatic differentiation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from darkfigure.inference import truncated_normal
from darkfigure.neural.anchor import Anchor
from darkfigure.neural.architecture import Architecture
from darkfigure.neural.heads import coupling, quantiles


def shaken(weights, rng, size):
    return {
        name: (value + size * rng.standard_normal(value.shape)).astype(np.float32)
        for name, value in weights.items()
    }


@pytest.mark.parametrize(("d", "anchored"), [(1, True), (5, True), (5, False)])
def test_the_flow(d, anchored):
    rng, shape = (
        np.random.default_rng(0),
        Architecture(summary_size=4, coupling_width=8, anchored=anchored),
    )
    summary, noise = (rng.standard_normal(size).astype(np.float32) for size in ((2, 4), (2, 3, d)))
    fresh = coupling.new_flow(rng, shape, d)
    assert np.allclose(coupling.from_noise(np, fresh, shape, summary, noise)[0], noise)

    weights = shaken(fresh, rng, 0.1)
    scores, forward = coupling.from_noise(np, weights, shape, summary, noise)
    back, backward = coupling.to_noise(jnp, weights, shape, jnp.array(summary), jnp.array(scores))
    assert not np.allclose(scores, noise, atol=0.01)
    assert np.allclose(back, noise, atol=1e-4)
    assert np.allclose(backward, -forward, atol=1e-4)

    def one_point(point):
        return coupling.from_noise(jnp, weights, shape, summary[:1], point[None, None])[0][0, 0]

    jacobian = jax.jacfwd(one_point)(jnp.array(noise[0, 0]))
    assert np.linalg.slogdet(jacobian)[1] == pytest.approx(forward[0, 0], abs=1e-4)


def test_quantiles_start_normal_and_never_cross():
    rng = np.random.default_rng(0)
    fresh, summary = (
        quantiles.new_head(rng, Architecture(summary_size=4), 3),
        rng.standard_normal((50, 4)),
    )
    assert np.allclose(
        quantiles.predict(np, fresh, summary)[0, :, 0], stats.norm.ppf(quantiles.LEVELS), atol=1e-6
    )
    weights = shaken(fresh, rng, 3)
    predicted = quantiles.predict(np, weights, summary)
    assert (np.diff(predicted, axis=1) > 0).all()
    assert np.allclose(quantiles.predict(jnp, weights, summary), predicted, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("low", "high"), [(-1, 2), (-np.inf, 0.5), (30, 60), (-900, -800), (-20, 20)]
)
def test_the_truncated_normal_against_scipy(low, high):
    scores, ends = np.linspace(-4, 4, 9), (np.array([low], float), np.array([high], float))
    confined, expected = truncated_normal.confine(scores, *ends), stats.truncnorm(low, high)
    assert np.allclose(confined, expected.ppf(stats.norm.cdf(scores)), rtol=1e-9, atol=1e-9)
    released = truncated_normal.release(confined, *ends)
    assert np.allclose(stats.norm.cdf(released), stats.norm.cdf(scores), atol=1e-6)
    if abs(low) < 100 or np.isinf(low):
        mean, sd = truncated_normal.moments(*ends)
        assert (mean[0], sd[0]) == pytest.approx(
            (expected.mean(), expected.std()), abs=0.002 * expected.std()
        )


def test_the_anchor():
    factor = np.array([[[2.0, 0], [-1, 0.5]]])
    anchor = Anchor(np.array([[9.0, 1]]), factor, np.array([[1.0, 10]]))
    scores = np.random.default_rng(0).standard_normal((1, 200, 2)) * 1.5
    parameters, log_determinant = anchor.to_parameters(scores)
    assert ((parameters[..., 0] >= 1) & (parameters[..., 0] <= 10)).all()
    assert np.allclose(anchor.to_scores(parameters), scores)
    assert np.allclose(
        anchor.from_marginal_scores(anchor.to_marginal_scores(parameters)), parameters
    )
    gaussian = stats.multivariate_normal([9, 1], factor[0] @ factor[0].T).logpdf(parameters[0])
    density = stats.norm.logpdf(scores[0]).sum(axis=1) - log_determinant[0]
    assert np.allclose(density, gaussian - np.log(stats.norm.cdf(0.5) - stats.norm.cdf(-4)))
