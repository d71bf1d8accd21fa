import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from scipy import stats
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from inference import LinearGaussian, StateSpace, kalman_filter, kalman_log_likelihood, kalman_sample, kalman_smoother


def example(length=30, size=4, k=2, varying=False, full=False, gaps=False, regressors=0):
    random = np.random.default_rng(0)
    time = (length,) if varying else ()

    def covariance(*shape):
        root = random.normal(size=(*shape, shape[-1] + 2))
        return root @ root.mT / shape[-1]

    system = LinearGaussian(
        random.normal(size=k),
        covariance(k),
        random.normal(size=(*time, k, k)) * 0.5,
        covariance(*time, k),
        random.normal(size=(*time, size, k)),
        None if full else random.uniform(0.2, 2, (*time, size)),
        covariance(*time, size) if full else None,
        random.normal(size=(*time, k)),
        random.normal(size=(*time, size)),
        random.normal(size=(length, size, regressors)) if regressors else None,
        covariance(regressors) if regressors else None,
    )
    y = random.normal(size=(length, size))
    if gaps:
        y[random.random(y.shape) < 0.3] = y[3] = y[-1] = np.nan
    return system, y


def by_statsmodels(system, y):
    def timed(part, axes, shift=0):
        return np.asfortranarray(np.moveaxis(np.roll(part, shift, 0), 0, -1) if part.ndim > axes else part)

    k = len(system.initial_mean)
    oracle = KalmanSmoother(y.shape[1], k, tolerance=0)
    oracle.bind(y.copy())
    oracle["design"], oracle["obs_intercept"], oracle["selection"] = (
        timed(system.loadings, 2),
        timed(system.offset, 1),
        np.eye(k),
    )
    noise = (
        system.noise_covariance
        if system.noise_variance is None
        else system.noise_variance[..., None] * np.eye(y.shape[1])
    )
    oracle["obs_cov"], oracle["state_intercept"] = timed(noise, 2), timed(system.drift, 1, -1)
    oracle["transition"], oracle["state_cov"] = (
        timed(system.transition, 2, -1),
        timed(system.transition_covariance, 2, -1),
    )
    oracle.initialize_known(system.initial_mean, system.initial_covariance)
    return oracle.smooth()


def dense(system, length):
    """The joint mean and covariance of all states and all observations of a time-invariant system."""
    k = len(system.initial_mean)
    spread = np.linalg.inv(np.eye(length * k) - np.kron(np.eye(length, k=-1), system.transition))
    shocks = np.kron(np.eye(length), system.transition_covariance)
    shocks[:k, :k] = system.initial_covariance
    mean, states = spread @ np.r_[system.initial_mean, np.tile(system.drift, length - 1)], spread @ shocks @ spread.T
    loadings = np.kron(np.eye(length), system.loadings)
    observed = loadings @ states @ loadings.T + np.diag(np.tile(system.noise_variance, length))
    if system.regressors is not None:
        design = system.regressors.reshape(len(observed), -1)
        observed += design @ system.coefficient_covariance @ design.T
    return mean, states, loadings @ mean + np.tile(system.offset, length), observed, states @ loadings.T


CASES = [
    {},
    {"gaps": True, "varying": True, "size": 7, "k": 3},
    {"full": True},
    {"full": True, "gaps": True, "size": 2, "k": 3},
    {"full": True, "gaps": True, "varying": True},
]


