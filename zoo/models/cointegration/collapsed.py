"""The regression of the changes with the factors integrated out: Proposition 1."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Float

from inference._small import product
from inference.arrays import Array
from zoo.models.cointegration.spectral import Periodogram, Spectrum, factor_products


class Gram(NamedTuple):
    """The likelihood exp(scoreᵀx − xᵀ precision x / 2) of coefficients with a standard normal prior.

    They are ordered by regressor, and then by equation.
    """

    precision: Float[Array, "coefficient coefficient"]
    score: Float[Array, " coefficient"]

    @classmethod
    def independent(cls, inputs: Array, outputs: Array, noise_precision: Array) -> "Gram":
        """For errors that are independent from date to date."""
        return cls(jnp.kron(inputs.T @ inputs, noise_precision), jnp.ravel(inputs.T @ outputs @ noise_precision))

    def along(self, directions: Array) -> "Gram":
        """Of z, where x = directions z."""
        return Gram(directions.T @ self.precision @ directions, directions.T @ self.score)

    def given(self, known: slice, values: Array, unknown: slice) -> "Gram":
        """Of the `unknown` coefficients, with the `known` ones held at `values`."""
        return Gram(self.precision[unknown, unknown], self.score[unknown] - self.precision[unknown, known] @ values)

    def of_the_first(self, count: int) -> "Gram":
        """With the others integrated out."""
        cross = self.precision[count:, :count]
        chol = jnp.linalg.cholesky(self.precision[count:, count:] + jnp.eye(len(cross)))
        slopes = cho_solve((chol, True), cross)
        return Gram(self.precision[:count, :count] - slopes.T @ cross, self.score[:count] - self.score[count:] @ slopes)

    def draw(self, key: jax.Array) -> jax.Array:
        """From the coefficients' posterior."""
        chol = jnp.linalg.cholesky(self.precision + jnp.eye(len(self.score)))
        whitened = solve_triangular(chol, self.score, lower=True) + jax.random.normal(key, self.score.shape)
        return solve_triangular(chol, whitened, lower=True, trans=1)


@jax.custom_jvp
def log_evidence(gram: Gram) -> jax.Array:
    """The log of the likelihood's mean under the prior."""
    chol = jnp.linalg.cholesky(gram.precision + jnp.eye(len(gram.score)))
    return (solve_triangular(chol, gram.score, lower=True) ** 2).sum() / 2 - jnp.log(jnp.diagonal(chol)).sum()


@log_evidence.defjvp
def _by_fishers_identity(primals: tuple[Gram], tangents: tuple[Gram]) -> tuple[jax.Array, jax.Array]:
    (gram,) = primals
    (change,) = tangents
    identity = jnp.eye(len(gram.score))
    root = solve_triangular(jnp.linalg.cholesky(gram.precision + identity), identity, lower=True)
    whitened = root @ gram.score
    mean = whitened @ root
    second_moment = root.T @ root + jnp.outer(mean, mean)
    value = whitened @ whitened / 2 + jnp.log(jnp.diagonal(root)).sum()
    return value, mean @ change.score - (second_moment * change.precision).sum() / 2


class Collapsed(NamedTuple):
    """The sums over dates that the likelihood needs. The first columns are the responses, the others regressors."""

    plain: Float[Array, "column column"]
    explained: Float[Array, "column k column k"]
    """What `factor_products` gives."""
    noise_precision: Float[Array, "series series"]
    gain: Float[Array, "series k"]
    """R⁻¹H."""
    log_volume: jax.Array
    """−log |Ṽ| / 2."""

    @classmethod
    def at(
        cls, spectrum: Spectrum | Periodogram, plain: Array, unmix: Array, loadings: Array, transition: Array
    ) -> "Collapsed":
        """`plain` are the spectrum's `plain_products`, `unmix` R's inverse Cholesky factor, `loadings` that times H."""
        explained, log_determinant = factor_products(spectrum, product(loadings.T, loadings), transition)
        log_volume = spectrum.multiplicity.sum() * jnp.log(jnp.diagonal(unmix)).sum() - log_determinant / 2
        return cls(plain, explained, product(unmix.T, unmix), product(unmix.T, loadings), log_volume)

    def mixed(self, weights: Float[Array, "column new"]) -> "Collapsed":
        """For the columns times `weights`."""
        explained = jnp.einsum("ac,akbl,bd->ckdl", weights, self.explained, weights)
        return self._replace(plain=weights.T @ self.plain @ weights, explained=explained)

    def regression(self) -> tuple[Gram, jax.Array]:
        """MᵀṼ⁻¹M and MᵀṼ⁻¹ỹ, and the log likelihood where all coefficients are zero, up to a constant."""
        size = len(self.gain)
        products = self.plain[:, None, :, None] * self.noise_precision[:, None]
        products -= jnp.einsum("ik,akbl,jl->aibj", self.gain, self.explained, self.gain)
        count = (len(self.plain) - size) * size
        score = jnp.einsum("aijj->ai", products[size:, :, :size])
        squares = jnp.einsum("iijj->", products[:size, :, :size])
        return Gram(products[size:, :, size:].reshape(count, count), score.ravel()), self.log_volume - squares / 2
