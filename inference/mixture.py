"""A mixture of normals that is fitted to draws, to propose jumps between a posterior's modes."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy import special

from inference.arrays import Array
from inference.threads import in_threads

_ROUNDS = 15
_PRIOR_POINTS = 10
"""The weight, in each component's covariance, of that which all have on average."""


class NormalMixture(NamedTuple):
    log_weights: Float[Array, " component"]
    means: Float[Array, "component dimension"]
    whitening: Float[Array, "component dimension dimension"]
    """The inverse Cholesky factors of the covariances."""

    @classmethod
    def fitted(cls, points: Float[np.ndarray, "point dimension"], components: int) -> "NormalMixture":
        """By a few rounds of EM, from components at random points."""

        def weighted_sums(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return shares @ points, shares * points.T @ points

        means = np.random.default_rng(0).choice(points, components)
        found = cls(np.zeros(components), means, np.tile(np.diag(1 / points.std(axis=0)), (components, 1, 1)))
        for _ in range(_ROUNDS):
            shares = special.softmax(in_threads(partial(found._log_term, points=points), range(components)), axis=0)
            counts = shares.sum(axis=1) + 1e-9
            sums, squares = map(np.array, zip(*in_threads(weighted_sums, list(shares)), strict=True))
            means = sums / counts[:, None]
            scatters = squares - counts[:, None, None] * means[:, None] * means[..., None]
            shrunk = scatters + _PRIOR_POINTS * scatters.sum(axis=0) / len(points)
            roots = np.linalg.cholesky(shrunk / (counts + _PRIOR_POINTS)[:, None, None])
            found = cls(np.log(counts / len(points)), means, np.linalg.inv(roots))
        return found

    def draw(self, key: jax.Array) -> jax.Array:
        component_key, normal_key = jax.random.split(key)
        index = jax.random.categorical(component_key, self.log_weights)
        normal = jax.random.normal(normal_key, self.means.shape[1:])
        return jnp.asarray(self.means)[index] + jnp.linalg.solve(jnp.asarray(self.whitening)[index], normal)

    def log_density(self, point: jax.Array) -> jax.Array:
        """Up to a constant."""
        on_device: NormalMixture = jax.tree.map(jnp.asarray, self)
        return jax.nn.logsumexp(jax.vmap(on_device._log_term, (0, None))(jnp.arange(len(self.means)), point))

    def _log_term(self, index: int | jax.Array, points: Array) -> Array:
        whitening = self.whitening[index]
        log_volume = whitening.__array_namespace__().log(whitening.diagonal()).sum()
        return self.log_weights[index] + log_volume - (((points - self.means[index]) @ whitening.T) ** 2).sum(-1) / 2
