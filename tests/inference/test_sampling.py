import arviz
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from blackjax.mcmc.integrators import IntegratorState
from scipy import linalg, signal, special, stats

from inference import minimum_chi_square
from inference.density import compiled_density
from inference.keys import quick_key
from inference.mcmc.chains import Run
from inference.mcmc.diagnostics import diagnose
from inference.mcmc.hamiltonian import Hamiltonian
from inference.mcmc.mode_jumps import distinct_modes
from inference.mcmc.pilot import is_nearly_normal
from inference.mcmc.shear import Shear
from inference.mcmc.split import SplitHamiltonian
from inference.mcmc.trajectories import split_integrator
from inference.mcmc.whitening import Scale, Start, matched
from inference.mode import find_mode, scale_across
from inference.particles.chains import PseudoMarginalChains


@pytest.mark.parametrize(("memory", "length"), [(-0.4, 500), (0.0, 301), (0.7, 400), (0.99, 200)])
def test_diagnostics_equal_arviz(memory, length):
    draws = np.exp(signal.lfilter([0.3], [1, -memory], np.random.default_rng(0).normal(size=(4, length, 6)), axis=1))
    dataset = xr.Dataset({"x": (("chain", "draw", "k"), draws)})
    found = diagnose(draws)
    np.testing.assert_allclose(found.r_hat, arviz.rhat(dataset)["x"], rtol=1e-4)
    np.testing.assert_allclose(found.ess_bulk, arviz.ess(dataset, method="bulk")["x"], rtol=0.01)
    np.testing.assert_allclose(found.ess_tail, arviz.ess(dataset, method="tail", prob=(0.05, 0.95))["x"], rtol=0.01)


def skewed(position, mixing):
    """Logs of gamma(3) variables, mixed and badly scaled."""
    z = mixing @ position
    return (3 * z - jnp.exp(z)).sum()


MIXING = np.array([[300.0, 299.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.5, 0.01]])


def test_mode_and_curvature():
    mode = find_mode(compiled_density(skewed, MIXING), np.zeros(3))
    assert mode.converged
    np.testing.assert_allclose(MIXING @ mode.position, np.log(3), atol=1e-4)
    np.testing.assert_allclose(MIXING @ mode.scale @ mode.scale.T @ MIXING.T, np.eye(3) / 3, atol=1e-3)


def test_nuts_recovers_known_moments():
    sampler = Hamiltonian(skewed, MIXING, Start([find_mode(compiled_density(skewed, MIXING), np.zeros(3))]), Run())
    sampler.warm_up(300)
    positions, statistics = sampler.draw(2010)
    z = positions @ MIXING.T
    assert z.shape == (4, 2010, 3)
    assert statistics["acceptance_rate"].mean() == pytest.approx(0.85, abs=0.06)
    np.testing.assert_allclose(z.mean((0, 1)), special.digamma(3), atol=0.035)
    np.testing.assert_allclose(z.var((0, 1)), special.polygamma(1, 3), rtol=0.09)


def split_chains(density, data, size):
    return SplitHamiltonian(density, data, Start([find_mode(compiled_density(density, data), np.zeros(size))]), Run())


def test_split_hmc_finds_a_skewed_densitys_tails():
    chains = split_chains(skewed, MIXING, 3)
    chains.warm_up(chains.usual_warmup)
    positions, statistics = chains.draw(20_000)
    assert statistics["n_steps"].mean() < 3
    levels = np.array([0.005, 0.05, 0.5, 0.95, 0.995])
    below = np.exp(positions @ MIXING.T)[..., None] < stats.gamma(3).ppf(levels)
    errors = np.sqrt(levels * (1 - levels) / diagnose(below.reshape(4, 20_000, -1)).ess_bulk.reshape(3, -1))
    assert np.abs((below.mean((0, 1)) - levels) / errors).max() < 4


@pytest.mark.parametrize(
    ("share", "mean", "sd", "is_normal"),
    [(0.0, 0, 1, True), (0.07, 5, 2, False), (0.05, 0, 10, False), (0.03, -8, 1, False)],
)
def test_a_shoulder_or_a_long_tail_rules_split_hmc_out(share, mean, sd, is_normal):
    def density(position):
        first, *others = MIXING @ position
        parts = jax.scipy.stats.norm.logpdf(first, jnp.array([0, mean]), jnp.array([1, sd]))
        return jax.nn.logsumexp(parts, b=jnp.array([1 - share, share])) - sum(other**2 for other in others) / 2

    evaluate = jax.jit(jax.value_and_grad(density))
    mode = find_mode(evaluate, np.linalg.solve(MIXING, np.ones(3)))
    assert is_nearly_normal(evaluate, Start([mode])) == is_normal


