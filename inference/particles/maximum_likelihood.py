"""Maximum likelihood from smoothed particles: Fileccia (2012), section 2.4.4.

Both methods climb the complete log density of paths that were drawn at the current parameters, (2.38).
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpyro.optim import Adam

from inference.arrays import Array, PyTree
from inference.inputs import require_count
from inference.mode import ValueAndGradient, find_mode
from inference.particles.paths import ModelOf, as_observations, flattened, log_joint, require_parts, smoothed_paths

_NEWTON_STEPS = 3
"""In each M step. Any rise keeps EM's fixed points."""
_Advance = Callable[[ValueAndGradient, np.ndarray], np.ndarray]
"""(the paths' mean complete log density, the flat parameters that they were drawn at) -> the next parameters."""


class Ascent(NamedTuple):
    """A noisy climb of the likelihood.

    Attributes:
        value: the mean of the second half of the iterates, as a pytree like the start.
        iterates: the same pytree with a leading axis of steps. Check that they have settled by halfway.
        log_likelihood: the filter's estimate before each step.
    """

    value: PyTree
    iterates: PyTree
    log_likelihood: Float[np.ndarray, " step"]


def _climb(
    key: jax.Array, model_of: ModelOf, y: Array, start: PyTree, count: int, paths: int, steps: int, advance: _Advance
) -> Ascent:
    """Draw paths at each position, and let `advance` give the next. Other arguments are as for `particle_em`."""
    require_count("paths", paths, 1)
    require_count("steps", steps, 1)
    first, unravel = flattened(start)
    require_parts(model_of(unravel(first)), "log_transition")
    observed = as_observations(y)

    @jax.jit
    @jax.value_and_grad
    def objective(position: Array, drawn: PyTree) -> jax.Array:
        model = model_of(unravel(position))
        return jax.vmap(lambda path: log_joint(model, path, observed))(drawn).mean()

    expectation = jax.jit(lambda key, at: smoothed_paths(key, model_of(unravel(at)), observed, count, paths))
    positions = [first]
    log_likelihoods = []
    for step, step_key in enumerate(jax.random.split(key, steps)):
        drawn, log_likelihood = expectation(step_key, positions[-1])
        if not np.isfinite(log_likelihood):
            raise ArithmeticError(f"The particle filter collapsed at step {step}, at {positions[-1]}.")
        log_likelihoods.append(float(log_likelihood))
        positions.append(advance(partial(objective, drawn=drawn), positions[-1]))
    iterates = jnp.stack(positions[1:])
    value = unravel(iterates[steps // 2 :].mean(axis=0))
    return Ascent(jax.device_get(value), jax.device_get(jax.vmap(unravel)(iterates)), np.array(log_likelihoods))


def particle_em(
    key: jax.Array,
    model_of: ModelOf,
    observations: Float[Array, "date ..."],
    start: PyTree,
    *,
    count: int = 300,
    paths: int = 20,
    steps: int = 200,
) -> Ascent:
    """Expectation-maximisation, with a particle smoother for the E step: Fileccia's (2012) Algorithm 8.

    Args:
        key: a JAX random key.
        model_of: parameters -> a `ParticleModel` with `log_transition`. Each parameter may be any real number.
        observations: (T, ...). A date that is all NaN or masked is missing.
        start: a pytree of starting values.
        count: the number of particles.
        paths: those sampled backward in each E step.
        steps: iterations. EM creeps where the path says much more of a parameter than the data do.

    Returns:
        The estimate as `value`, with the `iterates` and the `log_likelihood` at each.

    References:
        Schön, Wills and Ninness (2011), "System identification of nonlinear state-space models".
    """

    def maximised(objective: ValueAndGradient, position: np.ndarray) -> np.ndarray:
        return find_mode(lambda point: jax.device_get(objective(point)), position, _NEWTON_STEPS).position

    return _climb(key, model_of, observations, start, count, paths, steps, maximised)


def particle_gradient_ascent(
    key: jax.Array,
    model_of: ModelOf,
    observations: Float[Array, "date ..."],
    start: PyTree,
    *,
    count: int = 300,
    paths: int = 20,
    steps: int = 200,
    learning_rate: float = 0.1,
) -> Ascent:
    """Stochastic-gradient maximum likelihood. The score is the mean gradient of smoothed paths, by Fisher's identity.

    Args:
        key: a JAX random key.
        model_of: parameters -> a `ParticleModel` with `log_transition`. Each parameter may be any real number.
        observations: (T, ...). A date that is all NaN or masked is missing.
        start: a pytree of starting values.
        count: the number of particles.
        paths: those sampled backward for each score.
        steps: iterations of Adam.
        learning_rate: about the size of the first steps. It falls to a third by the last.

    Returns:
        The estimate as `value`, with the `iterates` and the `log_likelihood` at each.

    References:
        Kantas, Doucet, Singh, Maciejowski and Chopin (2015), "On particle methods for parameter estimation in
        state-space models".
    """
    if not learning_rate > 0:
        raise ValueError(f"learning_rate must be positive, not {learning_rate!r}.")
    # A short memory of the gradients' size, since the first are far larger than the rest.
    optimiser = Adam(lambda step: learning_rate / jnp.sqrt(1 + 8 * step / steps), b1=0.7, b2=0.95)
    update = jax.jit(optimiser.update)
    state = optimiser.init(jnp.asarray(flattened(start)[0]))

    def ascended(objective: ValueAndGradient, position: np.ndarray) -> np.ndarray:
        nonlocal state
        state = update(-objective(position)[1], state)
        return np.asarray(optimiser.get_params(state))

    return _climb(key, model_of, observations, start, count, paths, steps, ascended)
