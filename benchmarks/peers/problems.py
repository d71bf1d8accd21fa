"""The posteriors, and what the peers are given: the prepared observations and a rough start."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import zoo
from zoo.models.affine_futures.distribution import Weeks, lagged
from zoo.models.affine_futures.pricing import LEVEL_AND_SLOPE, WEEKS
from zoo.spec.curves import Curve

Inputs = dict[str, dict[str, Any]]


def schwartz_smith_inputs(panel: Curve) -> Inputs:
    """The quotes as a sparse table of dates by distinct maturities, counted from 1 as in Stan."""
    steps, step_after = np.unique(np.append(panel.elapsed[1:], panel.elapsed[-1]), return_inverse=True)
    quoted = ~np.isnan(panel.log_prices)
    years, maturity = np.unique(panel.maturity[quoted], return_inverse=True)
    data = {
        "dates": len(quoted),
        "maturities": len(years),
        "quotes": len(maturity),
        "years": years,
        "maturity": maturity + 1,
        "first_quote": np.r_[0, quoted.sum(axis=1).cumsum()] + 1,
        "log_price": panel.log_prices[quoted] - panel.reference,
        "steps": len(steps),
        "step": steps,
        "step_after": step_after + 1,
    }
    start = dict.fromkeys(("log_kappa", "lambda0", "atanh_correlation", "mu", "long_slope"), 0.0)
    return {"data": data, "start": start | {"log_volatility": np.log([0.25, 0.25]), "log_sigma_e": np.log(0.03)}}


def affine_futures_inputs(weeks: Weeks) -> Inputs:
    """Sufficient statistics by week of the month, and a start from least squares."""
    factors = weeks.log_prices @ LEVEL_AND_SLOPE.T
    before = np.column_stack([np.ones(len(factors)), lagged(weeks.schedule, factors)])
    columns = np.column_stack([before, factors, weeks.log_prices[:, 0]])
    by_week = [columns[weeks.schedule.week == week] for week in range(WEEKS)]
    data = {
        "count": [len(rows) for rows in by_week],
        "root": [np.linalg.qr(rows, mode="r").T for rows in by_week],
        "first": weeks.reference,
        "centre": factors.mean(axis=0),
    }
    coefficients = np.linalg.lstsq(before, factors)[0]
    shocks = factors - before @ coefficients
    start = {
        "log_xi": np.log(0.995),
        "log_gap": np.log(0.08),
        "centred_alpha0": np.mean(weeks.log_prices[:, 0] - factors[:, 0]),
        "log_volatility": np.log(shocks.std(axis=0)),
        "atanh_correlation": np.arctanh(np.corrcoef(shocks.T)[0, 1]),
        "rho": coefficients[1:].T.ravel(),
        "centred_c": np.zeros(2),
        "log_sigma_e": np.full(WEEKS, np.log(0.01)),
    }
    return {"data": data, "start": start}


class Budget(NamedTuple):
    """Steps per chain."""

    warmup: int | None
    draws: int


class Problem(NamedTuple):
    title: str
    model: Any
    file: str
    market: str
    window: dict[str, str]
    parameters: tuple[str, ...]
    inputs: Callable[[Any], Inputs]
    budgets: dict[str, Budget]
    """By tool. The zoo keeps its default warm-up."""
    program: str = ""
    """The name of the peers' programs, if it is not the problem's."""


SCHWARTZ_SMITH = Problem(
    "Schwartz-Smith",
    zoo.LatentCurve(),
    "energy/wti_weekly_1990_1995.csv",
    "CL",
    {},
    ("kappa", "lambda0", "sigma", "mu", "mu_q", "sigma_e"),
    schwartz_smith_inputs,
    {"zoo": Budget(None, 200), "stan": Budget(50, 200), "nutpie": Budget(150, 200), "statespace": Budget(150, 200)},
)

PROBLEMS = {
    "schwartz_smith": SCHWARTZ_SMITH,
    "daily_gas": SCHWARTZ_SMITH._replace(
        title="daily gas",
        model=zoo.LatentCurve(contracts=12),
        file="energy/gas_nearby.csv",
        market="NG",
        window={"start": "2015", "end": "2019"},
        budgets={"zoo": Budget(None, 200), "stan": Budget(50, 200), "nutpie": Budget(150, 200)},
        program="schwartz_smith",
    ),
    "affine_futures": Problem(
        "Hamilton-Wu",
        zoo.AffineFutures(),
        "eia/PET_PRI_FUT_S1_D.xls",
        "CL",
        {"start": "1990", "end": "2004"},
        ("xi", "alpha0", "sigma", "rho", "c", "sigma_e"),
        affine_futures_inputs,
        {"zoo": Budget(None, 300), "stan": Budget(50, 300), "nutpie": Budget(150, 250)},
    ),
}
