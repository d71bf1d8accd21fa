"""`zoo.LatentCurve()` in PyMC, with the coordinates and collapsed observations of schwartz_smith.stan."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable


class System(NamedTuple):
    """The factors, seen through each date's least-squares estimate. A covariance is its entries 11, 12 and 22."""

    estimate: tuple[TensorVariable, ...]
    noise: tuple[TensorVariable, ...]
    shock: tuple[TensorVariable, ...]
    drift: TensorVariable
    persistence: TensorVariable
    stationary: TensorVariable
    """The second factor's variance."""
    dates: int


def scalar_filter(system: System) -> None:
    """Kalman's filter without matrices, so that a step calls no LAPACK routine."""
    dynamics = [*system.shock, system.drift, system.persistence]
    is_by_date = system.persistence.ndim > 0

    def step(*inputs: TensorVariable) -> tuple[TensorVariable, ...]:
        x1, x2, h11, h12, h22 = inputs[:5]
        m1, m2, p11, p12, p22 = inputs[10:] if is_by_date else inputs[5:10]
        q11, q12, q22, drift, phi = inputs[5:10] if is_by_date else inputs[10:]
        f11 = p11 + h11
        f12 = p12 + h12
        f22 = p22 + h22
        determinant = f11 * f22 - f12**2
        k11 = (p11 * f22 - p12 * f12) / determinant
        k12 = (p12 * f11 - p11 * f12) / determinant
        k21 = (p12 * f22 - p22 * f12) / determinant
        k22 = (p22 * f11 - p12 * f12) / determinant
        v1 = x1 - m1
        v2 = x2 - m2
        return (
            m1 + k11 * v1 + k12 * v2 + drift,
            phi * (m2 + k21 * v1 + k22 * v2),
            k11 * h11 + k12 * h12 + q11,
            phi * (k11 * h12 + k12 * h22) + q12,
            phi**2 * (k21 * h12 + k22 * h22) + q22,
            pt.log(determinant) + (f22 * v1**2 - 2 * f12 * v1 * v2 + f11 * v2**2) / determinant,
        )

    zero = pt.zeros(())
    *_, deviance = pytensor.scan(
        step,
        sequences=[*system.estimate, *system.noise, *(dynamics if is_by_date else ())],
        outputs_info=[zero, zero, pt.ones(()), zero, system.stationary, None],
        non_sequences=[] if is_by_date else dynamics,
        return_updates=False,
    )
    pm.Potential("factors", -0.5 * deviance.sum())


def schwartz_smith(data: dict[str, np.ndarray], kalman_filter: Callable[[System], None]) -> None:
    kappa = pm.Deterministic("kappa", pt.exp(pm.Normal("log_kappa", 0, 1)))
    lambda0 = pm.Normal("lambda0", 0, 0.5)
    volatility = pt.exp(pm.Normal("log_volatility", np.log(0.25), 1, shape=2))
    correlation = pt.tanh(pm.Logistic("atanh_correlation", 0, 0.5))  # Uniform.
    mu = pm.Normal("mu", 0, 0.2)
    long_slope = pm.Normal("long_slope", 0.5 * volatility[0] ** 2, 0.2)
    log_sigma_e = pm.Normal("log_sigma_e", np.log(0.01), 1.5)
    variance = pm.Deterministic("sigma_e", pt.exp(log_sigma_e)) ** 2
    pm.Deterministic("mu_q", long_slope - 0.5 * volatility[0] ** 2)
    second_row = [volatility[1] * correlation, volatility[1] * pt.sqrt(1 - correlation**2)]
    pm.Deterministic("sigma", pt.stack([volatility[0], *second_row]))

    # Dates by contracts, with zeros where there is no quote.
    count = np.diff(data["first_quote"])
    quoted = np.arange(count.max()) < count[:, None]
    maturity = np.zeros(quoted.shape, int)
    maturity[quoted] = data["maturity"] - 1
    log_price = np.zeros(quoted.shape)
    log_price[quoted] = data["log_price"]

    cross = correlation * volatility[0] * volatility[1]
    stationary = volatility[1] ** 2 / (2 * kappa)
    decay = pt.exp(-kappa * data["years"])
    intercept = long_slope * data["years"] + (cross - lambda0) / kappa * (1 - decay) + 0.5 * stationary * (1 - decay**2)
    loading = decay[maturity.ravel()].reshape(quoted.shape) * quoted
    residual = log_price - intercept[maturity.ravel()].reshape(quoted.shape) * quoted

    z12 = loading.sum(axis=1)
    z22 = (loading**2).sum(axis=1)
    r1 = residual.sum(axis=1)
    r2 = (loading * residual).sum(axis=1)
    determinant = count * z22 - z12**2
    x1 = (z22 * r1 - z12 * r2) / determinant
    x2 = (count * r2 - z12 * r1) / determinant
    squares = (residual**2).sum() - (x1 * r1 + x2 * r2).sum()
    pm.Potential("errors", -(count - 2).sum() * log_sigma_e - 0.5 * (pt.log(determinant).sum() + squares / variance))

    scale = variance / determinant
    step = data["step"][0] if len(data["step"]) == 1 else data["step"][data["step_after"] - 1]
    phi = pt.exp(-kappa * step)
    noise = scale * z22, -scale * z12, scale * count
    shock = volatility[0] ** 2 * step, cross * (1 - phi) / kappa, stationary * (1 - phi**2)
    kalman_filter(System((x1, x2), noise, shock, mu * step, phi, stationary, len(count)))