@pytest.mark.parametrize(
    ("case", "parallel"),
    [
        (CASES[1], False),
        (CASES[3], False),
        pytest.param(CASES[1], True, marks=pytest.mark.end_to_end),
        pytest.param(CASES[3], True, marks=pytest.mark.long),
        *(pytest.param(case, False, marks=pytest.mark.long) for case in CASES[::2]),
    ],
)
def test_filter_and_smoother_equal_statsmodels(case, parallel):
    system, y = example(**case)
    oracle = by_statsmodels(system, y)
    filtered, smoothed = kalman_filter(system, y, parallel=parallel), kalman_smoother(system, y, parallel=parallel)
    pairs = [
        (filtered.mean, oracle.filtered_state.T),
        (filtered.covariance, oracle.filtered_state_cov.T),
        (filtered.log_likelihood, oracle.llf_obs),
        (smoothed.mean, oracle.smoothed_state.T),
        (smoothed.covariance, oracle.smoothed_state_cov.T),
        (kalman_log_likelihood(system, y, parallel=parallel), oracle.llf),
    ]
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours, theirs, atol=1e-8, rtol=0)


@pytest.mark.parametrize(
    "case",
    [
        CASES[1],
        CASES[3],
        pytest.param({"regressors": 3, "gaps": True}, marks=pytest.mark.end_to_end),
        *(pytest.param(case, marks=pytest.mark.long) for case in CASES[:3:2]),
    ],
)
def test_gradients_equal_finite_differences(case):
    system, y = example(length=8, **case)

    @jax.jit
    def value(system, shift):
        fields = ("initial_covariance", "transition_covariance", "noise_covariance", "coefficient_covariance")
        symmetric = {name: (part + part.mT) / 2 for name in fields if (part := getattr(system, name)) is not None}
        return kalman_log_likelihood(system._replace(**symmetric), y + shift)

    check_grads(value, (system, np.zeros(y.shape)), order=1, modes=["rev"], eps=1e-6, rtol=1e-6)


@pytest.mark.end_to_end
def test_terms_and_the_parallel_form_have_the_same_gradient():
    system, y = example(length=8, gaps=True)
    quick = jax.grad(kalman_log_likelihood)(system, y)
    for parallel in (False, True):
        other = jax.jit(
            jax.grad(lambda system, parallel=parallel: kalman_filter(system, y, parallel=parallel).log_likelihood.sum())
        )(system)
        for name in ("transition", "loadings", "noise_variance", "drift"):
            np.testing.assert_allclose(getattr(other, name), getattr(quick, name), atol=1e-9)


@pytest.mark.end_to_end
def test_regression_effects_and_paths_equal_the_dense_gaussian():
    system, y = example(length=6, regressors=2, gaps=True)
    mean, states, expected, observed, cross = dense(system, 6)
    seen = ~np.isnan(y.ravel())
    observed, cross, error = observed[np.ix_(seen, seen)], cross[:, seen], (y.ravel() - expected)[seen]
    density = stats.multivariate_normal(cov=observed).logpdf(error)
    assert float(kalman_log_likelihood(system, y)) == pytest.approx(density, abs=1e-9)
    assert float(kalman_filter(system, y).log_likelihood.sum()) == pytest.approx(density, abs=1e-9)
    paths = jax.vmap(lambda key: kalman_sample(key, system, y))(jax.random.split(jax.random.key(0), 40_000))
    gain = np.linalg.solve(observed, cross.T).T
    white = np.linalg.solve(
        np.linalg.cholesky(states - gain @ cross.T), (paths[..., :2].reshape(-1, 12) - mean - gain @ error).T
    )
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.02)
    np.testing.assert_allclose(np.cov(white), np.eye(12), atol=0.03)
    key = jax.random.key(1)
    np.testing.assert_allclose(kalman_sample(key, system, y, parallel=True), kalman_sample(key, system, y), atol=1e-6)


def test_the_distribution_samples_what_it_scores():
    system, _ = example(length=4, size=2, regressors=1)
    _, _, expected, observed, _ = dense(system, 4)
    draws = StateSpace(system, 4).sample(jax.random.key(0), (40_000,))
    white = np.linalg.solve(np.linalg.cholesky(observed), (draws.reshape(-1, 8) - expected).T)
    np.testing.assert_allclose(white @ white.T / 40_000, np.eye(8), atol=0.03)
    np.testing.assert_allclose(
        StateSpace(system, 4).log_prob(draws[:3]),
        stats.multivariate_normal(expected, observed).logpdf(draws[:3].reshape(3, 8)),
    )


