"""Maximum likelihood from smoothed particles: Fileccia (2012), section 2.4.4.

Both methods climb the complete log density of paths that were drawn at the current parameters, (2.38).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpyro.optim import Adam

from inference.arrays import Array, PyTree
from inference.inputs import require_count
from inference.mode import find_mode
from inference.particles.paths import ModelOf, as_observations, flattened, log_joint, require_parts, smoothed_paths

_NEWTON_STEPS = 3
"""In each M step. Any rise keeps EM's fixed points."""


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


class _Climb:
    """The E step and its objective, on flat parameters."""

    def __init__(self, model_of: ModelOf, observations: Array, start: PyTree, count: int, paths: int) -> None:
        require_count("paths", paths, 1)
        self.start, self._unravel = flattened(start)
        require_parts(model_of(self._unravel(self.start)), "log_transition")
        observed = as_observations(observations)

        def objective(position: Array, drawn: PyTree) -> jax.Array:
            model = model_of(self._unravel(position))
            return jax.vmap(lambda path: log_joint(model, path, observed))(drawn).mean()

        def expectation(key: jax.Array, position: Array) -> tuple[PyTree, jax.Array]:
            return smoothed_paths(key, model_of(self._unravel(position)), observed, count, paths)

        self.objective = jax.jit(jax.value_and_grad(objective))
        self._expectation = jax.jit(expectation)

    def run(self, key: jax.Array, steps: int, advance: Callable[[Array, PyTree], Array]) -> Ascent:
        """`advance` gives the next position from the current one and its paths."""
        require_count("steps", steps, 1)
        positions: list[Array] = [self.start]
        log_likelihoods = []
        for step, step_key in enumerate(jax.random.split(key, steps)):
            drawn, log_likelihood = self._expectation(step_key, positions[-1])
            if not np.isfinite(log_likelihood):
                raise ArithmeticError(f"The particle filter collapsed at step {step}, at {positions[-1]}.")
            log_likelihoods.append(float(log_likelihood))
            positions.append(advance(positions[-1], drawn))
        iterates = jnp.stack(positions[1:])
        value = self._unravel(iterates[steps // 2 :].mean(axis=0))
        by_step = jax.vmap(self._unravel)(iterates)
        return Ascent(jax.device_get(value), jax.device_get(by_step), np.array(log_likelihoods))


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
    climb = _Climb(model_of, observations, start, count, paths)

    def maximised(position: Array, drawn: PyTree) -> np.ndarray:
        def density(point: np.ndarray) -> tuple[float, np.ndarray]:
            return jax.device_get(climb.objective(point, drawn))

        return find_mode(density, np.asarray(position), _NEWTON_STEPS).position

    return climb.run(key, steps, maximised)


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
    climb = _Climb(model_of, observations, start, count, paths)
    # A short memory of the gradients' size, since the first are far larger than the rest.
    optimiser = Adam(lambda step: learning_rate / jnp.sqrt(1 + 8 * step / steps), b1=0.7, b2=0.95)
    update = jax.jit(optimiser.update)
    state = optimiser.init(jnp.asarray(climb.start))

    def ascended(position: Array, drawn: PyTree) -> jax.Array:
        nonlocal state
        state = update(-climb.objective(position, drawn)[1], state)
        return optimiser.get_params(state)

    return climb.run(key, steps, ascended)
