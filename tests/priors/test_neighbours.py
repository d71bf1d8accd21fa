import jax
import numpy as np
import pytest
from scipy import stats

from priors import NeighbourSmoothing

WEIGHTS = np.array([[0, 1, 0.5, 0], [1, 0, 1, 0.2], [0.5, 1, 0, 3], [0, 0.2, 3, 0]])


def test_draws_density_and_precision_describe_one_normal():
    prior = NeighbourSmoothing(WEIGHTS, 0.3, loc=2.0, loc_scale=0.5)
    covariance, draws = np.linalg.inv(prior.precision_matrix), prior.sample(jax.random.key(0), (50_000,))
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=0.01)
    np.testing.assert_allclose(
        prior.log_prob(draws[:3]), stats.multivariate_normal(prior.mean, covariance).logpdf(draws[:3])
    )
    assert draws.mean(axis=1).std() == pytest.approx(0.5, rel=0.02)


def test_each_entry_is_centred_on_the_weighted_mean_of_the_others():
    precision = np.asarray(NeighbourSmoothing(WEIGHTS, 0.3, loc_scale=1e6).precision_matrix)
    slopes = np.eye(4) - precision / np.diag(precision)[:, None]
    np.testing.assert_allclose(slopes, WEIGHTS / WEIGHTS.sum(axis=1, keepdims=True), atol=1e-9)
    assert np.diag(precision).mean() == pytest.approx(0.3**-2)


@pytest.mark.parametrize("weights", [np.triu(WEIGHTS), -WEIGHTS, np.kron(np.eye(2), np.ones((2, 2)))])
def test_unusable_weights(weights):
    with pytest.raises(ValueError, match="weights must"):
        NeighbourSmoothing(weights, 1.0)
