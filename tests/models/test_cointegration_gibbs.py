import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import zoo
from inference import StateSpace
from inference.mixture import NormalMixture
from priors.stiefel import orthonormalise
from zoo.models.cointegration import factor_move, gibbs, gibbs_state
from zoo.models.cointegration.collapsed import Collapsed
from zoo.models.cointegration.data import assemble
from zoo.models.cointegration.distribution import factor_system
from zoo.models.cointegration.factor_jumps import flattened, jumped
from zoo.models.cointegration.factor_position import Position
from zoo.models.cointegration.gibbs import Sweep
from zoo.models.cointegration.gibbs_state import Data, GibbsState
from zoo.models.cointegration.spectral import plain_products
from zoo.models.cointegration.stationarity import reverting_shares
from zoo.models.cointegration.units import Units
from zoo.spec.by_draw import keys, map_draws
from zoo.spec.simulation import sampled_trace

SIZE, LENGTH, CHAINS = 3, 10, 2000
REGRESSORS = np.random.default_rng(0).normal(size=(LENGTH, SIZE + 2))
HYPERPRIOR = 4.0
"""In place of the paper's 0.001, whose draws overflow."""


def prior_state(key, arrays, hierarchy, fixed_rank):
    """The program's own prior, for a sample in standard units, with a uniform rank unless it is fixed."""
    keys = jax.random.split(key, 20)[-2:]
    gammas = jax.random.gamma(keys[0], HYPERPRIOR, (3,)) / HYPERPRIOR
    scales = {"noise_scale": gammas[0], "loading_variance": 1 / gammas[1], "transition_variance": 1 / gammas[2]}
    model = zoo.Cointegration(rank=SIZE, hierarchy=hierarchy)
    values = sampled_trace(model, key, scales if hierarchy else {}, arrays).values
    rank = jnp.asarray(fixed_rank or jax.random.randint(keys[1], (), 0, SIZE + 1))
    basis = orthonormalise(values["beta"] * (jnp.arange(SIZE) < rank))
    coefficients = jnp.concatenate([values["alpha"] @ basis.T, values["drift"][:, :2] / arrays.units.drift[:2]], axis=1)
    rest = (values[name] for name in ("loadings", "transition", "noise", "noise_scale"))
    return GibbsState(rank, basis, coefficients, *rest, 1 / gammas[1:] if hierarchy else None)


def features(state):
    trend = state.loadings @ state.loadings.mT
    return np.column_stack(
        [
            state.coefficients[:, 0, 1],
            (state.coefficients[..., :SIZE] ** 2).sum((1, 2)),
            state.coefficients[:, 1, -1],
            np.round(state.basis @ state.basis.mT, 9)[:, 0, 0],
            state.rank,
            trend[:, 0, 0],
            (state.loadings @ state.transition @ state.loadings.mT)[:, 0, 1],
            np.abs(np.linalg.eigvals(state.transition)).max(1),
            state.noise[:, 0, 0],
            state.noise[:, 1, 2],
            np.linalg.det(state.noise),
            state.noise_scale,
            *(() if state.factor_variances is None else state.factor_variances.T),
        ]
    )


def reverts(state):
    """Any rule for the coefficients will do: here, the first entry of Π is below a half."""
    return state.coefficients[..., 0, 0] < 0.5


@pytest.mark.parametrize(
    ("sweep", "support", "hierarchy"),
    [
        (Sweep(leapfrog_steps=3, rank_tries=3), None, False),
        pytest.param(Sweep(leapfrog_steps=3), reverts, True, marks=pytest.mark.long),
        pytest.param(Sweep(collapsed=False), None, False, marks=pytest.mark.long),
        *(
            pytest.param(Sweep(leapfrog_steps=1, most_rank=rank), reverts, False, marks=pytest.mark.long)
            for rank in (1, 2)
        ),
    ],
    ids=["ranks", "truncated hierarchy", "plain", "jumps of rank 1", "jumps of rank 2"],
)
@pytest.mark.end_to_end
def test_geweke_joint_distribution(sweep, support, hierarchy, monkeypatch):
    """Alternately drawing data and sweeping must leave the prior as it is. With data from another model it must not."""
    for module in (gibbs, gibbs_state, factor_move):
        monkeypatch.setattr(module, "VAGUE", HYPERPRIOR)
    model = zoo.Cointegration()
    arrays = model.arrays(
        assemble(model, pd.DataFrame(100.0, pd.bdate_range("2010", "2011"), list("abc")), "unit scales", [])
    )

    @jax.jit
    def run(keys, states, distortion):
        def step(state, key):
            data_key, kernel_key = jax.random.split(key)
            noise = StateSpace(factor_system(state.loadings, state.transition, state.noise), LENGTH).sample(data_key)
            changes = REGRESSORS @ state.coefficients.T + distortion * noise
            data = Data.of(changes, jnp.asarray(REGRESSORS), LENGTH + 2)
            return sweep.step(kernel_key, state, data, support, jumps)[0], None

        return jax.lax.map(lambda chain: jax.lax.scan(step, chain[1], jax.random.split(chain[0], 8))[0], (keys, states))

    # Draws from the prior are cheap, and many of them make up for fewer chains.
    prior = jax.jit(lambda keys: jax.lax.map(lambda key: prior_state(key, arrays, hierarchy, sweep.most_rank), keys))
    drawn = jax.device_get(prior(jax.random.split(jax.random.key(1), 15 * CHAINS)))
    allowed = np.flatnonzero(support(drawn)) if support else np.arange(15 * CHAINS)
    starts = jax.tree.map(lambda leaf: leaf[allowed[:CHAINS]], drawn)
    reference = features(jax.tree.map(lambda leaf: leaf[allowed[CHAINS:]], drawn))
    jumps = None
    if sweep.most_rank:
        draws = keys(0, (1, CHAINS)), jax.tree.map(lambda leaf: leaf[None, -CHAINS:], drawn)
        data = Data.of(np.zeros((LENGTH, SIZE)), REGRESSORS)
        jumps = NormalMixture.fitted(map_draws(factor_move.jump_point, sweep.most_rank, draws, data)[0], 8)

    def least_p_value(distortion):
        found = features(jax.device_get(run(jax.random.split(jax.random.key(0), CHAINS), starts, distortion)))
        return stats.ks_2samp(reference, found).pvalue.min()

    assert least_p_value(1.0) > 0.01 / reference.shape[1]
    assert least_p_value(1.04) < 1e-5


