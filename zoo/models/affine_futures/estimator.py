"""The paper's estimator: least squares by week, then minimum chi-square (section 3)."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import linalg

from inference import minimum_chi_square
from inference._small import apply
from inference.arrays import Array
from zoo.data.window import period
from zoo.models.affine_futures import data, pricing, significance
from zoo.models.affine_futures.distribution import Schedule, lagged
from zoo.models.affine_futures.pricing import LEVEL_AND_SLOPE, WEEKS, ReducedForm
from zoo.models.affine_futures.regressions import Regressions, log_likelihood, regress
from zoo.models.affine_futures.settings import AffineSettings
from zoo.results.estimate import Estimate, labelled_estimate
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values

PUBLISHED: dict[int, dict[str, Any]] = {
    2: {
        "xi": [0.9876, 0.9473],
        "alpha0": 0.0357,
        "sigma": [[0.0449, 0.0], [-0.0038, 0.0047]],
        "rho": [[0.9974, 0.1839], [-0.0006, 0.9301]],
        "c": [0.0102, 0.0016],
        "sigma_e": [0.0099, 0.0081, 0.0105, 0.0201],
    },
    3: {
        "xi": [1.0010, 0.8931],
        "alpha0": -0.0086,
        "sigma": [[0.0439, 0.0], [-0.0021, 0.0049]],
        "rho": [[0.9600, -0.3487], [-0.0035, 0.8629]],
        "c": [0.1802, 0.0164],
        "sigma_e": [0.0059, 0.0086, 0.0087, 0.0223],
    },
}

BLOCKS = {
    "phi": [f"{left} on {right}" for left in data.FACTORS for right in ("constant", "lagged level", "lagged slope")],
    "omega": ["level variance", "covariance", "slope variance"],
    "gamma": ["front on constant", "front on level", "front on slope"],
    "sigma": ["front error sd"],
}
"""The blocks of π, and the coefficients that each has for every week."""
COEFFICIENTS = pd.MultiIndex.from_tuples(
    [(name, week + 1) for names in BLOCKS.values() for week in range(WEEKS) for name in names],
    names=["coefficient", "week"],
)
_LOWER = np.tril_indices(2)
_DUPLICATION = np.array([[1.0, 0, 0], [0, 1, 0], [0, 1, 0], [0, 0, 1]])


def flatten(form: ReducedForm) -> Float[Array, "*draw coefficient"]:
    """π, in the order of `COEFFICIENTS`."""
    xp = form.omega.__array_namespace__()
    parts = (form.dynamics, form.omega[..., _LOWER[0], _LOWER[1]], form.front, form.sigma_e)
    return xp.concat([part.reshape(*form.sigma_e.shape[:-1], -1) for part in parts], axis=-1)


def information(fitted: Regressions) -> np.ndarray:
    """(48) for the whole sample. The last block is for σₑ; the paper prints the one for σₑ²."""
    precisions = np.linalg.inv(fitted.form.omega)
    variance = fitted.form.sigma_e**2
    dynamics = map(np.kron, precisions, fitted.dynamics_products)
    covariances = [
        dates / 2 * _DUPLICATION.T @ np.kron(precision, precision) @ _DUPLICATION
        for dates, precision in zip(fitted.dates, precisions, strict=True)
    ]
    front = fitted.front_products / variance[:, None, None]
    return linalg.block_diag(*dynamics, *covariances, *front, np.diag(2 * fitted.dates / variance))


def least_squares_table(fitted: Regressions) -> pd.DataFrame:
    """Each reduced-form coefficient's `ols` estimate and its `se`."""
    errors = np.sqrt(np.diag(np.linalg.inv(information(fitted))))
    return pd.DataFrame({"ols": flatten(fitted.form), "se": errors}, index=COEFFICIENTS)


def rough_start(sample: Sample, seasonal: bool) -> Values:
    """Treat the level and slope of every week as the factors themselves."""
    log_prices = sample.observed.values
    factors = log_prices @ LEVEL_AND_SLOPE.T
    before = np.column_stack([np.ones(len(factors)), lagged(data.schedule(sample), factors)])
    coefficients = np.linalg.lstsq(before, factors)[0].T
    xi = np.array([0.995, 0.92])
    error = log_prices[:, 0] - factors @ pricing.factor_loadings(xi)[0]
    dynamics = {
        "sigma": np.linalg.cholesky(np.cov((factors - before @ coefficients.T).T)),
        "rho": coefficients[:, 1:],
        "c": coefficients[:, 0],
    }
    if seasonal:
        dynamics = {name: np.stack([value] * WEEKS) for name, value in dynamics.items()}
    return {"xi": xi, "alpha0": np.asarray(error.mean()), "sigma_e": np.full(WEEKS, error.std()), **dynamics}


