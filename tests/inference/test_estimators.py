"""On a linear Gaussian model, each of the thesis's other algorithms gives Kalman's answer."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import optimize, special

import inference
from inference import LinearGaussian, NonlinearGaussian, ParticleModel, StateSpace
from inference.mcmc.diagnostics import diagnose

KEY = jax.random.key(0)
NOISE = 0.7
TRUTH = np.array([1.0, -0.3])
START = np.array([0.3, 0.2])


def unpacked(parameters):
    memory = jnp.tanh(parameters[0])
    step = jnp.exp(parameters[1])
    return memory, step, step / jnp.sqrt(1 - memory**2)


def system(parameters):
    memory, step, spread = unpacked(parameters)
    one = jnp.ones((1, 1))
    return LinearGaussian(jnp.zeros(1), spread**2 * one, memory * one, step**2 * one, one, NOISE**2 * one[0])


def model_of(parameters):
    memory, step, spread = unpacked(parameters)
    return ParticleModel(
        initial=lambda key, count: spread * jax.random.normal(key, (count,)),
        transition=lambda key, previous, t: memory * previous + step * jax.random.normal(key, previous.shape),
        log_observation=lambda states, y, t: norm.logpdf(y[0], states, NOISE),
        log_transition=lambda previous, state, t: norm.logpdf(state, memory * previous, step),
        log_initial=lambda states: norm.logpdf(states, 0.0, spread),
    )


def simulate(key, parameters, length=2000):
    return StateSpace(system(parameters), length).sample(key)


Y = np.array(simulate(jax.random.key(1), TRUTH, 60))
Y[7] = np.nan
exact = jax.jit(lambda parameters, y: inference.kalman_filter(system(parameters), y).log_likelihood)


def maximum(y):
    """The exact estimate and its standard errors."""

    def loss(parameters):
        return -exact(parameters, y).sum()

    found = optimize.minimize(jax.jit(jax.value_and_grad(loss)), TRUTH, jac=True).x
    return found, np.sqrt(np.diag(np.linalg.inv(jax.hessian(loss)(found))))


@pytest.fixture(scope="module")
def posterior():
    """By quadrature under a N(START, 0.5²) prior: the means, the sds, the evidence and the smoothed path."""
    axis = np.linspace(-2.5, 2.5, 61)
    grid = START + np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    smoothed = jax.vmap(lambda point: inference.kalman_smoother(system(point), Y))(grid)
    log_joint = np.asarray(smoothed.log_likelihood.sum(1) + norm.logpdf(grid, START, 0.5).sum(1))
    weights = special.softmax(log_joint)
    mean = weights @ grid
    evidence = special.logsumexp(log_joint) + 2 * np.log(axis[1] - axis[0])
    return mean, np.sqrt(weights @ (grid - mean) ** 2), evidence, weights @ smoothed.mean[..., 0]


def test_the_extended_filter_is_kalmans_with_gaps_and_correlated_errors():
    random = np.random.default_rng(0)
    transition, push, loadings, root = (random.normal(size=shape) / 2 for shape in [(2, 2), (2, 1), (3, 2), (3, 3)])
    y = random.normal(size=(15, 3))
    y[3] = y[5, 1] = np.nan
    model = NonlinearGaussian(
        np.ones(2),
        np.eye(2),
        lambda state, shocks, t: transition @ state + push @ shocks,
        lambda state, errors, t: loadings @ state + root @ errors + t,
        shocks=1,
    )
    first = transition @ np.ones(2), transition @ transition.T + push @ push.T
    offset = np.arange(15.0)[:, None] + np.zeros(3)
    linear = LinearGaussian(*first, transition, push @ push.T, loadings, noise_covariance=root @ root.T, offset=offset)
    found = inference.extended_kalman_filter(model, y)
    for ours, kalmans in zip(found, inference.kalman_filter(linear, y), strict=True):
        np.testing.assert_allclose(ours, kalmans, rtol=1e-8, atol=1e-10)


def test_the_extended_filter_linearises_at_the_predicted_state():
    model = NonlinearGaussian(np.ones(1), np.eye(1), lambda x, e, t: 2 * x + e, lambda x, e, t: x**2 + x * e)
    found = inference.extended_kalman_filter(model, np.array([[5.0]]))
    # The prediction is 2 with variance 5. There the slope is 4, and the error's variance 4.
    assert found.mean.item() == pytest.approx(2 + 20 / 84)
    assert found.log_likelihood.item() == pytest.approx(norm.logpdf(5, 4, 84**0.5))


@pytest.mark.end_to_end
@pytest.mark.parametrize("lag", [pytest.param(1, marks=pytest.mark.long), 3])
@pytest.mark.parametrize("run", [inference.resample_move_filter, inference.block_sampling_filter])
def test_filters_that_renew_a_block_are_unbiased(run, lag):
    kalman = inference.kalman_filter(system(TRUTH), Y[:12])
    found = jax.jit(jax.vmap(lambda key: run(key, model_of(TRUTH), Y[:12], 100, lag=lag)))(jax.random.split(KEY, 100))
    ratios = np.exp(found.log_likelihood - kalman.log_likelihood.sum())
    assert ratios.mean() == pytest.approx(1, abs=4 * ratios.std() / 10)
    assert ratios.std() < (0.2 if run is inference.block_sampling_filter and lag == 3 else 0.8)
    np.testing.assert_allclose(found.means.mean(0), kalman.mean[:, 0], atol=0.05)


@pytest.mark.end_to_end
@pytest.mark.parametrize("climb", [inference.particle_em, inference.particle_gradient_ascent])
def test_the_climbs_reach_the_exact_maximum(climb):
    expected, errors = maximum(Y)
    found = climb(KEY, model_of, Y, START, steps=120)
    assert (np.abs(found.value - expected) < 0.2 * errors).all()
    assert found.log_likelihood[60:].mean() == pytest.approx(exact(expected, Y).sum(), abs=0.5)


@pytest.mark.end_to_end
def test_single_site_gibbs_draws_from_the_exact_posterior(posterior):
    mean, sd, _, path = posterior
    found = inference.single_site_gibbs(
        KEY, model_of, lambda at: norm.logpdf(at, START, 0.5).sum(), Y, START, draws=3000
    )
    draws = np.asarray(found.parameters)
    assert (np.abs(draws.mean(0) - mean) < 4 * sd / np.sqrt(diagnose(draws[None]).ess_bulk)).all()
    np.testing.assert_allclose(draws.std(0), sd, rtol=0.08)
    np.testing.assert_allclose(found.paths.mean(0), path, atol=0.07)


@pytest.mark.end_to_end
@pytest.mark.parametrize("jitter", [0.0, 0.1])
def test_parameters_as_states_learn_the_exact_posterior(posterior, jitter):
    mean, sd, evidence, _ = posterior
    found = inference.parameter_learning_filter(
        KEY, model_of, lambda key: START + 0.5 * jax.random.normal(key, (2,)), Y, 50_000, jitter=jitter
    )
    spread = np.sqrt(np.exp(found.log_weights) @ (found.states[0] - found.means[0][-1]) ** 2)
    assert (np.abs(found.means[0][-1] - mean) < 0.2 * sd).all()
    np.testing.assert_allclose(spread, sd, rtol=0.15)
    assert found.log_likelihood == pytest.approx(evidence, abs=0.3)


def autocovariances(y):
    return jnp.column_stack([y[3:, 0] * y[3 - lag : len(y) - lag, 0] for lag in range(4)])


@pytest.mark.end_to_end
def test_moments_agree_with_maximum_likelihood_and_its_own_scores_are_as_efficient():
    y = np.asarray(simulate(jax.random.key(2), TRUTH))
    expected, errors = maximum(y)
    plain = inference.simulated_moments(KEY, simulate, autocovariances, y, START, replicates=100)
    plain_errors = plain.delta_method()[1]
    assert (np.abs(plain.value - expected) < 2 * plain_errors).all()
    assert (0.85 * errors < plain_errors).all()
    assert (plain_errors < 2 * errors).all()
    assert plain.df == 2
    assert plain.p_value > 0.01
    efficient = inference.efficient_moments(KEY, simulate, exact, y, START, START, replicates=100)
    assert (np.abs(efficient.value - expected) < 0.4 * errors).all()
    np.testing.assert_allclose(efficient.delta_method()[1], errors, rtol=0.15)


def test_moments_are_collinear_or_not_whatever_their_units():
    def draws(key, parameters):
        return parameters[0] + jnp.exp(parameters[1]) * jax.random.normal(key, (200,))

    def estimate(moments):
        return inference.simulated_moments(KEY, draws, moments, draws(jax.random.key(1), TRUTH), START).value

    plain = estimate(lambda y: jnp.column_stack([y, y**2, y**3]))
    np.testing.assert_allclose(estimate(lambda y: jnp.column_stack([y, 1e6 * y**2, 1e12 * y**3])), plain, rtol=1e-5)
    with pytest.raises(ValueError, match="collinear"):
        estimate(lambda y: jnp.column_stack([y, y**2, 4 * y]))


def test_what_an_algorithm_lacks_is_named():
    plain = model_of(TRUTH)._replace(log_transition=None)
    for call, message in [
        (lambda: inference.particle_em(KEY, lambda _: plain, Y, START), "needs the model's log_transition"),
        (lambda: inference.block_sampling_filter(KEY, model_of(TRUTH), Y, 10, lag=0), "lag must be"),
        (lambda: inference.simulated_moments(KEY, simulate, autocovariances, Y, START), r"observations.*\[7, 0\]"),
        (lambda: inference.simulated_moments(KEY, simulate, lambda y: y**2, Y[8:], START), "2 parameters need"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
