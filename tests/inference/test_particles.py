import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import stats

from inference import (
    LinearGaussian,
    ParticleModel,
    StateSpace,
    choose_particle_count,
    kalman_filter,
    kalman_log_likelihood,
    kalman_smoother,
    particle_filter,
    particle_path,
    pmmh,
    pmmh_adaptation,
)
from inference.keys import quick_key
from inference.mcmc.chains import Run
from inference.mcmc.diagnostics import diagnose
from inference.mode import Mode
from inference.particles.chains import PseudoMarginalChains
from inference.particles.uniforms import on_circle, quick_uniforms

MEMORY = 0.8


def system(step=0.6, noise=1.0):
    one = jnp.ones((1, 1))
    return LinearGaussian(
        jnp.zeros(1), (MEMORY**2 + step**2) * one, MEMORY * one, step**2 * one, one, noise**2 * one[0]
    )


Y = np.array(StateSpace(system(), 12).sample(jax.random.key(0)))
Y[5] = np.nan


def bootstrap(step=0.6, noise=1.0):
    return ParticleModel(
        lambda key, count: jax.random.normal(key, (count,)),
        lambda key, previous, t: MEMORY * previous + step * jax.random.normal(key, previous.shape),
        lambda states, y, t: norm.logpdf(y[0], states, noise),
        log_transition=lambda previous, state, t: norm.logpdf(state, MEMORY * previous, step),
    )


def predictive(previous, y, t):
    return norm.logpdf(y[0], MEMORY * previous, np.sqrt(1.36))


def optimal(key, previous, y, t):
    gain = 0.36 / 1.36
    return MEMORY * previous * (1 - gain) + gain * y[0] + np.sqrt(gain) * jax.random.normal(
        key, previous.shape
    ), predictive(previous, y, t)


FILTERS = {
    "importance sampling": (bootstrap(), {"threshold": 0.0}),
    "always resampling": (bootstrap(), {"threshold": 1.0}),
    "adaptive": (bootstrap(), {}),
    "guided": (bootstrap()._replace(propose=optimal), {}),
    "auxiliary": (bootstrap()._replace(look_ahead=predictive), {"threshold": 0.8}),
    "resample-move": (bootstrap(), {"moves": 2, "threshold": 0.8}),
}


@pytest.mark.end_to_end
@pytest.mark.parametrize("name", FILTERS)
def test_the_likelihood_is_unbiased_for_the_kalman_value(name):
    model, options = FILTERS[name]
    runs = jax.jit(jax.vmap(lambda key: particle_filter(key, model, Y, 16, **options)))(
        jax.random.split(jax.random.key(1), 20_000)
    )
    ratios = np.exp(runs.log_likelihood - kalman_log_likelihood(system(), Y))
    error = ratios.std() / np.sqrt(len(ratios))
    assert error < 0.02
    assert ratios.mean() == pytest.approx(1, abs=3.5 * error)
    np.testing.assert_allclose(runs.terms.sum(axis=1), runs.log_likelihood)


@pytest.mark.end_to_end
@pytest.mark.parametrize("backward", [True, pytest.param(False, marks=pytest.mark.long)])
def test_filtered_means_and_smoothed_paths_equal_kalmans(backward):
    model = bootstrap() if backward else bootstrap()._replace(log_transition=None)
    result = particle_filter(jax.random.key(2), model, Y, 20_000, keep="history")
    np.testing.assert_allclose(result.means, kalman_filter(system(), Y).mean[:, 0], atol=0.03)
    paths = jax.lax.map(
        lambda key: particle_path(key, model, result.history), jax.random.split(jax.random.key(3), 1500)
    )
    smoothed = kalman_smoother(system(), Y)
    np.testing.assert_allclose(paths.mean(0), smoothed.mean[:, 0], atol=0.07)
    np.testing.assert_allclose(paths.var(0), smoothed.covariance[:, 0, 0], rtol=0.15)


def test_a_collapse_is_dated_and_never_nan():
    model = bootstrap()._replace(log_observation=lambda states, y, t: jnp.where(t == 7, jnp.nan, 0.0) * states)
    result = particle_filter(jax.random.key(0), model, Y, 50)
    assert (int(result.collapsed_at), float(result.log_likelihood)) == (7, -np.inf)
    assert np.isfinite(result.means).all()


