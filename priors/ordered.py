"""Positive values in a fixed order, for rates and eigenvalues whose labels could otherwise swap."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax.scipy.stats import norm
from jax.typing import ArrayLike
from jaxtyping import Float
from numpyro.distributions import Distribution, constraints, transforms
from numpyro.distributions.util import validate_sample


class _PositiveMonotone(constraints.Constraint):
    event_dim = 1

    def __init__(self, direction: int) -> None:
        self.direction = direction

    def __call__(self, x: jax.Array) -> jax.Array:
        return jnp.all(x > 0, axis=-1) & jnp.all(self.direction * jnp.diff(x) > 0, axis=-1)

    def feasible_like(self, prototype: jax.Array) -> jax.Array:
        return _FromLogGaps(self.direction)(jnp.zeros_like(prototype))

    def tree_flatten(self) -> tuple[tuple[()], tuple[tuple[()], dict[str, int]]]:
        return (), ((), {"direction": self.direction})


class _FromLogGaps(transforms.Transform):
    domain = constraints.real_vector

    def __init__(self, direction: int) -> None:
        self.direction = direction

    @property
    def codomain(self) -> _PositiveMonotone:
        return _PositiveMonotone(self.direction)

    def __call__(self, x: jax.Array) -> jax.Array:
        steps = jnp.concatenate([x[..., :1], self.direction * jnp.exp(x[..., 1:])], axis=-1)
        return jnp.exp(jnp.cumsum(steps, axis=-1))

    def _inverse(self, y: jax.Array) -> jax.Array:
        logs = jnp.log(y)
        return jnp.concatenate([logs[..., :1], jnp.log(self.direction * jnp.diff(logs))], axis=-1)

    def log_abs_det_jacobian(self, x: jax.Array, y: jax.Array, intermediates: object = None) -> jax.Array:
        return jnp.log(y).sum(-1) + x[..., 1:].sum(-1)

    def tree_flatten(self) -> tuple[tuple[()], tuple[tuple[()], dict[str, int]]]:
        return (), ((), {"direction": self.direction})


transforms.biject_to.register(_PositiveMonotone, lambda constraint: _FromLogGaps(constraint.direction))


class OrderedLogNormal(Distribution):
    """A strictly monotone positive vector x.

    log x₁ is normal with `loc[0]` and `scale[0]`. Each later gap |log xₖ − log xₖ₋₁| is log-normal with
    `loc[k]` and `scale[k]`, so the density vanishes where two entries meet.

    Args:
        loc: (..., n), the means of log x₁ and of the logs of the gaps.
        scale: their standard deviations. It broadcasts with `loc`.
        descending: whether x₁ is the largest entry, and not the smallest.
        validate_args: whether NumPyro checks the arguments, and the values that are scored.
    """

    arg_constraints: ClassVar = {
        "loc": constraints.real_vector,
        "scale": constraints.independent(constraints.positive, 1),
    }
    pytree_aux_fields = ("descending",)

    def __init__(
        self, loc: ArrayLike, scale: ArrayLike, descending: bool = False, *, validate_args: bool | None = None
    ) -> None:
        self.loc, self.scale = jnp.broadcast_arrays(jnp.asarray(loc, float), jnp.asarray(scale, float))
        self.descending = descending
        super().__init__(self.loc.shape[:-1], self.loc.shape[-1:], validate_args=validate_args)

    @property
    def support(self) -> _PositiveMonotone:
        """Positive vectors that strictly rise, or under `descending` fall."""
        return _PositiveMonotone(-1 if self.descending else 1)

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> Float[jax.Array, "... size"]:
        """Draw ordered positive vectors.

        Args:
            key: a JAX random key.
            sample_shape: the leading axes of independent draws.

        Returns:
            An array of shape (*sample_shape, *batch_shape, n).
        """
        noise = jax.random.normal(key, self.shape(sample_shape))
        return _FromLogGaps(self.support.direction)(self.loc + self.scale * noise)

    @validate_sample
    def log_prob(self, value: Float[jax.Array, "... size"]) -> Float[jax.Array, "..."]:
        """The log density of x itself, with the Jacobian of its logs and gaps.

        Args:
            value: ordered positive vectors, (..., n).

        Returns:
            One log density for each, (...).
        """
        transform = _FromLogGaps(self.support.direction)
        free = transform.inv(value)
        return norm.logpdf(free, self.loc, self.scale).sum(-1) - transform.log_abs_det_jacobian(free, value)
