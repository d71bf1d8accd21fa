import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import integrate, stats

from priors import OrderedLogNormal, ScaledCholesky


@pytest.mark.parametrize("descending", [False, True])
def test_ordered_density_integrates_to_the_share_of_draws(descending):
    prior = OrderedLogNormal([0.1, -1.0], [0.3, 0.5], descending)
    draws = np.asarray(prior.sample(jax.random.key(0), (200_000,)))
    assert prior.support(draws).all()
    first, ratio = np.linspace(0.5, 1.2, 301), np.linspace(1.2, 1.6, 301)
    sign = -1 if descending else 1
    second = first[:, None] * ratio**sign
    density = np.exp(prior.log_prob(jnp.stack(jnp.broadcast_arrays(first[:, None], second), -1)))
    mass = integrate.simpson(sign * integrate.simpson(density, x=second, axis=1), x=first)
    gap = (draws[:, 1] / draws[:, 0]) ** sign
    assert mass == pytest.approx(
        np.mean((draws[:, 0] > 0.5) & (draws[:, 0] < 1.2) & (gap > 1.2) & (gap < 1.6)), abs=0.004
    )


@pytest.mark.parametrize(
    ("size", "concentration"),
    [(3, 2.5), pytest.param(2, 1.0, marks=pytest.mark.long), pytest.param(4, 1.0, marks=pytest.mark.long)],
)
def test_scaled_cholesky_is_lkj_times_log_normal_scales(size, concentration):
    median = np.linspace(0.5, 2, size)
    prior = ScaledCholesky(median, 0.7, concentration)
    value = prior.sample(jax.random.key(1))
    strict = np.tril_indices(size, -1)

    def parts(entries):
        factor = jnp.zeros((size, size)).at[np.tril_indices(size)].set(entries)
        scale = jnp.linalg.norm(factor, axis=1)
        return jnp.concatenate([scale, (factor / scale[:, None])[strict]])

    scale = np.linalg.norm(value, axis=1)
    expected = (
        stats.lognorm(0.7, scale=median).logpdf(scale).sum()
        + dist.LKJCholesky(size, concentration).log_prob(value / scale[:, None])
        + np.linalg.slogdet(jax.jit(jax.jacfwd(parts))(value[np.tril_indices(size)]))[1]
    )
    assert prior.log_prob(value) == pytest.approx(float(expected), abs=1e-9)
