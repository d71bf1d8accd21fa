"""Sufficient statistics for normal errors: the dates on which the same contracts trade add up to one small matrix."""

from typing import Any, NamedTuple

import numpy as np

from inference.padding import padded_length
from zoo.models.contract_volatility.data import Arrays, with_padding


class Spells(NamedTuple):
    """By set of contracts. Padding has no dates."""

    dates: Any
    pattern: Any
    contract: Any
    products: Any
    """Sums of products of a return's size and its three standardised covariates, as (slot, 4, slot, 4, spell).

    XLA vectorises along the last axis, so the long one goes there.
    """


def summed(returns: Arrays) -> Arrays:
    """With `spells` in place of everything by date."""
    _, first, spell = np.unique(
        np.where(returns.seen, returns.contract, -1), axis=0, return_index=True, return_inverse=True
    )
    standard = (returns.covariates - returns.centres) / returns.spreads
    columns = np.concatenate([returns.sizes[..., None], standard], axis=-1) * returns.seen[..., None]
    # A spell begins with each contract's first return and after its last.
    count = padded_length(max(len(first), 2 * len(returns.deliveries)))
    products = np.zeros((count, *columns.shape[1:], *columns.shape[1:]))
    np.add.at(products, spell.ravel(), columns[..., None, None] * columns[:, None, None])
    first = np.pad(first, (0, count - len(first)))
    dates = np.bincount(spell.ravel(), minlength=count)
    spells = Spells(dates, returns.pattern[first], returns.contract[first], np.moveaxis(products, 0, -1).copy())
    by_date = {name: getattr(returns, name)[:0] for name in ("sizes", "seen", "contract", "covariates", "pattern")}
    return with_padding(returns)._replace(**by_date, spells=spells)
