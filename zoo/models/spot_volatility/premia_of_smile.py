"""What a smile says of the variance risk premium and any risk-neutral jumps (3.5), given one posterior draw.

The thesis lets the mean jump alone differ between the measures. No smile of oil's can be met that way, so the
jumps' rate and spread may differ too.
"""

from collections.abc import Callable, Container
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference.keys import wrap_key
from inference.particles.proposals import choose
from zoo.derivatives.black import black_call
from zoo.models.spot_volatility.by_draw import Contract, Keyed, last_state
from zoo.models.spot_volatility.options import Quadrature
from zoo.models.spot_volatility.settings import SpotSettings
from zoo.models.spot_volatility.transform import log_moment
from zoo.spec.tracing import Values

NAMES = ("eta_v", "jump_rate_q", "jump_mean_q", "jump_sd_q")

_NODES = 256
_ERRORS_PER_PREMIUM = 3
"""Neighbouring strikes err together, so the quotes count as only this many errors. Their sd is integrated out."""
_LEAST_ERROR = 0.001
"""In implied volatility: about what the rounding of a quote causes."""
_CLIMBS = 15
_MOVES = 100
_LENGTHS = np.array([1.0, 0.3, 0.05])

_Position = Float[jax.Array, " premium"]


def names(parameters: Container[object]) -> tuple[str, ...]:
    """The premia of a model with these parameters."""
    return NAMES if "jump_rate" in parameters else NAMES[:1]


def _premia(position: _Position) -> Values:
    """From standard normal coordinates, so this states the prior."""
    premia = {"eta_v": 5.0 * position[0]}
    if len(position) > 1:
        premia["jump_rate"] = jnp.exp(1.5 * position[1])
        premia["jump_mean"] = 0.15 * position[2]
        premia["jump_sd"] = 0.12 * jnp.exp(0.8 * position[3])
    return premia


def _smile_errors(values: Values, contract: Contract, market: jax.Array) -> Callable[[_Position], jax.Array]:
    """The model's implied volatilities less the market's, as a function of the premia.

    Black's formula is inverted by two Newton steps on the log time value, from the market's volatilities. They are
    compiled and differentiated, which SciPy's solvers cannot be.
    """
    log_strikes, expiry, delivery = contract

    def moment_at(position: _Position) -> Callable[[Any], jax.Array]:
        return lambda power: log_moment(values | _premia(position), power, *last_state(values), expiry, delivery)

    rule = Quadrature.suited_to(moment_at(jnp.zeros(len(names(values)))), _NODES)
    weights = rule.weights(log_strikes)
    intrinsic = jnp.maximum(-jnp.expm1(log_strikes), 0)

    def log_time_value(calls: jax.Array) -> jax.Array:
        return jnp.log(jnp.maximum(calls - intrinsic, 1e-12))

    def black(volatility: jax.Array) -> jax.Array:
        return log_time_value(black_call(log_strikes, volatility * jnp.sqrt(expiry)))

    def errors(position: _Position) -> jax.Array:
        calls = black_call(log_strikes, jnp.sqrt(rule.black_variance)) - (weights @ rule.gaps(moment_at(position))).real
        volatility = market
        for _ in range(2):
            value, slope = jax.jvp(black, (volatility,), (jnp.ones_like(volatility),))
            volatility *= jnp.exp(jnp.clip((log_time_value(calls) - value) / (slope * volatility + 1e-9), -0.5, 1.0))
        return volatility - market

    return errors


def draw(model: SpotSettings[Any], keyed: Keyed, inputs: tuple[Contract, jax.Array]) -> Values:
    """Climb to the premia's mode by Gauss-Newton steps, then walk by Metropolis steps of its Laplace shape."""
    key, values = keyed
    errors = _smile_errors(values, *inputs)
    size = len(names(values))
    count = min(len(inputs[1]), _ERRORS_PER_PREMIUM * size)

    def log_density(position: _Position) -> jax.Array:
        found = -count / 2 * jnp.log(jnp.mean(errors(position) ** 2) + _LEAST_ERROR**2) - position @ position / 2
        return jnp.nan_to_num(found, nan=-jnp.inf)

    def climb(position: _Position, unused: None) -> tuple[_Position, jax.Array]:
        slopes, misses = jax.jacfwd(lambda at: (errors(at),) * 2, has_aux=True)(position)
        weight = count / len(misses) / (jnp.mean(misses**2) + _LEAST_ERROR**2)
        precision = weight * slopes.T @ slopes + jnp.eye(size)
        trials = position - _LENGTHS[:, None] * jnp.linalg.solve(precision, weight * slopes.T @ misses + position)
        return trials[jnp.argmax(jax.vmap(log_density)(trials))], precision

    def move(state: tuple[_Position, jax.Array], randomness: tuple[jax.Array, jax.Array]) -> tuple[Any, None]:
        position, current = state
        step, uniform = randomness
        proposal = position + step
        proposed = log_density(proposal)
        return choose(jnp.log(uniform) < proposed - current, (proposal, proposed), state), None

    mode, precisions = jax.lax.scan(climb, jnp.zeros(size), length=_CLIMBS)
    normal_key, uniform_key = jax.random.split(wrap_key(key))
    steps = jax.random.normal(normal_key, (_MOVES, size)) @ jnp.linalg.inv(jnp.linalg.cholesky(precisions[-1]))
    steps *= 2.38 / np.sqrt(size)  # The best length for a random walk on a normal density.
    uniforms = jax.random.uniform(uniform_key, (_MOVES,))
    (position, _), _ = jax.lax.scan(move, (mode, log_density(mode)), (steps, uniforms))
    return dict(zip(names(values), _premia(position).values(), strict=True))
