import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import zoo
from inference import StateSpace
from priors.stiefel import orthonormalise
from zoo.models.cointegration import gibbs
from zoo.models.cointegration.distribution import factor_system
from zoo.spec.simulation import sampled_trace

SIZE, LENGTH, CHAINS = 3, 10, 2000
REGRESSORS = np.pad(np.random.default_rng(0).normal(size=(LENGTH, SIZE + 2)), [(0, 2), (0, 0)])


def prior_state(key, arrays):
    """The program's own prior, for a sample in standard units, with a uniform rank."""
    values = sampled_trace(zoo.Cointegration(rank=SIZE), key, {}, arrays).values
    rank = jax.random.randint(jax.random.split(key, 10)[7], (), 0, SIZE + 1)
    basis = orthonormalise(values["beta"] * (jnp.arange(SIZE) < rank))
    coefficients = jnp.concatenate([values["alpha"] @ basis.T, values["drift"][:, :2] / arrays.units.drift[:2]], axis=1)
    return gibbs.GibbsState(
        rank, basis, coefficients, *(values[name] for name in ("loadings", "transition", "noise", "noise_scale"))
    )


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
        ]
    )


@pytest.mark.parametrize("options", [{"walk_steps": 6, "rank_tries": 3}, {"collapsed": False}])
@pytest.mark.end_to_end
def test_geweke_joint_distribution(options):
    """Alternately drawing data and sweeping must leave the prior as it is. With data from another model it must not."""
    model = zoo.Cointegration()
    arrays = model.arrays(model._template(zoo.data.window.Window(), {}))

    @jax.jit
    def run(keys, distortion):
        def sweep(state, key):
            data_key, kernel_key = jax.random.split(key)
            noise = StateSpace(factor_system(state.loadings, state.transition, state.noise), LENGTH + 2).sample(
                data_key
            )
            changes = (REGRESSORS @ state.coefficients.T + distortion * noise).at[LENGTH:].set(jnp.nan)
            sampler = gibbs.as_top_level_api(gibbs.Data(changes, jnp.asarray(REGRESSORS)), **options)
            return sampler.step(kernel_key, sampler.init(state))[0], None

        def chain(key):
            start = prior_state(jax.random.fold_in(key, 99), arrays)
            return jax.lax.scan(sweep, start, jax.random.split(key, 8))[0]

        return jax.lax.map(chain, keys)

    # Draws from the prior are cheap, and many of them make up for fewer chains.
    prior = jax.jit(lambda keys: jax.lax.map(lambda key: prior_state(key, arrays), keys))
    reference = features(jax.device_get(prior(jax.random.split(jax.random.key(1), 10 * CHAINS))))

    def least_p_value(distortion):
        found = features(jax.device_get(run(jax.random.split(jax.random.key(0), CHAINS), distortion)))
        return stats.ks_2samp(reference, found).pvalue.min()

    assert least_p_value(1.0) > 0.01 / 12
    assert least_p_value(1.03) < 1e-5
