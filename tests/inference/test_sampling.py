import arviz
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy import signal, special

from inference import minimum_chi_square
from inference.density import compiled_density
from inference.mcmc.chains import Run
from inference.mcmc.diagnostics import diagnose
from inference.mcmc.hamiltonian import Hamiltonian
from inference.mcmc.mode_jumps import distinct_modes
from inference.mcmc.shear import Shear
from inference.mcmc.whitening import Start
from inference.mode import find_mode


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