def _structure(free: Values) -> Values:
    lower = jnp.zeros((*free["sigma"].shape[:-1], 2, 2)).at[..., _LOWER[0], _LOWER[1]].set(free["sigma"])
    return free | {
        "sigma": lower * jnp.sign(jnp.diagonal(lower, axis1=-2, axis2=-1))[..., None, :],
        "xi": -jnp.sort(-free["xi"]),
    }


def estimate(model: AffineSettings[Any], sample: Sample) -> Estimate:
    """The structure whose reduced form is nearest to least squares, with the tests of section 4."""
    schedule = data.schedule(sample)
    log_prices = sample.observed.values
    fitted = regress(schedule, log_prices)
    start = rough_start(sample, model.seasonal)
    solution = minimum_chi_square(
        lambda free: jnp.asarray(flatten(pricing.reduced_form(_structure(free)))),
        np.asarray(flatten(fitted.form)),
        information(fitted),
        start | {"sigma": start["sigma"][..., _LOWER[0], _LOWER[1]]},
    )
    mean_factors = (log_prices @ LEVEL_AND_SLOPE.T).mean(axis=0)

    def reported(free: Values) -> Values:
        values = _structure(free)
        lambda0, lambda1 = pricing.prices_of_risk(values)
        mean = (lambda0 + apply(lambda1, mean_factors)).reshape(-1, 2).mean(axis=0)
        return values | {"lambda0": lambda0, "lambda1": lambda1, "mean_price_of_risk": mean}

    values, errors = solution.delta_method(reported)
    notes = []
    if values["xi"][0] - values["xi"][1] < 1e-3:
        notes.append(
            "The two roots xi coincide, so the estimate lies on a boundary and their standard errors mean little."
        )
    form = pricing.reduced_form(values)
    shares = np.split(solution.contributions, np.cumsum([WEEKS * len(names) for names in BLOCKS.values()])[:-1])
    statistics = {
        "chi2": solution.chi2,
        "df": solution.df,
        "p_value": _restrictions_p_value(solution.chi2, values, schedule),
        **{f"chi2_{block}": share.sum() for block, share in zip(BLOCKS, shares, strict=True) if block != "sigma"},
        "log_likelihood": float(log_likelihood(form, fitted)),
        "reduced_form_log_likelihood": significance.maximum(fitted),
        "observations": len(log_prices),
        "mean_price_of_risk": values["mean_price_of_risk"],
        "mean_price_of_risk_se": errors["mean_price_of_risk"],
    }
    later = np.asarray(sample.dates >= period(model.break_date, "break_date").start_time)
    if min(later.sum(), (~later).sum()) >= WEEKS * data.LEAST_MONTHS and significance.can_split(schedule, later):
        ratio, p_value = significance.break_test(schedule, log_prices, later)
        statistics |= {"break_chi2": ratio, "break_df": len(COEFFICIENTS), "break_p_value": p_value}
    else:
        notes.append(f"No break test: the sample does not have a year on each side of break_date={model.break_date}.")
    table = least_squares_table(fitted).assign(model=flatten(form))
    return labelled_estimate(
        model, sample, "Minimum chi-square", values, errors, statistics, {"reduced_form": table}, tuple(notes)
    )


def _restrictions_p_value(chi2: float, values: Values, schedule: Schedule) -> float:
    """The share of simulated samples that reach `chi2`, each minimised on the model's tangent plane at `values`."""
    form = pricing.reduced_form(values)
    centre = flatten(form)
    tangents = _tangents(values)
    reaching = []
    for fitted in significance.simulated_regressions(form, schedule):
        whiten = np.linalg.cholesky(information(fitted)).T
        gap = whiten @ (flatten(fitted.form) - centre)
        plane = np.linalg.qr(whiten @ tangents)[0]
        reaching.append(gap @ gap - np.sum((gap @ plane) ** 2) >= chi2)
    return float((1 + sum(reaching)) / (1 + len(reaching)))


def _tangents(values: Values) -> np.ndarray:
    """How π moves with each structural parameter, as columns. Differences save compiling a second Jacobian."""
    columns = []
    for name in ("xi", "alpha0", "sigma", "rho", "c", "sigma_e"):
        for index in np.ndindex(values[name].shape):
            if name == "sigma" and index[-1] > index[-2]:
                continue
            step = np.zeros_like(values[name])
            step[index] = 1e-6
            up, down = (flatten(pricing.reduced_form(values | {name: values[name] + move})) for move in (step, -step))
            columns.append(up - down)
    return np.column_stack(columns)