def test_split_hmc_shortens_its_steps_only_where_many_draws_stall():
    chains = split_chains(skewed, MIXING, 3)
    statistics = {"diverging": np.zeros((4, 100), bool), "acceptance_rate": np.ones((4, 100))}
    statistics["acceptance_rate"][0, :4] = 0
    assert not chains.shorten_steps(statistics)
    chains.warm_up(200)
    before = chains.draw(500)[1]
    statistics["acceptance_rate"][0, :12] = 0
    assert chains.shorten_steps(statistics)
    chains.warm_up(200)
    after = chains.draw(500)[1]
    assert after["n_steps"].mean() > before["n_steps"].mean()
    assert after["acceptance_rate"].mean() > before["acceptance_rate"].mean()


def test_the_scale_across_a_kink_is_that_of_the_density_around_it():
    def kinked(x):
        rounded = np.sqrt(x**2 + 1e-8)
        return -(x**2 / 2 + 0.01 * rounded).sum(), -x - 0.01 * x / rounded

    mode = find_mode(kinked, np.zeros(2))
    assert np.abs(mode.scale).max() < 0.15
    scale = scale_across(kinked, mode.position, mode.scale)
    np.testing.assert_allclose(scale @ scale.T, np.eye(2), atol=0.02)


def noisy_bent(key, position, bend):
    """Its exponential is unbiased."""
    return bent(position, bend) + 0.3 * jax.random.normal(key) - 0.3**2 / 2, ()


def bent(position, bend):
    return -(position[0] ** 2 + (position[1] - bend * position[0] ** 2) ** 2) / 2


def test_pmmh_learns_from_its_draws_what_the_warm_up_missed():
    mode = find_mode(compiled_density(bent, 1.0), np.zeros(2))
    chains = PseudoMarginalChains(noisy_bent, bent, 1.0, mode, Run(), surrogate_steps=6)
    (untuned, _), _ = chains.draw(2000)
    assert chains.learn_from_draws()
    chains.warm_up(100)
    (positions, _), _ = chains.draw(2000)
    assert diagnose(positions).ess_bulk.min() > 3 * diagnose(untuned).ess_bulk.min()
    np.testing.assert_allclose(positions.mean((0, 1)), [0, 1], atol=0.1)


def test_its_block_gives_the_density_and_gradient_or_else_no_density():
    evaluate = split_chains(skewed, MIXING, 3).evaluator()
    position = np.array([0.01, -0.01, 0.3])
    z = MIXING @ position
    value, gradient = evaluate(position)
    assert value == pytest.approx((3 * z - np.exp(z)).sum(), rel=1e-13)
    np.testing.assert_allclose(gradient, (3 - np.exp(z)) @ MIXING, rtol=1e-12)
    assert evaluate(np.full(3, np.nan))[0] == -np.inf


def test_a_split_step_follows_a_standard_normals_orbit_at_any_length():
    start = IntegratorState(jnp.array([1.0, 0.5]), jnp.array([0.0, 2.0]), -0.625, jnp.array([-1.0, -0.5]))
    end = split_integrator(lambda z: -(z**2).sum() / 2, None)(start, np.pi / 2)
    np.testing.assert_allclose([end.position, end.momentum], [start.momentum, -start.position], atol=1e-15)


def test_a_few_draws_with_their_gradients_give_a_gaussian_wherever_they_lie():
    random = np.random.default_rng(0)
    root = np.linalg.inv(MIXING)
    covariance = linalg.block_diag(root @ root.T, 9.0)
    mean = np.array([1.0, 2.0, 3.0, 4.0])
    draws = mean + (5 + 30 * random.normal(size=(40, 4))) @ np.linalg.cholesky(covariance).T
    centre, scale = matched(Scale(2 * root, np.ones(1)), draws, np.linalg.solve(covariance, (mean - draws).T).T)
    whitened = MIXING @ scale.dense
    np.testing.assert_allclose(whitened @ whitened.T, np.eye(3), atol=0.002)
    np.testing.assert_allclose(scale.diagonal, 3, rtol=0.002)
    np.testing.assert_allclose(scale.solve(centre - mean), 0, atol=0.02)