@pytest.mark.end_to_end
def test_covariances_stay_positive_definite_over_a_long_nearly_exact_run():
    transition = np.array([[1.0, 1.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 0.9]])
    loadings = np.array([[1.0, 0.0, 1.0], [1.0, 0.0, 1.0], [1.0, 0.1, 0.5]])
    system = LinearGaussian(
        np.zeros(3), np.eye(3), transition, np.diag([1e-4, 1e-10, 1.0]), loadings, np.full(3, 1e-12)
    )
    y = StateSpace(system._replace(initial_covariance=np.eye(3) * 1e-4), 100_000).sample(jax.random.key(0))
    y = y.at[::7, 2].set(jnp.nan)
    for states in (kalman_filter(system, y), kalman_smoother(system, y)):
        assert np.linalg.eigvalsh(states.covariance).min() > 0
    value, gradient = jax.value_and_grad(kalman_log_likelihood)(system, y)
    assert float(value) == pytest.approx(float(states.log_likelihood.sum()), rel=1e-9)
    scaled = [
        float(kalman_log_likelihood(system._replace(noise_variance=system.noise_variance * factor), y))
        for factor in (0.999, 1.001)
    ]
    assert float(gradient.noise_variance @ system.noise_variance) == pytest.approx(
        (scaled[1] - scaled[0]) / 0.002, abs=2
    )


def test_singular_covariances():
    system, y = example(length=12, size=1)
    system = system._replace(
        initial_covariance=np.zeros((2, 2)),
        transition=np.array([[0.5, 0.3], [1, 0]]),
        transition_covariance=np.diag([1.0, 0]),
    )
    oracle = by_statsmodels(system, y)
    np.testing.assert_allclose(kalman_smoother(system, y).covariance, oracle.smoothed_state_cov.T, atol=1e-8)
    assert float(kalman_log_likelihood(system, y)) == pytest.approx(oracle.llf, abs=1e-8)


def test_faults_are_named_or_give_nan():
    system, y = example()
    with pytest.raises(ValueError, match=r"loadings has shape \(4, 2\).*\(3, 2\)"):
        kalman_filter(system, y[:, :3])
    with pytest.raises(ValueError, match="exactly one"):
        kalman_filter(system._replace(noise_variance=None), y)
    assert np.isnan(kalman_log_likelihood(system._replace(transition_covariance=-np.eye(2)), y))


def test_masked_observations_are_missing():
    system, y = example(length=8, size=2, k=1, gaps=True)
    masked = np.ma.masked_array(np.nan_to_num(y, nan=-999.0), np.isnan(y))
    distribution = StateSpace(system, len(y))
    assert kalman_log_likelihood(system, observations=masked) == pytest.approx(by_statsmodels(system, y).llf)
    for function in (
        lambda y: kalman_filter(system, y).mean,
        lambda y: kalman_smoother(system, y).mean,
        lambda y: kalman_sample(jax.random.key(0), system, y),
        distribution.log_prob,
        distribution.log_prob_by_date,
    ):
        np.testing.assert_array_equal(function(masked), function(y))


def test_a_masked_parameter_is_not_used():
    system, y = example(length=8, size=2, k=1)
    system = system._replace(offset=np.ma.masked_array(system.offset, [True, False]))
    assert np.isnan(kalman_log_likelihood(system, y))
    assert np.isnan(StateSpace(system, len(y)).log_prob(y))


def test_a_cholesky_factor_in_place_of_a_covariance_is_refused():
    system, y = example()
    system = system._replace(transition_covariance=np.linalg.cholesky(system.transition_covariance))
    with pytest.raises(ValueError, match="transition_covariance must be symmetric"):
        kalman_log_likelihood(system, y)
    with pytest.raises(ValueError, match="transition_covariance must be symmetric"):
        StateSpace(system, len(y))
