"""Each kind of process filters, predicts and simulates as a separate calculation says."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from arch import arch_model
from numpyro import handlers
from scipy import integrate, stats

from inference import HiddenMarkov, LinearGaussian, NonlinearStateSpace, Recursive, StateSpace
from inference.emissions import as_elliptical, log_density_of_the_seen, require_elliptical

KEY = jax.random.key(0)
RANDOM = np.random.default_rng(0)
COVARIANCE = np.array([[1.0, 0.6, 0.2], [0.6, 2.0, -0.3], [0.2, -0.3, 0.5]])


def predicted(process, value, dates, weights, outcomes):
    """The log density of some positions' outcomes, and the probability below them, by date."""
    by_date = np.broadcast_to(weights, (len(dates), *np.shape(weights)))
    mixture = jax.jit(lambda: process.predict(KEY, process.filter(KEY, value, dates).states, dates, by_date))()
    return jax.device_get(mixture).at(np.asarray(outcomes))


def simulated(process, value, dates, count=40_000):
    def paths():
        state = jax.tree.map(lambda by_date: by_date[0], process.filter(KEY, value, dates[:1]).states)
        return jax.vmap(lambda key: process.simulate(key, state, dates))(jax.random.split(KEY, count))

    return np.asarray(jax.jit(paths)())


def test_a_state_space_with_regressors_and_correlated_noise_goes_on_as_its_joint_normal():
    count = 6
    regressors = RANDOM.normal(size=(count, 3, 1))
    loadings = np.array([[1.0], [0.5], [-0.2]])
    system = LinearGaussian(
        [0.3],
        [[2.0]],
        [[0.8]],
        [[0.5]],
        loadings,
        noise_covariance=COVARIANCE,
        drift=[0.1],
        regressors=regressors,
        coefficient_covariance=[[3.0]],
    )
    steps = np.arange(count)
    variances = 2.0 * 0.64**steps + 0.5 * (1 - 0.64**steps) / 0.36
    of_states = variances[np.minimum.outer(steps, steps)] * 0.8 ** np.abs(steps - steps[:, None])
    joint = (
        np.kron(of_states, loadings @ loadings.T)
        + np.kron(np.eye(count), COVARIANCE)
        + 3.0 * np.outer(regressors, regressors)
    )
    centre = np.kron(0.5 - 0.2 * 0.8**steps, loadings[:, 0])
    value = RANDOM.normal(size=(count, 3))
    gain = np.linalg.solve(joint[:12, :12], joint[:12, 12:]).T
    mean = centre[12:] + gain @ (value.ravel() - centre)[:12]
    covariance = joint[12:, 12:] - gain @ joint[:12, 12:]

    process = StateSpace(system, count)
    paths = simulated(process, value, np.array([4, 5])).reshape(-1, 6)
    np.testing.assert_allclose(paths.mean(axis=0), mean, atol=0.03)
    np.testing.assert_allclose(np.cov(paths.T), covariance, atol=0.06)
    weights = np.array([1.0, -2.0, 0.5])
    expected = stats.norm(weights @ mean[:3], np.sqrt(weights @ covariance[:3, :3] @ weights))
    found = predicted(process, value, np.array([4]), [weights], [[0.7]])
    np.testing.assert_allclose(np.ravel(found), [expected.logpdf(0.7), expected.cdf(0.7)])