def test_quick_keys_follow_splitmix64_and_their_offspring_are_independent():
    # The first outputs from the seed 1234567, as in Vigna's reference code.
    bits = jax.random.bits(quick_key(np.array([0, 1234567], np.uint32)), (2,), jnp.uint64)
    assert bits.tolist() == [6457827717110365317, 3203168211198807973]
    key = quick_key(np.zeros(2, np.uint32))
    keys = jnp.concatenate(
        [jax.random.split(key, 10_000), jax.vmap(jax.random.fold_in, (None, 0))(key, np.arange(10_000))]
    )
    normals = np.asarray(jax.vmap(lambda key: jax.random.normal(key, (3,)))(keys))
    assert len(np.unique(normals)) == normals.size
    assert stats.kstest(normals.ravel(), "norm").pvalue > 0.001
    neighbours = np.hstack([normals[1:10_000], normals[:9_999], normals[10_001:]])
    np.testing.assert_allclose(np.corrcoef(neighbours.T), np.eye(9), atol=0.04)


def test_minimum_chi_square_of_a_linear_map_is_generalised_least_squares():
    import statsmodels.api as sm

    random = np.random.default_rng(0)
    design, root, estimated = random.normal(size=(7, 2)), random.normal(size=(7, 12)), random.normal(size=7)
    covariance = root @ root.T
    found = minimum_chi_square(lambda p: design @ p["b"], estimated, np.linalg.inv(covariance), {"b": np.ones(2)})
    oracle = sm.GLS(estimated, design, covariance).fit()
    value, error = found.delta_method(lambda p: 2 * p["b"])
    np.testing.assert_allclose(value, 2 * oracle.params, atol=1e-7)
    np.testing.assert_allclose(error, 2 * np.sqrt(np.diag(oracle.normalized_cov_params)))
    assert (found.chi2, found.df) == (pytest.approx(oracle.ssr), 5)


def test_minimum_chi_square_refuses_what_is_not_identified():
    with pytest.raises(ArithmeticError, match="identify"):
        minimum_chi_square(lambda p: jnp.ones(3) * p.sum(), np.arange(3.0), np.eye(3), np.ones(2))


def two_peaks(position, data):
    narrow, wide = (jax.scipy.stats.norm.logpdf(position, centre, sd).sum() for centre, sd in ((-6, 0.5), (8, 1.5)))
    return jax.numpy.logaddexp(np.log(0.3) + narrow, np.log(0.7) + wide)


def test_chains_jump_between_distant_modes_in_proportion_to_their_mass():
    density = compiled_density(two_peaks, None)
    modes, shares = distinct_modes(find_mode(density, np.full(3, start)) for start in (-5.0, -7.0, 5.0))
    np.testing.assert_allclose(shares, [0.7, 0.3], rtol=1e-3)
    # A wrong shape may slow the jumps, but must not bias them.
    other = modes[1]._replace(scale=1.3 * modes[1].scale)
    chains = Hamiltonian(two_peaks, None, Start([modes[0], other]), Run())
    chains.warm_up(200)
    positions, statistics = chains.draw(2000)
    np.testing.assert_array_equal(statistics["mode"] == 1, positions[..., 0] > -2)
    np.testing.assert_allclose((statistics["mode"] == 1).mean(axis=1), 0.7, atol=0.04)
    assert positions[statistics["mode"] == 2].std() == pytest.approx(0.5, rel=0.05)


def banana(position, data):
    ridge = 3 * jax.numpy.expm1(-position[0])
    return -2 * position[0] ** 2 - 50 * (position[1] - ridge - 0.1 * ridge**2) ** 2


def test_a_shear_straightens_a_ridge():
    def curve(free):
        return jax.numpy.exp(-free)

    density = compiled_density(banana, None)
    shear = Shear.none(1, 1).fitted(curve, density, find_mode(density, np.full(2, 0.1)))
    for first in (-1.5, 0.7):
        straight = np.array([first, -3 * first])
        assert banana(straight + shear.shift(curve, straight), None) == pytest.approx(-2 * first**2, abs=1e-3)
