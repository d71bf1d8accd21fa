import jax
import numpy as np
import pytest
from jax.test_util import check_grads
from scipy import stats

import zoo
from tests.fixed import process_of
from zoo.fitting.plan import target_of, tuning_of
from zoo.models.affine_futures import pricing
from zoo.models.affine_futures.reparameterisations import CentreAndGap

H1 = pricing.LEVEL_AND_SLOPE


def parameters(seasonal):
    values = zoo.AffineFutures.published(3)
    if seasonal:
        factor = np.array([0.8, 1.0, 1.5, 1.2])
        values["sigma"] = factor[:, None, None] * values["sigma"]
        values["rho"] = values["rho"] + np.multiply.outer(factor - 1, [[0, 0.5], [0, 0.1]])
        values["c"] = values["c"] + np.multiply.outer(factor - 1, [0.01, 0.001])
    return values


def printed_loadings(values):
    """Appendix B as printed, with loops."""
    k = values["xi"][:, None] ** np.array([0, 4, 8]) @ H1.T
    rho_q = (np.linalg.inv(k) @ np.diag(values["xi"]) @ k).T
    beta, psi, zeta = [np.linalg.solve(k, np.ones(2))], [values["alpha0"]], [np.zeros(2)]
    for n in range(1, 12):
        sigma = np.broadcast_to(values["sigma"], (4, 2, 2))[{3: 0, 2: 1, 1: 2, 0: 3}[n % 4]]
        psi.append(psi[-1] + beta[-1] @ sigma @ sigma.T @ beta[-1] / 2)
        zeta.append(zeta[-1] + beta[-1])
        beta.append(rho_q.T @ beta[-1])
    c_q = -np.linalg.solve(H1 @ np.array(zeta)[::4], H1 @ np.array(psi)[::4])
    return np.array(psi) + np.array(zeta) @ c_q, np.array(beta), c_q, rho_q


@pytest.mark.parametrize(
    ("table", "lambda0", "lambda1"),
    [
        (2, [0.0104, -0.0061], [[-0.0023, -0.0591], [0.0020, -0.0050]]),
        (3, [0.1813, 0.0179], [[-0.0400, -0.5892], [-0.0039, -0.0311]]),
    ],
)
def test_left_panels_of_tables_2_and_3_imply_the_right_panels(table, lambda0, lambda1):
    found = pricing.prices_of_risk(zoo.AffineFutures.published(table))
    np.testing.assert_allclose(found[0], lambda0, atol=2e-4)
    np.testing.assert_allclose(found[1], lambda1, atol=2e-4)


@pytest.mark.parametrize("seasonal", [False, True])
def test_loadings_equal_appendix_b(seasonal):
    values = parameters(seasonal)
    for found, printed in zip(pricing.loadings(values), printed_loadings(values), strict=True):
        np.testing.assert_allclose(found, printed, atol=1e-11)


def test_equal_roots_are_the_limit_of_close_ones():
    equal = pricing.loadings(parameters(False) | {"xi": np.array([0.95, 0.95])})
    close = printed_loadings(parameters(False) | {"xi": np.array([0.95001, 0.94999])})
    np.testing.assert_allclose(equal.beta, close[1], atol=1e-7)


