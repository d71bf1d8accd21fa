import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from inference.particles.transport import TransportMap


@pytest.fixture(scope="module")
def draws():
    """A funnel, a curved ridge and a skewed margin."""
    first, second, third, fourth = np.random.default_rng(0).standard_normal((4, 4000))
    return np.column_stack([first, np.exp(first / 2) * second, first**2 + third / 2, np.exp(fourth / 2)])


def dependence(points):
    return np.abs(np.corrcoef(np.hstack([points, points**2]).T) - np.eye(2 * points.shape[1])).max()


def test_it_makes_awkward_draws_nearly_standard_normal(draws):
    z = TransportMap.learned(draws).standard(draws)
    assert max(stats.kstest(column, "norm").statistic for column in z.T) < 0.03
    assert dependence(z) < dependence(draws) / 3


def test_its_inverse_and_jacobian(draws):
    transport = jax.tree.map(jnp.asarray, TransportMap.learned(draws))

    @jax.jit
    @jax.vmap
    def round_trip(z):
        exact = jnp.linalg.slogdet(jax.jacfwd(transport.position)(z))[1]
        return transport.standard(transport.position(z)), exact - transport.log_jacobian(z)

    z = 2 * np.random.default_rng(1).standard_normal((50, 4))
    back, gaps = round_trip(z)
    np.testing.assert_allclose(back, z, atol=1e-9)
    assert np.ptp(np.asarray(gaps)) < 1e-9
