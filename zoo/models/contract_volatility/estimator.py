"""The paper's smoothed estimator (its appendix), and the classical fits beside it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from zoo.models.contract_volatility import regressions
from zoo.models.contract_volatility.data import EFFECTS, Returns
from zoo.models.contract_volatility.settings import ContractSettings
from zoo.results.estimate import Estimate, labelled_estimate
from zoo.spec.sample import Sample

_PRIOR_FREEDOM = 5
_PRIOR_SHARE = 0.8
_TOLERANCE = 1e-7
_ROUNDS = 200
_VARIANCES = (1.0, 1e-2, 1e-4, 1e-8)
_F_TESTS = (
    "The F-tests take days as independent and equally volatile, so their p-values are too small where volatility "
    "clusters. f_p_value also ignores the same-day correlation, which f_gls_p_value allows for."
)


class Smoothed(NamedTuple):
    """Each effect's Student t posterior."""

    effects: Float[np.ndarray, "contract 3"]
    errors: Float[np.ndarray, "contract 3"]
    freedom: Float[np.ndarray, "contract 1"]


def smoothed(returns: Returns, weights: Float[np.ndarray, "contract contract"], variance: float) -> Smoothed:
    """The point at which the appendix's sweeps end, with V = `variance` × I.

    The sweeps creep. Given Σ their end solves a linear system, so only Σ is iterated.
    """
    count = len(weights)
    effects = regressions.pooled(returns)
    weights = weights / weights.sum(axis=1, keepdims=True)
    contract = returns.contract[returns.seen]
    own = (contract == np.arange(count)[:, None]).astype(float)
    share = 0.5
    last_move = np.zeros_like(effects)
    for _ in range(_ROUNDS):
        whiten = regressions.whitening(returns, regressions.residuals(returns, effects))
        # Steps 2 and 3 whiten the three stacked columns, and then take out a contract's rows.
        rows = (whiten @ np.dstack([returns.covariates, returns.sizes]))[returns.seen]
        products = (own @ (rows[:, :, None] * rows[:, None]).reshape(-1, 16)).reshape(count, 4, 4)
        precision = products[:, :3, :3] + np.eye(3) / variance  # (14)
        system = scipy.linalg.block_diag(*precision) - np.kron(weights, np.eye(3)) / variance  # (10) and (13)
        previous = effects
        effects = np.linalg.solve(system, products[:, :3, 3].ravel()).reshape(count, 3)
        if np.linalg.norm(effects - previous) < _TOLERANCE * (1 + np.linalg.norm(effects)) * max(1, 1e-5 / variance):
            break
        # Whole steps can swing back and forth, so only a share is taken. If that swings too, it is halved.
        move = effects - previous
        if np.vdot(move, last_move) < -0.8 * np.vdot(last_move, last_move):
            share /= 2
        last_move = move
        effects = previous + share * move
    else:
        raise ArithmeticError("The same-day covariances did not settle.")
    # (15), in a form that does not need each contract's own least squares.
    squares = own @ (rows[:, 3] - (rows[:, :3] * effects[contract]).sum(axis=1)) ** 2
    squares += ((effects - weights @ effects) ** 2).sum(axis=1) / variance
    freedom = _PRIOR_FREEDOM + own.sum(axis=1)
    scale = (_PRIOR_FREEDOM * _PRIOR_SHARE * returns.sizes[returns.seen].var() + squares) / freedom
    errors = np.sqrt(scale[:, None] * np.diagonal(np.linalg.inv(precision), axis1=1, axis2=2))
    return Smoothed(effects, errors, freedom[:, None])


def _by_effect(index: pd.Index, **columns: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(
        {(name, key): part[:, k] for k, name in enumerate(EFFECTS) for key, part in columns.items()}, index
    )


def _classical(returns: Returns, contracts: pd.Index) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Pooled and unrestricted fits and their F-test, by ordinary and by generalised least squares."""
    errors = regressions.residuals(returns, regressions.pooled(returns))
    width = returns.seen.shape[1]
    one = returns._replace(contract=0 * returns.contract, deliveries=returns.deliveries[:1])
    freedom = 3 * (len(contracts) - 1), int(returns.seen.sum()) - 3 * len(contracts)
    correlations = regressions.same_day_correlations(returns, errors)[1:]
    statistics: dict[str, Any] = {"correlations": correlations, "f_df": freedom}
    tables = {}
    identity = np.tile(np.eye(width), (len(errors), 1, 1))
    for suffix, whiten in {"": identity, "_gls": regressions.whitening(returns, errors)}.items():
        narrow = regressions.unrestricted(one, whiten)
        wide = regressions.unrestricted(returns, whiten)
        f = (narrow.sum_of_squares / wide.sum_of_squares - 1) * freedom[1] / freedom[0]
        statistics |= {
            f"pooled{suffix}": narrow.effects[0],
            f"f{suffix}": f,
            f"f{suffix}_p_value": scipy.special.fdtrc(*freedom, f),
        }
        tables[f"pooled{suffix}"] = pd.DataFrame({"value": narrow.effects[0], "se": narrow.standard_errors[0]}, EFFECTS)
        tables[f"unrestricted{suffix}"] = _by_effect(contracts, value=wide.effects, se=wide.standard_errors)
    return statistics, tables


def estimate(model: ContractSettings[Any], sample: Sample) -> Estimate:
    """The smoothed effects, their sensitivity to the prior, and the classical fits with their F-tests."""
    returns = model.arrays(sample)
    contracts = sample.constants.indexes["contract"]
    choices: list[tuple[str, float]] = [(model.weights, variance) for variance in _VARIANCES]
    choices += [(scheme, 1.0) for scheme in regressions.SCHEMES if scheme != model.weights]
    fits = [
        smoothed(returns, regressions.neighbour_weights(scheme, len(contracts)), variance)
        for scheme, variance in choices
    ]
    found = fits[0]
    reach = scipy.stats.t.ppf(0.975, found.freedom) * found.errors
    statistics, tables = _classical(returns, contracts)
    tables["intervals"] = _by_effect(
        contracts,
        low=found.effects - reach,
        high=found.effects + reach,
        negative=scipy.stats.t.cdf(-found.effects / found.errors, found.freedom),
    )
    tables["sensitivity"] = _by_effect(
        pd.MultiIndex.from_tuples(choices, names=["weights", "prior_variance"]),
        value=np.array([fit.effects.mean(axis=0) for fit in fits]),
        se=np.array([fit.errors.mean(axis=0) for fit in fits]),
    )
    means = {f"mean_{name}": value for name, value in zip(EFFECTS, found.effects.mean(axis=0), strict=True)}
    statistics = means | {"contracts": len(contracts), "observations": int(returns.seen.sum())} | statistics
    values = dict(zip(EFFECTS, found.effects.T, strict=True))
    errors = dict(zip(EFFECTS, found.errors.T, strict=True))
    method = "Smoothed Bayesian regressions"
    return labelled_estimate(model, sample, method, values, errors, statistics, tables, (_F_TESTS,))