@pytest.mark.end_to_end
def test_memory_does_not_grow_with_the_dates_when_only_the_likelihood_is_wanted():
    def memory(length, keep):
        program = jax.jit(lambda y: particle_filter(jax.random.key(0), bootstrap(), y, 500, keep=keep)).lower(
            jnp.zeros((length, 1))
        )
        found = program.compile().memory_analysis()
        return found.temp_size_in_bytes + found.output_size_in_bytes

    assert memory(10_000, "likelihood") == memory(100, "likelihood") < memory(100, "history") / 10


@pytest.mark.end_to_end
def test_the_chosen_count_gives_the_wanted_noise():
    estimate = jax.jit(lambda key, count: particle_filter(key, bootstrap(), Y, count).log_likelihood, static_argnums=1)
    count = choose_particle_count(jax.random.key(0), estimate, target=0.1, runs=100)
    assert np.std([estimate(jax.random.key(seed), count) for seed in range(200)]) == pytest.approx(0.1, rel=0.3)


def log_prior(logs):
    return norm.logpdf(logs, 0, 0.4).sum()


def estimator(key, logs, count=8):
    return log_prior(logs) + particle_filter(key, bootstrap(*jnp.exp(logs)), Y, count, keep="likelihood").log_likelihood


def less_noisy(key, logs, data):
    return estimator(key, logs, 64), jax.random.key_data(key)


def wrong_surrogate(logs, data=None):
    return norm.logpdf(logs, 0.1, 0.45).sum()


@pytest.fixture(scope="module")
def exact():
    """The posterior's first two moments, by quadrature."""
    grid = np.stack(np.meshgrid(*[np.linspace(-2, 2, 81)] * 2), -1).reshape(-1, 2)
    density = jax.jit(jax.vmap(lambda logs: log_prior(logs) + kalman_log_likelihood(system(*jnp.exp(logs)), Y)))(grid)
    return np.average(np.hstack([grid, grid**2]), 0, np.exp(density))


def assert_exact(draws, exact):
    moments = np.concatenate([draws, draws**2], axis=-1)
    ess = diagnose(moments).ess_bulk
    assert ess.min() > 500
    assert (abs(moments.mean((0, 1)) - exact) < 4 * moments.std((0, 1)) / np.sqrt(ess)).all()


@pytest.mark.end_to_end
@pytest.mark.parametrize("options", [{"blocks": [[0], [1]]}, {"surrogate": wrong_surrogate, "surrogate_steps": 5}])
def test_pmmh_with_eight_particles_recovers_the_exact_posterior(exact, options):
    state, covariance = pmmh_adaptation(jax.random.key(0), estimator, jnp.zeros(2), np.eye(2), **options)
    sampler = pmmh(estimator, covariance, **options)
    _, draws = jax.lax.scan(
        lambda state, key: (state := sampler.step(key, state)[0], state.position),
        state,
        jax.random.split(jax.random.key(1), 30_000),
    )
    assert_exact(np.asarray(draws)[None], exact)


@pytest.mark.end_to_end
def test_crank_nicolson_steps_stay_exact_around_a_poor_centre_and_keep_their_aux(exact):
    def with_position(key, position):
        return estimator(key, position), position

    covariance = np.array([[0.3, 0.1], [0.1, 0.2]])
    options = {"surrogate": wrong_surrogate, "surrogate_steps": 5, "centre": np.array([0.3, -0.4])}
    sampler = pmmh(with_position, covariance, has_aux=True, **options)
    _, states = jax.lax.scan(
        lambda state, key: (state := sampler.step(key, state)[0], state),
        sampler.init(np.zeros(2), jax.random.key(0)),
        jax.random.split(jax.random.key(1), 30_000),
    )
    assert_exact(np.asarray(states.position)[None], exact)
    np.testing.assert_array_equal(states.aux, states.position)
    with pytest.raises(ValueError, match="no blocks"):
        pmmh(estimator, covariance, blocks=[[0], [1]], **options)


@pytest.mark.end_to_end
def test_chains_that_correct_their_surrogate_stay_exact(exact):
    # Chains seldom reach the tail where this surrogate is too light, and then stay. An ESS misses that, so the error
    # comes from independent runs.
    mode = Mode(np.zeros(2), 0.0, 0.4 * np.eye(2), True)
    means = []
    for seed in range(16):
        chains = PseudoMarginalChains(less_noisy, wrong_surrogate, None, mode, Run(seed=seed), surrogate_steps=10)
        chains.warm_up(400)
        (positions, keys), statistics = chains.draw(1000)
        means.append(np.concatenate([positions, positions**2], axis=-1).mean((0, 1)))
    errors = np.std(means, axis=0, ddof=1) / np.sqrt(len(means))
    assert errors.max() < 0.004
    assert (abs(np.mean(means, axis=0) - exact) < 4 * errors).all()
    again = less_noisy(quick_key(keys[0, -1]), positions[0, -1], None)[0]
    assert float(again) == pytest.approx(statistics["lp"][0, -1])


