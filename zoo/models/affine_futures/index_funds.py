"""Section 2.2: futures prices when index funds always hold the two-period contract."""

import numpy as np
import xarray as xr

from zoo.errors import InputError, require_count


def index_fund_equilibrium(
    *,
    risk_aversion: float,
    spot_persistence: float,
    spot_volatility: float,
    fund_persistence: float,
    fund_volatility: float,
    spot_intercept: float = 0.0,
    fund_intercept: float = 0.0,
    maturities: int = 12,
) -> xr.Dataset:
    """The equilibrium in which arbitrageurs take the other side of index funds.

    The log spot price x* (16) and the funds' notional position K (14) are independent AR(1) processes.

    Args:
        risk_aversion: the arbitrageurs' γ.
        spot_persistence: the autoregressive coefficient of x*.
        spot_volatility: the standard deviation of its shocks.
        fund_persistence: the autoregressive coefficient of K.
        fund_volatility: the standard deviation of its shocks.
        spot_intercept: the constant in the equation of x*.
        fund_intercept: the constant in the equation of K.
        maturities: the longest one, in periods.

    Returns:
        `alpha` and `beta`, with log F = alpha + beta · (x*, K) at each maturity from 0 to `maturities`;
        `expected_return`, the one-period return to a long position per unit of K; and `lambda1` and `rho_q`.
    """
    require_count("maturities", maturities, 1, 10_000)
    if not min(risk_aversion, spot_volatility, fund_volatility) >= 0:
        raise InputError("risk_aversion, spot_volatility and fund_volatility cannot be negative.")
    variance = np.array([spot_volatility, fund_volatility]) ** 2
    one_period = spot_persistence * np.array([1.0, risk_aversion * variance[0]])  # (18)
    lambda1 = np.column_stack([np.zeros(2), -risk_aversion * variance * one_period])  # (15)
    rho_q = np.diag([spot_persistence, fund_persistence]) - lambda1  # (17)
    beta = np.array([np.linalg.matrix_power(rho_q, n)[0] for n in range(maturities + 1)])
    increments = beta[:-1] @ [spot_intercept, fund_intercept] + 0.5 * beta[:-1] ** 2 @ variance  # (10)
    factors = ["fundamentals", "index_position"]
    return xr.Dataset(
        {
            "alpha": ("maturity", np.r_[0.0, np.cumsum(increments)]),
            "beta": (("maturity", "factor"), beta),
            "expected_return": ("maturity", np.r_[np.nan, beta[:-1] @ lambda1[:, 1]]),  # (6)
            "lambda1": (("factor", "lagged_factor"), lambda1),
            "rho_q": (("factor", "lagged_factor"), rho_q),
        },
        {"maturity": np.arange(maturities + 1), "factor": factors, "lagged_factor": factors},
    )
