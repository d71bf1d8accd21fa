"""Under normal errors, the dates on which the same contracts trade add up to one small matrix."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from inference.arrays import Array
from inference.padding import padded_length
from zoo.models.contract_volatility.data import Returns
from zoo.models.contract_volatility.distribution import NormalReturns


class CrossProducts(NamedTuple):
    """By group of dates with the same contracts. Padding has no dates."""

    dates: Int[Array, " group"]
    pattern: Int[Array, " group"]
    contract: Int[Array, "group slot"]
    sums: Float[Array, "slot 4 slot 4 group"]
    """Of products of a return's size and its three standardised covariates. XLA vectorises along the last axis."""


def cross_products(returns: Returns) -> CrossProducts:
    traded = np.where(returns.seen, returns.contract, -1)
    _, first_date, group = np.unique(traded, axis=0, return_index=True, return_inverse=True)
    standard = (returns.covariates - returns.centres) / returns.spreads
    columns = np.concatenate([returns.sizes[..., None], standard], axis=-1) * returns.seen[..., None]
    # A group begins with each contract's first return and after its last.
    count = padded_length(max(len(first_date), 2 * len(returns.deliveries)))
    sums = np.zeros((count, *columns.shape[1:], *columns.shape[1:]))
    np.add.at(sums, group.ravel(), columns[..., None, None] * columns[:, None, None])
    first_date = np.pad(first_date, (0, count - len(first_date)))
    dates = np.bincount(group.ravel(), minlength=count)
    return CrossProducts(
        dates, returns.pattern[first_date], returns.contract[first_date], np.moveaxis(sums, 0, -1).copy()
    )


def log_likelihood(distribution: NormalReturns, products: CrossProducts) -> jax.Array:
    """Of the whole sample."""
    whiten, log_volume = distribution.whitening()
    effects = jnp.asarray(distribution.effects).T[products.contract]
    to_error = jnp.concatenate([jnp.ones_like(effects[..., :1]), -effects], axis=-1).transpose(1, 2, 0)
    error_products = ((products.sums * to_error).sum(3) * to_error[:, :, None]).sum(1)
    precision = (whiten.mT @ whiten)[products.pattern].transpose(1, 2, 0)
    distance = (error_products * precision).sum() / distribution.sigma_e**2
    log_volume += distribution.returns.patterns.sum(1) * jnp.log(np.sqrt(2 * np.pi) * distribution.sigma_e)
    return -distance / 2 - (products.dates * log_volume[products.pattern]).sum()