def test_a_hidden_chain_goes_on_as_the_sum_over_all_its_paths():
    transition = np.array([[0.9, 0.1], [0.3, 0.7]])
    means = np.arange(5.0)[:, None] * [0.1, -0.4]
    sds = np.array([1.0, 3.0])
    value = np.array([0.2, -4.0, 1.0, -5.0, 0.0])
    paths = np.array(list(itertools.product(range(2), repeat=5)))
    chances = 0.5 * transition[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    laws = stats.t(6.0, means[np.arange(5), paths], sds[paths])
    chances *= laws.pdf(value)[:, :3].prod(axis=1)
    chances /= chances.sum()

    process = HiddenMarkov(np.full(2, 0.5), transition, dist.StudentT(6.0, means, sds))
    found = predicted(process, value, np.array([3]), [[1.0]], [[-5.0]])
    np.testing.assert_allclose(
        np.ravel(found), [np.log(chances @ laws.pdf(-5.0)[:, 3]), chances @ laws.cdf(-5.0)[:, 3]]
    )
    drawn = simulated(process, value, np.array([3, 4]))
    np.testing.assert_allclose((drawn < -3).mean(axis=0), chances @ laws.cdf(-3.0)[:, 3:], atol=0.006)


def test_a_recursion_is_archs_garch():
    returns = RANDOM.standard_t(5, 300)
    theirs = arch_model(returns, mean="Zero", dist="t", rescale=False).fix([0.1, 0.15, 0.8, 5.0])
    variances = theirs.conditional_volatility**2
    process = Recursive(
        variances[0],
        lambda variance, date: dist.StudentT(5.0, 0.0, jnp.sqrt(0.6 * variance)),
        lambda variance, change, date: 0.1 + 0.15 * change**2 + 0.8 * variance,
        len(returns),
    )
    assert float(process.log_prob(returns)) == pytest.approx(theirs.loglikelihood)
    dates = np.arange(290, 300)
    expected = stats.t(5.0, 0, 2 * np.sqrt(0.6 * variances[dates]))
    found = predicted(process, returns, dates, [[-2.0]], np.full((10, 1), -30.0))
    np.testing.assert_allclose(np.squeeze(found), [expected.logpdf(-30), expected.cdf(-30)])
    ahead = theirs.forecast(horizon=10, start=289).variance.loc[289]
    np.testing.assert_allclose(simulated(process, returns, dates, 200_000).var(axis=0), ahead, rtol=0.04)


def test_particles_agree_with_kalman_on_a_linear_model():
    count = 30
    shocks = RANDOM.normal(size=count)
    value = RANDOM.normal(size=(count, 1))
    value[24] = np.nan
    with handlers.substitute(data={"shocks": shocks}):
        process = NonlinearStateSpace(
            0.5,
            lambda x, shock, date: 0.9 * x + 0.4 * shock,
            lambda x, date: dist.Normal(x[None], 0.7),
            count,
            particles=20_000,
        )

    def linear(first, length):
        return StateSpace(LinearGaussian([0.9 * first], [[0.16]], [[0.9]], [[0.16]], [[1.0]], [0.49]), length)

    np.testing.assert_allclose(
        process.log_likelihood_by_date(KEY, value), linear(0.5, count).log_prob_by_date(value), atol=0.05
    )
    # Later dates start from the draw's own state.
    state = 0.9**20 * 0.5 + 0.4 * 0.9 ** np.arange(20)[::-1] @ shocks[:20]
    dates = np.arange(20, count)
    exact = linear(state, 10).log_prob_by_date(value[20:])
    np.testing.assert_allclose(process.filter(KEY, value, dates).log_density, exact, atol=0.05)
    scores = predicted(process, value, dates, [[1.0]], value[20:])[0][:, 0]
    assert np.nanmean(scores - exact) == pytest.approx(0, abs=0.1)
    drawn = simulated(process, value, dates[:2])[:, 1, 0]
    np.testing.assert_allclose([drawn.mean(), drawn.var()], [0.81 * state, 0.16 * 1.81 + 0.49], atol=0.02)


@pytest.mark.parametrize(
    ("law", "margin"),
    [
        (dist.MultivariateNormal(1.0, COVARIANCE), stats.multivariate_normal([1, 1], COVARIANCE[::2, ::2]).logpdf),
        (
            dist.MultivariateStudentT(4.0, np.ones(3), np.linalg.cholesky(COVARIANCE)),
            stats.multivariate_t([1, 1], COVARIANCE[::2, ::2], 4.0).logpdf,
        ),
        (dist.Laplace(np.ones(3), 2.0).to_event(1), lambda seen: stats.laplace.logpdf(seen, 1, 2).sum()),
    ],
)
def test_a_missing_entry_leaves_the_margin_of_the_others(law, margin):
    assert float(log_density_of_the_seen(law, np.array([0.3, np.nan, -2.0]))) == pytest.approx(margin([0.3, -2.0]))


@pytest.mark.parametrize("outcome", [0.5, -6.0, -15.0])
def test_a_spread_of_independent_student_errors_has_their_convolution_far_into_the_tail(outcome):
    law = as_elliptical(dist.StudentT(np.array([3.0, 7.0, 4.0]), 0.0, np.array([1.0, 0.5, 9.0])))
    found = jax.device_get(law.weighted(KEY, np.array([[1.0, -2.0, 0.0]]), count=40_000)).at(np.array([outcome]))

    def convolved(function):
        return integrate.quad(lambda x: stats.t.pdf(x, 7) * function(outcome - x, 3), -200, 200, points=[0, outcome])[0]

    np.testing.assert_allclose(
        [np.exp(found[0][0]), found[1][0]], [convolved(stats.t.pdf), convolved(stats.t.cdf)], rtol=0.15
    )


def test_other_errors_have_no_one_step_forecast():
    with pytest.raises(NotImplementedError, match=r"Laplace .* dist\.StudentT"):
        require_elliptical(dist.Laplace(np.zeros(2), 1.0))