@pytest.mark.parametrize("seasonal", [False, True])
def test_both_likelihoods_equal_the_density_of_the_latent_factors(seasonal, oil):
    model, values = zoo.AffineFutures(seasonal=seasonal), parameters(seasonal)
    sample = model.prepare(oil, end="2011")
    alpha, beta, _, _ = printed_loadings(values)
    c, rho, sigma = pricing.by_week(values)
    week = sample.constants["week_of_month"].values - 1

    def factors(level_and_slope, j):
        n = pricing.MATURITIES[j]
        return np.linalg.solve(H1 @ beta[n], level_and_slope - H1 @ alpha[n])

    expected, previous = [], factors(sample.constants["given"].values[0], week[0] - 1)
    for y, j in zip(sample.observed.values, week, strict=True):
        x, n = factors(H1 @ y, j), pricing.MATURITIES[j]
        step = stats.multivariate_normal(c[j - 1] + rho[j - 1] @ previous, sigma[j - 1] @ sigma[j - 1].T).logpdf(x)
        front = stats.norm(alpha[n[0]] + beta[n[0]] @ x, values["sigma_e"][j]).logpdf(y[0])
        expected.append(step + front - np.linalg.slogdet(beta[n[1:]])[1])
        previous = x
    curves = process_of(model, values, model.arrays(sample))
    terms = jax.jit(curves.log_prob_by_date)(sample.observed.values)
    np.testing.assert_allclose(terms, expected, atol=1e-7)
    target, inputs = target_of(tuning_of(model), sample, shortcut=True)
    from_regressions = jax.jit(lambda values: target.log_likelihood(model._trace(values, inputs.data), inputs))
    assert from_regressions(values) == pytest.approx(sum(expected), abs=1e-6)


@pytest.mark.end_to_end
def test_gradient(oil):
    model = zoo.AffineFutures()
    target, inputs = target_of(tuning_of(model), model.prepare(oil), shortcut=True)
    density = jax.jit(lambda position: target(position, inputs))
    check_grads(density, target.positions([model.published()], inputs), order=1, modes=["rev"], eps=1e-7, rtol=1e-4)


@pytest.mark.parametrize("risk_neutral", [False, True])
def test_prices_at_any_maturity_equal_monte_carlo_expectations(risk_neutral):
    values, random, start, first_week = parameters(True), np.random.default_rng(0), np.array([4.3, 0.01]), 1
    alpha, beta, c_q, rho_q = printed_loadings(values)
    x = np.tile(start, (400_000, 1))
    for week in (first_week + np.arange(17)) % 4:
        c, rho = (c_q, rho_q) if risk_neutral else (values["c"][week], values["rho"][week])
        x = c + x @ rho.T + random.normal(size=x.shape) @ values["sigma"][week].T
    intercept, slopes = pricing.log_price_loadings(values, 17, risk_neutral)
    expected = np.log(np.exp(alpha[0] + x @ beta[0]).mean())
    assert intercept[first_week] + slopes[first_week] @ start == pytest.approx(expected, abs=1.5e-3)


def test_arbitrageurs_choose_to_be_short_what_index_funds_hold():
    found = zoo.index_fund_equilibrium(
        risk_aversion=3,
        spot_persistence=0.9,
        spot_volatility=0.2,
        fund_persistence=0.7,
        fund_volatility=0.5,
        fund_intercept=0.1,
    )
    alpha, beta = found["alpha"].values, found["beta"].values
    x, variance = np.array([1.0, 2.5]), np.diag([0.04, 0.25])
    expected = alpha[:-1] + beta[:-1] @ ([0, 0.1] + [0.9, 0.7] * x) - alpha[1:] - beta[1:] @ x
    expected += np.einsum("ni,ij,nj->n", beta[:-1], variance, beta[:-1]) / 2
    positions = np.linalg.solve(3 * beta[:2] @ variance @ beta[:2].T, expected[:2])
    np.testing.assert_allclose(positions, [0, -2.5], atol=1e-10)
    np.testing.assert_allclose(found["expected_return"][1:] * 2.5, expected)
    assert (expected < 0).all()


@pytest.mark.parametrize("free", [(-0.02, 2.0), (0.05, -6.0), (-0.3, 40.0)])
def test_the_samplers_coordinates_of_the_eigenvalues_have_their_inverse_and_jacobian(free):
    transform = CentreAndGap()
    xi = transform(free := np.array(free))
    assert transform.codomain(xi)
    np.testing.assert_allclose(transform.inv(xi), free, rtol=1e-9)
    by_differentiation = np.linalg.slogdet(jax.jacfwd(transform)(free))[1]
    assert transform.log_abs_det_jacobian(free, xi) == pytest.approx(by_differentiation, rel=1e-9)
