"""The scales in which the priors are stated."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from inference.arrays import Array, Scalar
from zoo.errors import InputError
from zoo.models.cointegration.settings import CointegrationSettings
from zoo.spec.sample import Sample


class Units(NamedTuple):
    shock: Float[Array, "series series"]
    """The Cholesky factor of the changes' covariance. Dividing by it gives standard units."""
    drift: Float[Array, " term"]
    """The prior sd of each deterministic term, in standard units."""
    lag: Scalar
    """That of each entry of Γ."""
    space: Float[Array, "series series"]
    """A square root of P/v in (8) and (9), for prices in the data's units."""


def units_of(model: CointegrationSettings[Any], sample: Sample) -> Units:
    shock = sample.constants["shock"].values
    # (8) is stated in standard units, where a vector b for the data's units is shockᵀ b.
    space = np.eye(len(shock))
    if model.centre is not None:
        centre = np.atleast_2d(np.asarray(model.centre, float)).T
        if len(centre) != len(shock):
            raise InputError(f"centre has {len(centre)} entries, and {sample.source} has {len(shock)} series.")
        inside = np.linalg.qr(shock.T @ centre)[0]
        space = np.sqrt(model.dispersion) * space + (1 - np.sqrt(model.dispersion)) * inside @ inside.T
    width = 1 / np.sqrt(model.shrinkage)
    drift = sample.constants["drift_scale"].values
    if model.month_effects == "free":
        drift = np.full(len(drift), 2 * drift[0])
    return Units(shock, width * drift, width, width * np.linalg.solve(shock.T, space))
