"""The first stage, and a quick second stage that starts both the estimator and the sampler."""

from collections.abc import Sequence

import jax
import numpy as np
import scipy

from inference import SwitchingSystem, hamilton_log_likelihood, switching_em
from inference.compiled import compiled
from inference.markov.em import Maximum, is_spike, least_dates, reordered
from zoo.errors import InputError, counted
from zoo.models.regime_curve import pricing
from zoo.models.regime_curve.pricing import Instrument
from zoo.models.regime_curve.program import system
from zoo.spec.tracing import Values

STAYS = (0.5, 0.9, 0.98)
"""Risk-neutral staying probabilities to start from."""
NEGLIGIBLE = 25.0
"""A maximum whose log likelihood is this far below the highest holds none of the posterior."""


def first_stage(instrument: Instrument, x: np.ndarray, y: np.ndarray, regimes: int, source: str) -> list[Maximum]:
    """EM's maxima in which every regime has enough months, with the regimes in order. The last curve goes unused.

    Args:
        instrument: what is priced.
        x: the factors, by date and factor.
        y: the quotes, by date and maturity.
        regimes: their number.
        source: names the data in errors.

    Returns:
        The maxima, highest first.
    """
    try:
        maxima = switching_em(x, y[:-1], regimes, groups=instrument.groups.tolist(), starts=12 * regimes)
    except ValueError as error:
        raise InputError(f"{source}: the factors and curves cannot be fitted. {error}") from error
    least = least_dates(x.shape[1])
    usable = [found for found in maxima if _fewest_months(found) >= least and not is_spike(found.system, x)]
    sparse = [found for found in maxima if _fewest_months(found) < least]
    to_beat = usable[0].log_likelihood + NEGLIGIBLE if usable else -np.inf
    for found in sparse:
        if found.log_likelihood > to_beat and _with_common_shocks(found, x, y) > to_beat:
            raise InputError(
                f"{source}: one of the {regimes} regimes has almost no observations: "
                f"{counted(round(_fewest_months(found)), 'month')} of {len(y)}, where it needs {least}. Use fewer "
                "regimes or a longer window, or look for outliers."
            )
    if not usable:
        raise InputError(
            f"{source}: in one of the {regimes} regimes the factors have no shocks. Look for stale quotes."
        )
    return [reordered(found, np.argsort(instrument.sign * found.system.intercepts[:, 0])) for found in usable]


def _fewest_months(found: Maximum) -> float:
    return float(found.probabilities.sum(axis=0).min())


def _with_common_shocks(found: Maximum, x: np.ndarray, y: np.ndarray) -> float:
    """The log likelihood if each regime with too few months had the commonest regime's covariance.

    Any few months gain without bound from a covariance of their own. Only outliers gain without it.
    """
    months = found.probabilities.sum(axis=0)
    borrowed = np.where(months < least_dates(x.shape[1]), months.argmax(), np.arange(len(months)))
    system = found.system._replace(chol_shocks=found.system.chol_shocks[borrowed])
    return float(_log_likelihood(system, x, y[:-1]))


@compiled(static=0)
def _log_likelihood(system: SwitchingSystem, x: np.ndarray, y: np.ndarray) -> jax.Array:
    return hamilton_log_likelihood(system.initial, system.transition, system.log_densities(x, y))


def staying(matrix: np.ndarray, measure: str) -> Values:
    """The inverse of `pricing.transition`."""
    count = len(matrix)
    found = {}
    if count > 1:
        found[f"stay_{measure}"] = np.diag(matrix)
    if count > 2:
        others = matrix[~np.eye(count, dtype=bool)].reshape(count, -1)
        found[f"switch_{measure}"] = others / others.sum(axis=1, keepdims=True)
    return found


def relabelled(values: Values, order: np.ndarray) -> Values:
    """The same parameters, with the regimes in another order."""
    found = values | {name: values[name][order] for name in ("mu", "sigma", "lambda0", "delta0")}
    if "slope_contrast" in values:
        found["slope_contrast"] = values["slope_contrast"][..., order]
    for measure in "pq":
        found |= staying(np.asarray(pricing.transition(values, measure))[order][:, order], measure)
    return found


def shared_parameters(instrument: Instrument, first: Maximum) -> Values:
    """The first stage's estimates of the parameters that the structure has too."""
    found = first.system
    shared = {"mu": found.drift, "phi": found.dynamics, "sigma": found.chol_shocks}
    shared |= staying(np.asarray(found.transition), "p")
    return shared | {"sigma_e": found.noise_sd[np.unique(instrument.groups, return_index=True)[1]]}


@compiled(static=1)
def _coefficients(instrument: Instrument, values: Values) -> jax.Array:
    implied = system(instrument, values)
    return jax.numpy.vstack([implied.intercepts, implied.loadings.T])


def quick_second_stage(
    instrument: Instrument, first: Maximum, x: np.ndarray, stay: float | tuple[float, ...]
) -> tuple[Values, float]:
    """The structure closest to the first stage's A and B, with the rest held at its estimates.

    Args:
        instrument: what is priced.
        first: a maximum of the first stage.
        x: the factors, by date and factor.
        stay: the risk-neutral staying probability to start from, for all regimes or for each.

    Returns:
        The parameters, and their weighted sum of squares from A and B.
    """
    found = first.system
    regimes, size = found.drift.shape
    shortest = instrument.maturities[0]
    to_thesis = instrument.sign / instrument.quote(shortest) / (shortest if instrument.bonds else 1)
    held = shared_parameters(instrument, first)
    stays = np.broadcast_to(stay, regimes)[:, None]
    held |= staying(np.where(np.eye(regimes), stays, (1 - stays) / max(regimes - 1, 1)), "q")
    held |= {"delta0": to_thesis * found.intercepts[:, 0], "delta1": to_thesis * found.loadings[0]}
    held |= {"lambda0": found.drift, "lambda1": found.dynamics - np.diag(0.99 - 0.04 * np.arange(size))}
    design = np.hstack([first.probabilities, x[:-1]])
    whiten = np.linalg.cholesky(design.T @ design).T
    target = np.vstack([found.intercepts, found.loadings.T])

    def improve(names: Sequence[str], rows: slice) -> float:
        sizes = np.cumsum([held[name].size for name in names])
        start = np.concatenate([held[name].ravel() for name in names])
        bounded = np.concatenate([np.full(held[name].size, name == "stay_q") for name in names])

        def residuals(flat: np.ndarray) -> np.ndarray:
            for name, part in zip(names, np.split(flat, sizes), strict=False):
                held[name] = part.reshape(held[name].shape)
            with np.errstate(all="ignore"):  # A trial may explode.
                errors = whiten @ (np.asarray(_coefficients(instrument, held)) - target) / found.noise_sd
            return np.nan_to_num(errors[rows].ravel(), nan=1e30).clip(-1e30, 1e30)

        bounds = np.where(bounded, 1e-3, -np.inf), np.where(bounded, 1 - 1e-3, np.inf)
        solution = scipy.optimize.least_squares(residuals, start, bounds=bounds, x_scale="jac", ftol=1e-6, max_nfev=200)
        return float((residuals(solution.x) ** 2).sum())

    improve(["delta1", "lambda1"], slice(regimes, None))
    improve(["delta0", "lambda0"], slice(regimes))
    together = [name for name in ("delta0", "delta1", "lambda0", "lambda1", "stay_q") if name in held]
    distance = improve(together, slice(None))
    return held, distance
