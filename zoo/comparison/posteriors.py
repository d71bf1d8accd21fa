"""Posteriors side by side, on any samples or priors."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from zoo.errors import InputError, unknown
from zoo.results.fit import Fit

_MOST = 12
_PAIRS = 20_000

_SharedDraws = dict[str, dict[str, Float[np.ndarray, " draw"]]]


def difference(
    first: Fit, second: Fit, quantity: str | Callable[[Fit], xr.DataArray], *, seed: int = 0
) -> xr.DataArray:
    """Draws of a quantity under `second` less its draws under `first`, paired at random.

    That treats the posteriors as independent, as they are for separate samples.

    Args:
        first: a fit.
        second: another.
        quantity: a name in both posteriors, or a function from a fit to draws.
        seed: for the pairing.

    Returns:
        The differences, by chain, draw and the labels that both quantities have.
    """
    if isinstance(quantity, str) and not (quantity in first.posterior and quantity in second.posterior):
        raise unknown("shared quantity", quantity, [str(name) for name in first.posterior if name in second.posterior])
    draws_of = quantity if callable(quantity) else lambda fit: fit.posterior[quantity]
    before = draws_of(first)
    after = draws_of(second)
    chains = min(before.sizes["chain"], after.sizes["chain"])
    draws = min(before.sizes["draw"], after.sizes["draw"])
    order = np.random.default_rng(seed).permutation(after.sizes["draw"])[:draws]
    before = before.isel(chain=slice(chains), draw=slice(draws))
    after = after.isel(chain=slice(chains), draw=order).assign_coords(draw=before["draw"].values)
    found = after - before
    if not found.size:
        raise InputError("The two quantities share no dates or labels. Average each over them first.")
    return found


def shared(fits: dict[str, Fit]) -> _SharedDraws:
    """The leading quantities that all fits have. Different models share none.

    An edit of a model counts as that model, and users' own programs share the sites that they name alike.

    Args:
        fits: by name.

    Returns:
        Draws by label, and then by fit.
    """
    if len({type(fit) for fit in fits.values()}) > 1:
        return {}
    if len({fit.model._original_class() for fit in fits.values() if fit.model._fit_class}) > 1:
        return {}
    each = {name: fit._compared_quantities() for name, fit in fits.items()}
    labels = [label for label in next(iter(each.values())) if all(label in found for found in each.values())]
    return {label: {name: found[label].ravel() for name, found in each.items()} for label in labels[:_MOST]}


def differences(draws: _SharedDraws) -> pd.DataFrame:
    """Summarise each fit less the first, with draws paired at random.

    Args:
        draws: from `shared`.

    Returns:
        The median, 95% interval and probability of a positive difference, by quantity and pair.
    """
    rows = {}
    random = np.random.default_rng(0)
    for label, by_fit in draws.items():
        first, *others = by_fit
        for name in others:
            gap = random.choice(by_fit[name], _PAIRS) - random.choice(by_fit[first], _PAIRS)
            rows[label, f"{name} − {first}"] = [*np.quantile(gap, [0.5, 0.025, 0.975]), (gap > 0).mean()]
    table = pd.DataFrame(list(rows.values()), columns=["median", "2.5%", "97.5%", "probability_positive"])
    return table.set_axis(pd.MultiIndex.from_tuples(rows, names=["quantity", "difference"]))
