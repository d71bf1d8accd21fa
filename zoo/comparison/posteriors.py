"""Posteriors side by side, on any samples or priors."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from zoo.errors import InputError, unknown
from zoo.results.fit import Fit

_MOST = 12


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
    """
    if isinstance(quantity, str) and not (quantity in first.posterior and quantity in second.posterior):
        raise unknown("shared quantity", quantity, [str(name) for name in first.posterior if name in second.posterior])
    a, b = (fit.posterior[quantity] if isinstance(quantity, str) else quantity(fit) for fit in (first, second))
    chains, draws = (min(a.sizes[dim], b.sizes[dim]) for dim in ("chain", "draw"))
    shuffled = b.isel(draw=np.random.default_rng(seed).permutation(b.sizes["draw"])[:draws], chain=slice(chains))
    found = shuffled.assign_coords(draw=a["draw"][:draws].values) - a.isel(chain=slice(chains), draw=slice(draws))
    if not found.size:
        raise InputError("The two quantities share no dates or labels. Average each over them first.")
    return found


def shared(fits: dict[str, Fit]) -> dict[str, dict[str, np.ndarray]]:
    """Draws by label and fit, of the leading quantities that all fits have. Different models share none.

    An edit of a model counts as that model, and users' own programs share the sites that they name alike.
    """
    if len({type(fit) for fit in fits.values()}) > 1:
        return {}
    if len({fit.model.name for fit in fits.values() if fit.model._is_shipped}) > 1:
        return {}
    each = {name: fit._compared_quantities() for name, fit in fits.items()}
    labels = [label for label in next(iter(each.values())) if all(label in found for found in each.values())]
    return {label: {name: found[label].ravel() for name, found in each.items()} for label in labels[:_MOST]}


def differences(draws: dict[str, dict[str, np.ndarray]]) -> pd.DataFrame:
    """Each fit less the first."""
    rows, random = {}, np.random.default_rng(0)
    for label, by_fit in draws.items():
        (first, a), *others = by_fit.items()
        for name, b in others:
            gap = random.choice(b, 20_000) - random.choice(a, 20_000)
            rows[label, f"{name} − {first}"] = [*np.quantile(gap, [0.5, 0.025, 0.975]), (gap > 0).mean()]
    table = pd.DataFrame(list(rows.values()), columns=["median", "2.5%", "97.5%", "probability_positive"])
    return table.set_axis(pd.MultiIndex.from_tuples(rows, names=["quantity", "difference"]))