@pytest.mark.end_to_end
@pytest.mark.parametrize(("dates", "factors"), [(9, 1), (12, 3)])
def test_the_fourier_form_has_kalmans_likelihood(dates, factors):
    random = np.random.default_rng(dates)
    changes = random.normal(size=(dates, SIZE))
    regressors = random.normal(size=(dates, 2)).cumsum(axis=0)
    coefficients = random.normal(size=(SIZE, 2))
    loadings = random.normal(size=(SIZE, factors))
    transition = 0.95 * np.linalg.qr(random.normal(size=(factors, factors)))[0]
    unmix = np.tril(random.uniform(0.5, 1.5, (SIZE, SIZE)))
    system = factor_system(loadings, transition, np.linalg.inv(unmix.T @ unmix))
    expected = float(StateSpace(system, dates).log_prob(changes - regressors @ coefficients.T))

    @jax.jit
    def log_likelihood(sums):
        gram, at_zero = Collapsed.at(sums, plain_products(sums), unmix, unmix @ loadings, transition).regression()
        flat = coefficients.T.ravel()
        return at_zero + gram.score @ flat - flat @ gram.precision @ flat / 2 - changes.size * np.log(2 * np.pi) / 2

    spectrum = Data.of(changes, regressors, dates + 5).spectrum
    assert log_likelihood(spectrum) == pytest.approx(expected, rel=1e-9)
    assert log_likelihood(spectrum.periodogram(np.eye(SIZE + 2))) == pytest.approx(expected, rel=1e-9)


def test_the_share_of_the_prior_that_reverts():
    units = Units(np.eye(2), np.ones(1), 1.0, np.eye(2))
    shares = reverting_shares(units, 0, 0)
    full_rank = np.eye(2) + np.random.default_rng(1).standard_normal((200_000, 2, 2))
    expected = [1, stats.norm.cdf(0) - stats.norm.cdf(-2), (np.abs(np.linalg.eigvals(full_rank)).max(1) < 1).mean()]
    assert shares == pytest.approx(expected, rel=0.04)


@pytest.mark.end_to_end
@pytest.mark.parametrize("rank", [0, 1, 2, SIZE])
def test_jumps_alone_keep_a_known_density_and_a_uniform_space(rank):
    random = np.random.default_rng(rank)

    def uniform_spaces(count):
        return np.linalg.qr(random.normal(size=(count, SIZE, SIZE)))[0] * (np.arange(SIZE) < rank)

    def draws(count):
        return Position(random.normal(size=(count, 1)), *np.zeros((2, count, 0, 0)), uniform_spaces(count))

    def projections(position):
        return np.round(position.space @ position.space.mT, 9)[:, 0, 0]

    lopsided = draws(4000)
    lopsided = lopsided._replace(
        total=1.5 * lopsided.total + 1, space=orthonormalise(lopsided.space * np.c_[[3, 1, 1]])
    )
    seeds = jax.random.split(jax.random.key(0), 4000)
    points = jax.jit(jax.vmap(lambda key, position: flattened(key, position, rank)))(seeds, lopsided)
    mixture = NormalMixture.fitted(np.asarray(points), 16)

    def jump(key, position):
        return jumped(key, lambda at: -(at.total[0] ** 2) / 2, position, rank, mixture)

    before = draws(4000)
    after = jax.jit(jax.vmap(jump))(seeds, before)
    assert (after.total != before.total).mean() > 0.5
    assert stats.kstest(after.total[:, 0], "norm").pvalue > 0.001
    assert stats.ks_2samp(projections(after), projections(draws(20_000))).pvalue > 0.001


@pytest.mark.long
def test_a_spread_with_two_modes_converges_by_jumps_that_an_extension_keeps(real, tmp_path):
    markets = zoo.read_futures([real / f"energy/{name}_nearby.csv" for name in ("brent", "heating_oil")])
    fit = zoo.fit(zoo.Cointegration(), markets, start=2013, end=2014)
    fit.save(tmp_path / "fit.nc")
    longer = zoo.load(tmp_path / "fit.nc").extend(300)
    assert (fit.converged, longer.converged) == (True, True)
    is_slow = longer.posterior["spread_radius"].values[:, -300:] > 0.8
    assert np.diff(is_slow).mean() > 0.05
