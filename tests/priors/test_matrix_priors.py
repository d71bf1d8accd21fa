import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro.distributions import biject_to
from numpyro.infer import MCMC, NUTS
from scipy import linalg, stats

from priors import MatrixAngularCentralGaussian, StationaryMatrix, UniformStiefel

COVARIANCE = np.array([[3.0, 1.0, 0.0], [1.0, 1.0, 0.2], [0.0, 0.2, 0.7]])


def test_uniform_columns_have_the_spheres_marginal():
    draws = np.asarray(UniformStiefel(3, 2).sample(jax.random.key(0), (20_000,)))
    np.testing.assert_allclose(draws.mT @ draws, np.broadcast_to(np.eye(2), (20_000, 2, 2)), atol=1e-12)
    # Archimedes: each coordinate of a point on the sphere is uniform.
    assert min(stats.kstest(entry, stats.uniform(-1, 2).cdf).pvalue for entry in draws.reshape(-1, 6).T) > 1e-3


@pytest.mark.parametrize("columns", [1, 2])
def test_angular_density_reweights_uniform_draws_into_its_own(columns):
    prior = MatrixAngularCentralGaussian(COVARIANCE, columns)
    uniform = stats.ortho_group(3, seed=0).rvs(40_000)[..., :columns]
    weights = np.exp(prior.log_prob(uniform))
    assert weights.mean() == pytest.approx(1, abs=0.02)
    draws = np.asarray(prior.sample(jax.random.key(0), (40_000,)))
    np.testing.assert_allclose((draws**2).mean(0), np.average(uniform**2, 0, weights), atol=0.012)


def test_the_expansion_is_a_density_with_a_gradient_at_orthonormal_input():
    transform = biject_to(UniformStiefel(3, 1).support)
    radius = np.linspace(0.01, 3, 3000)
    points = radius[:, None, None] * np.eye(3, 1)
    density = np.exp(transform.log_abs_det_jacobian(points, transform(points)))
    assert np.trapezoid(4 * np.pi * radius**2 * density, radius) == pytest.approx(1)
    assert np.isfinite(jax.jacobian(transform)(jnp.eye(3, 2))).all()


@pytest.mark.parametrize("size", [1, 3])
def test_stationary_matrices_are_stable_with_the_right_jacobian(size):
    prior = StationaryMatrix(size, 0.8)
    assert np.abs(np.linalg.eigvals(prior.sample(jax.random.key(0), (2000,)))).max() < 1
    free, transform = np.random.default_rng(0).normal(size=(size, size)), biject_to(prior.support)
    value = np.asarray(transform(free))
    np.testing.assert_allclose(linalg.solve_discrete_lyapunov(value, np.eye(size)), np.eye(size) + free @ free.T)
    np.testing.assert_allclose(transform.inv(value), free)
    jacobian = np.linalg.slogdet(jax.jit(jax.jacfwd(transform))(free).reshape(size**2, -1))[1]
    assert float(prior.log_prob(value)) == pytest.approx(stats.norm(0, 0.8).logpdf(free).sum() - jacobian)
    assert not prior.support(1.01 * np.eye(size))


@pytest.mark.long
def test_they_work_under_nuts():
    priors = {
        "space": MatrixAngularCentralGaussian(COVARIANCE, 2),
        "line": UniformStiefel(3, 1),
        "b": StationaryMatrix(2),
    }
    mcmc = MCMC(
        NUTS(lambda: [numpyro.sample(*item) for item in priors.items()]),
        num_warmup=300,
        num_samples=4000,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0))
    for name, prior in priors.items():
        direct = prior.sample(jax.random.key(1), (40_000,))
        np.testing.assert_allclose(
            np.tanh(mcmc.get_samples()[name] ** 2).mean(0), np.tanh(direct**2).mean(0), atol=0.03
        )
