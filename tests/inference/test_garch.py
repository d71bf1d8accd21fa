import numpy as np
import pytest
from arch import arch_model
from scipy import stats

from inference.garch import dcc_garch


@pytest.mark.end_to_end
def test_margins_equal_arch_and_the_correlation_dynamics_are_recovered():
    random, average = np.random.default_rng(0), np.array([[1, 0.5], [0.5, 1]])
    variance, moments, residuals = np.ones(2), average, []
    for _ in range(20_000):
        scale = np.sqrt(np.diag(moments))
        shock = np.linalg.cholesky(moments / np.outer(scale, scale)) @ random.normal(size=2)
        residuals.append(np.sqrt(variance) * shock)
        variance = 0.05 + 0.1 * residuals[-1] ** 2 + 0.85 * variance
        moments = 0.04 * average + 0.06 * np.outer(shock, shock) + 0.9 * moments
    residuals = np.array(residuals)
    found = dcc_garch(residuals)
    for index, column in enumerate(residuals.T):
        oracle = arch_model(column, mean="Zero").fit(disp="off", backcast=np.mean(column**2), tol=1e-12)
        np.testing.assert_allclose(found.garch[index], oracle.params, atol=1e-4)
        np.testing.assert_allclose(found.volatility[:, index], oracle.conditional_volatility, rtol=1e-3)
    np.testing.assert_allclose(found.dcc, [0.06, 0.9], atol=0.03)
    covariances = found.correlation * found.volatility[:, :, None] * found.volatility[:, None, :]
    white = np.linalg.solve(np.linalg.cholesky(covariances), residuals[..., None])
    density = stats.norm.logpdf(white).sum() - np.linalg.slogdet(covariances)[1].sum() / 2
    assert found.log_likelihood == pytest.approx(density)