def test_quick_uniforms_are_splitmix64_and_independent_across_keys():
    # The generator's published first outputs from the seed 1234567.
    published = np.array([6457827717110365317, 3203168211198807973, 9817491932198370423]) / 2.0**64
    np.testing.assert_allclose(quick_uniforms(jax.random.key(1234567), (3,)), published, atol=1e-15)
    numbers = jax.vmap(lambda key: quick_uniforms(key, (4,)))(jax.random.split(jax.random.key(0), 20_000))
    assert stats.kstest(numbers.ravel(), "uniform").pvalue > 0.01
    np.testing.assert_allclose(np.corrcoef(np.hstack([numbers[1:], numbers[:-1]]).T), np.eye(8), atol=0.03)


def test_the_series_for_the_circle():
    turn = np.linspace(0, 1, 1001)
    angle = 2 * np.pi * (turn - 0.5)
    np.testing.assert_allclose(on_circle(turn), (np.cos(angle), np.sin(angle)), rtol=0, atol=1e-13)


def test_a_masked_date_is_missing():
    masked = np.ma.masked_array(np.nan_to_num(Y, nan=-999.0), np.isnan(Y))
    found = particle_filter(jax.random.key(0), bootstrap(), masked, 5000, keep="likelihood")
    assert float(found.log_likelihood) == pytest.approx(float(kalman_log_likelihood(system(), Y)), abs=0.15)


@pytest.mark.parametrize(("options", "message"), [({"threshold": 50}, "from 0 to 1"), ({"moves": -1}, "moves must")])
def test_bad_filter_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        particle_filter(jax.random.key(0), bootstrap(), Y, 100, **options)


def walk(sampler, state, steps):
    def step(state, key):
        return sampler.step(key, state)[0], state.position

    return np.asarray(jax.lax.scan(step, state, jax.random.split(jax.random.key(1), steps))[1])


def gamma_density(position):
    """Gamma(3), which is NaN below zero."""
    return 2 * jnp.log(position[0]) - position[0]


@pytest.mark.parametrize("options", [{}, {"surrogate": gamma_density, "surrogate_steps": 3}])
def test_pmmh_leaves_a_start_whose_density_is_nan(options):
    sampler = pmmh(lambda key, position: gamma_density(position), np.eye(1), **options)
    draws = walk(sampler, sampler.init(-jnp.ones(1), jax.random.key(0)), 20_000)
    assert draws[200:].mean() == pytest.approx(3, abs=0.15)


def test_the_warm_up_leaves_a_nan_start_or_says_that_it_cannot():
    arguments = jax.random.key(0), lambda key, position: gamma_density(position)
    state, covariance = pmmh_adaptation(*arguments, -10 * jnp.ones(1), np.eye(1))
    assert np.isfinite(state.logdensity)
    assert 1 < covariance[0, 0] < 9
    with pytest.raises(ValueError, match="not finite at the start"):
        pmmh_adaptation(*arguments, -1e6 * jnp.ones(1), np.eye(1))
    with pytest.raises(ValueError, match="position must be finite"):
        pmmh_adaptation(*arguments, jnp.array([jnp.nan]), np.eye(1))
    with pytest.raises(ValueError, match="covariance must be positive definite"):
        pmmh_adaptation(*arguments, jnp.ones(1), np.zeros((1, 1)))


@pytest.mark.end_to_end
@pytest.mark.parametrize("noise", [0.0, 1.0])
@pytest.mark.parametrize("sds", [(1e-4, 1e-4), (1e-6, 1.0), (1e3, 1e-2)])
def test_the_warm_up_finds_the_scale_of_the_posterior(sds, noise):
    sds = np.array(sds)
    covariance = np.array([[1, 0.6], [0.6, 1]]) * sds * sds[:, None]

    def noisy(key, position):
        return noise * jax.random.normal(key) - (position - 0.3) @ np.linalg.inv(covariance) @ (position - 0.3) / 2

    state, learned = pmmh_adaptation(jax.random.key(0), noisy, jnp.zeros(2), np.eye(2))
    assert (np.abs(np.log(np.sqrt(np.diag(learned)) / sds)) < np.log(2)).all()
    draws = walk(pmmh(noisy, learned), state, 20_000)
    np.testing.assert_allclose(draws.std(axis=0), sds, rtol=0.15)
