"""The first stage, and a quick second stage that starts both the estimator and the sampler."""

from functools import partial
from typing import Any

import jax
import numpy as np
from scipy import optimize

from inference import switching_em
from inference.markov.em import Maximum
from zoo.core.model import Values
from zoo.errors import InputError, counted
from zoo.models.regime_curve import pricing
from zoo.models.regime_curve.pricing import Instrument

STAYS = (0.5, 0.9, 0.98)
"""Risk-neutral staying probabilities to start from."""
NEGLIGIBLE = 25.0
"""A maximum whose log likelihood is this far below the highest holds none of the posterior."""


def least_months(factors: int) -> int:
    """A regime with fewer has a mean and covariance that fit its months almost exactly."""
    return 2 * factors + 3


def first_stage(instrument: Instrument, x: np.ndarray, y: np.ndarray, regimes: int, source: str) -> list[Maximum]:
    """EM's maxima in which every regime has enough months, with the regimes in order. The last curve goes unused."""
    maxima = switching_em(
        x, y[:-1], regimes, groups=instrument.groups.tolist(), starts=1 if regimes == 1 else 12 * regimes
    )
    months = [found.probabilities.sum(axis=0).min() for found in maxima]
    usable = [found for found, fewest in zip(maxima, months, strict=True) if fewest >= least_months(x.shape[1])]
    if not usable or usable[0].log_likelihood < maxima[0].log_likelihood - NEGLIGIBLE:
        raise InputError(
            f"{source}: one of the {regimes} regimes has almost no observations: {counted(round(months[0]), 'month')} "
            f"of {len(y)}, where it needs {least_months(x.shape[1])}. Use fewer regimes or a longer window, or look "
            "for outliers."
        )
    return [_ordered(instrument, found) for found in usable]


def _ordered(instrument: Instrument, found: Maximum) -> Maximum:
    old = found.system
    order = np.argsort(instrument.sign * old.intercepts[:, 0])
    by_regime = {name: getattr(old, name)[order] for name in ("initial", "drift", "chol_shocks", "intercepts")}
    new = old._replace(transition=old.transition[order][:, order], **by_regime)
    return found._replace(system=new, probabilities=found.probabilities[:, order])


def staying(matrix: np.ndarray, measure: str) -> Values:
    """The inverse of `pricing.transition`."""
    count = len(matrix)
    others = matrix[~np.eye(count, dtype=bool)].reshape(count, -1)
    found = {f"stay_{measure}": np.diag(matrix), f"switch_{measure}": others / others.sum(axis=1, keepdims=True)}
    return dict(list(found.items())[: count - 1])


def relabelled(values: Values, order: np.ndarray) -> Values:
    """The same parameters, with the regimes in another order."""
    found = values | {name: values[name][order] for name in ("mu", "sigma", "lambda0", "delta0")}
    for measure in "pq" if len(order) > 1 else "":
        found |= staying(np.asarray(pricing.transition(values, measure))[order][:, order], measure)
    return found


def shared_parameters(instrument: Instrument, first: Maximum) -> Values:
    """The first stage's estimates of the parameters that the structure has too."""
    found = first.system
    shared = {"mu": found.drift, "phi": found.dynamics, "sigma": found.chol_shocks, **staying(found.transition, "p")}
    return shared | {"sigma_e": found.noise_sd[np.unique(instrument.groups, return_index=True)[1]]}


@partial(jax.jit, static_argnums=0)
def _coefficients(instrument: Instrument, values: Values) -> jax.Array:
    implied = pricing.system(instrument, values)
    return jax.numpy.vstack([implied.intercepts, implied.loadings.T])


def quick_second_stage(instrument: Instrument, first: Maximum, x: np.ndarray, stay: Any) -> tuple[Values, float]:
    """The structure closest to the first stage's A and B, with the rest held at its estimates; and the distance."""
    found, (regimes, size) = first.system, first.system.drift.shape
    to_thesis = (
        instrument.sign
        / instrument.quote(instrument.maturities[0])
        / (instrument.maturities[0] if instrument.bonds else 1)
    )
    held = shared_parameters(instrument, first)
    stay = np.broadcast_to(stay, regimes)[:, None]
    held |= staying(np.where(np.eye(regimes), stay, (1 - stay) / max(regimes - 1, 1)), "q")
    held |= {"delta0": to_thesis * found.intercepts[:, 0], "delta1": to_thesis * found.loadings[0]}
    held |= {"lambda0": found.drift, "lambda1": found.dynamics - np.diag(0.99 - 0.04 * np.arange(size))}
    design = np.hstack([first.probabilities, x[:-1]])
    whiten, target = np.linalg.cholesky(design.T @ design).T, np.vstack([found.intercepts, found.loadings.T])

    def improve(names: list[str], rows: slice) -> float:
        sizes = np.cumsum([held[name].size for name in names])
        start = np.concatenate([held[name].ravel() for name in names])
        bounded = np.concatenate([np.full(held[name].size, name == "stay_q") for name in names])

        def residuals(flat: np.ndarray) -> np.ndarray:
            held.update(
                {name: part.reshape(held[name].shape) for name, part in zip(names, np.split(flat, sizes), strict=False)}
            )
            errors = whiten @ (np.asarray(_coefficients(instrument, held)) - target) / found.noise_sd
            return np.nan_to_num(errors[rows].ravel(), nan=1e30).clip(-1e30, 1e30)

        bounds = np.where(bounded, 1e-3, -np.inf), np.where(bounded, 1 - 1e-3, np.inf)
        solution = optimize.least_squares(residuals, start, bounds=bounds, x_scale="jac", ftol=1e-6, max_nfev=200)
        return float((residuals(solution.x) ** 2).sum())

    improve(["delta1", "lambda1"], slice(regimes, None))
    improve(["delta0", "lambda0"], slice(regimes))
    distance = improve(["delta0", "delta1", "lambda0", "lambda1", *["stay_q"] * (regimes > 1)], slice(None))
    return held, distance
