import numpy as np
import pytest
from scipy import special, stats

from inference.importance import bridge_sampling


def test_bridge_sampling_gives_a_conjugate_models_closed_form_within_its_error():
    random = np.random.default_rng(0)
    y = random.normal(1, 2, 12)
    # σ² is inverse gamma (3, 4), and the mean is N(0, σ²). The coordinates are the mean and log σ².
    exact = stats.multivariate_t(np.zeros(12), 4 / 3 * (np.eye(12) + 1), 6).logpdf(y)

    def log_density(points):
        mean, variance = points[..., :1], np.exp(points[..., 1:])
        prior = (
            stats.invgamma.logpdf(variance, 3, scale=4) + np.log(variance) + stats.norm.logpdf(mean, 0, variance**0.5)
        )
        return prior[..., 0] + stats.norm.logpdf(y, mean, variance**0.5).sum(axis=-1)

    scores = []
    for seed in range(60):
        variance = stats.invgamma.rvs(9, scale=4 + (y @ y - y.sum() ** 2 / 13) / 2, size=(4, 500), random_state=random)
        draws = np.stack([random.normal(y.sum() / 13, (variance / 13) ** 0.5), np.log(variance)], axis=-1)
        value, error = bridge_sampling(log_density, draws, log_density(draws), seed)
        scores.append((value - exact) / error)
    assert error < 0.02
    assert abs(np.mean(scores)) < 0.4
    assert np.std(scores) == pytest.approx(1, abs=0.3)
    assert special.erfc(np.abs(scores).max() / 2**0.5) > 1e-5
