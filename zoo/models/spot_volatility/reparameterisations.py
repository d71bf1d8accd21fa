"""The coordinates in which NUTS moves the latent paths, and both samplers the mean rate."""

import jax
import jax.numpy as jnp
from numpyro.distributions import constraints
from numpyro.distributions.transforms import Transform

from inference.arrays import Array, PyTree
from zoo.models.spot_volatility import equations
from zoo.models.spot_volatility.equations import FLOOR, INITIAL_LOG_VARIANCE_SD, INITIAL_YIELD_SD
from zoo.models.spot_volatility.paths import first_variance, walk
from zoo.models.spot_volatility.prediction import TwistingFunction
from zoo.models.spot_volatility.pseudo_observations import PseudoObservations
from zoo.spec.tracing import Values


class PositiveAffine(Transform):
    """`loc` + `scale` × the coordinate, where that is well above zero, and smoothly positive below."""

    codomain = constraints.positive

    def __init__(self, loc: jax.Array, scale: jax.Array) -> None:
        self.shift = loc / scale
        self.scale = scale

    def __call__(self, free: jax.Array) -> jax.Array:
        return self.scale * jax.nn.softplus(free + self.shift)

    def _inverse(self, value: jax.Array) -> jax.Array:
        return value / self.scale + jnp.log(-jnp.expm1(-value / self.scale)) - self.shift

    def log_abs_det_jacobian(self, free: jax.Array, value: jax.Array, intermediates: None = None) -> jax.Array:
        return jnp.log(self.scale) + jax.nn.log_sigmoid(free + self.shift)


class GuidedYield(Transform):
    """NUTS moves the yield's shocks less what each day's futures and return say about them."""

    domain = codomain = constraints.real_vector

    def __init__(self, values: Values, step: Array, seen: PseudoObservations) -> None:
        self.values = values
        self.step = step
        self.seen = seen

    def _first(self) -> tuple[jax.Array, jax.Array]:
        """Given all the implied yields, as if the yield were a random walk: noisy ones pin it only together."""
        steps = jnp.append(0.0, jnp.cumsum(self.step))
        weights = 1 / (self.seen.noise + (1 + jnp.arange(len(steps))) * steps * self.values["yield_volatility"] ** 2)
        precision = weights.sum() + INITIAL_YIELD_SD**-2
        return (weights * self.seen.implied_yield).sum() / precision, precision**-0.5

    def _guide(
        self,
        net_yield: jax.Array,
        step: jax.Array,
        implied_yield: jax.Array,
        noise: jax.Array,
        observed: jax.Array,
        slopes: jax.Array | None,
    ) -> tuple[jax.Array, jax.Array]:
        moments = equations.euler_moments(self.values, self.values.get("variance_mean", 0.0), net_yield, step)
        if slopes is not None:
            moments = equations.for_contract(moments, net_yield, slopes)
        mean, variance, _ = equations.after_implied_yield(moments.yield_mean, moments.yield_sd**2, implied_yield, noise)
        if "spot_volatility" in self.values:
            slope = moments.spot_on_yield / moments.yield_sd
            error = observed - moments.spot_mean - slope * (mean - moments.yield_mean)
            mean, variance = equations.after_return(mean, variance, slope, error, moments.spot_rest)
        return mean, jnp.sqrt(variance)

    def _inputs(self) -> tuple[PyTree, ...]:
        return self.step, self.seen.implied_yield[1:], self.seen.noise[1:], self.seen.returns, self.seen.slopes

    def __call__(self, free: jax.Array) -> jax.Array:
        @jax.checkpoint
        def advance(net_yield: jax.Array, shock: jax.Array, *inputs: jax.Array) -> jax.Array:
            mean, sd = self._guide(net_yield, *inputs)
            return mean + sd * shock

        mean, sd = self._first()
        return walk(mean + sd * free[0], advance, free[1:], *self._inputs())

    def log_abs_det_jacobian(self, free: jax.Array, path: jax.Array, intermediates: None = None) -> jax.Array:
        return jnp.log(self._first()[1]) + jnp.log(self._guide(path[:-1], *self._inputs())[1]).sum()


class GuidedVariance(Transform):
    """NUTS moves the variance's shocks less what the day's return and the later ones say about them.

    Without the later ones a shock would move months of the path, and NUTS diverge where the variance reverts slowly.
    """

    domain = constraints.real_vector
    codomain = constraints.independent(constraints.positive, 1)

    def __init__(self, values: Values, step: Array, seen: PseudoObservations, twist: TwistingFunction | None) -> None:
        self.values = values
        self.step = step
        self.seen = seen
        self.twist = twist

    def _guide(
        self,
        variance: jax.Array,
        net_yield: jax.Array,
        next_yield: jax.Array,
        step: jax.Array,
        observed: jax.Array,
        date: jax.Array,
    ) -> tuple[jax.Array, jax.Array]:
        moments = equations.euler_moments(self.values, variance, net_yield, step)
        error = observed - moments.spot_mean
        error -= moments.spot_on_yield * (next_yield - moments.yield_mean) / moments.yield_sd
        error_variance = moments.spot_on_variance**2 + moments.spot_rest
        _, jumped = equations.with_jump(self.values, error, error_variance, moments.jump_chance)
        mean, spread = equations.variance_shock(self.values, moments, error, jumped)
        if self.twist is not None:
            reach = self.values["xi"] * jnp.sqrt(step) / 2
            twist = self.twist.at(date)
            gradient = twist.gradient(jnp.sqrt(variance) + reach * mean)
            spread = spread / (1 + twist.precision * reach**2 * spread)
            mean += spread * reach * gradient
        return moments.variance_mean + moments.variance_sd * mean, moments.variance_sd * jnp.sqrt(spread)

    def _inputs(self) -> tuple[PyTree, ...]:
        path = self.values["convenience_yield"]
        return path[:-1], path[1:], self.step, self.seen.spot_returns(path), jnp.arange(1, len(path))

    def __call__(self, free: jax.Array) -> jax.Array:
        @jax.checkpoint
        def advance(variance: jax.Array, shock: jax.Array, *inputs: jax.Array) -> jax.Array:
            mean, sd = self._guide(variance, *inputs)
            return equations.positive(mean + sd * shock)

        return walk(first_variance(self.values, free[0]), advance, free[1:], *self._inputs())

    def log_abs_det_jacobian(self, free: jax.Array, path: jax.Array, intermediates: None = None) -> jax.Array:
        later = jnp.log(self._guide(path[:-1], *self._inputs())[1]) - jnp.log1p((FLOOR / path[1:]) ** 2)
        return jnp.log(INITIAL_LOG_VARIANCE_SD * path[0]) + later.sum()
