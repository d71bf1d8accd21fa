"""The thesis's two stages: EM on the unrestricted system, then minimum chi-square (sections 1.4 and 2.3)."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax.flatten_util import ravel_pytree
from scipy import special

from inference import ChiSquareFit, SwitchingSystem, hamilton_log_likelihood, minimum_chi_square
from inference.markov.em import Maximum
from inference.minimum_chi_square import delta_method
from inference.mode import find_mode
from zoo.fitting.convergence import element_labels
from zoo.models.regime_curve import pricing, stages
from zoo.models.regime_curve.data import factors_and_curves
from zoo.models.regime_curve.factors import factor_tests
from zoo.models.regime_curve.pricing import Instrument
from zoo.models.regime_curve.program import system
from zoo.models.regime_curve.settings import RegimeSettings
from zoo.results.estimate import Estimate, labelled_estimate
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values

_SHARED = ("mu", "phi", "covariance", "error_variance", "stay_p", "switch_p", "slope_shift")
"""The parameters that both stages have."""


def _free(values: Values) -> Values:
    """Parameters as the thesis counts them: distinct covariances and variances, and no redundant shares."""
    free = dict(values)
    lower = np.tril_indices(len(values["phi"]))
    sigma = free.pop("sigma")
    free |= {"covariance": (sigma @ sigma.mT)[:, *lower], "error_variance": free.pop("sigma_e") ** 2}
    return {name: value[:, :-1] if name.startswith("switch") else value for name, value in free.items()}


def _natural(free: Values) -> Values:
    """The inverse of `_free`, which also keeps the covariances as whole matrices."""
    size = len(free["phi"])
    place = np.zeros((size, size), int)
    lower = np.tril_indices(size)
    place[lower] = place[lower[::-1]] = np.arange(len(lower[0]))
    shares = {name: jnp.column_stack([part, 1 - part.sum(1)]) for name, part in free.items() if "switch" in name}
    covariance = free["covariance"][:, place]
    roots = {"sigma": jnp.linalg.cholesky(covariance), "sigma_e": jnp.sqrt(free["error_variance"])}
    if "slope_shift" in free:
        shares["slope_shift"] = jnp.dstack([free["slope_shift"], -free["slope_shift"].sum(2)])
    return free | shares | roots | {"covariance": covariance}


def _climbed(log_likelihood: Callable[[jax.Array], jax.Array], start: np.ndarray) -> tuple[jax.Array, float]:
    """From EM's maximum under one Φ to the nearest maximum, in steps that suit each parameter's size."""
    unit = np.where(start == 0, 0.01, 0.01 * np.abs(start))
    density = jax.jit(jax.value_and_grad(lambda steps: log_likelihood(start + unit * steps)))
    mode = find_mode(lambda steps: jax.device_get(density(steps)), np.zeros(len(start)))
    if not mode.converged:
        raise ArithmeticError("With switching slopes the first stage's maximum lies on a boundary.")
    return jnp.asarray(start + unit * mode.position), float(mode.log_density)


class TwoStages:
    """The first stage with its information matrix, ready for second stages from any start."""

    def __init__(
        self, instrument: Instrument, first: Maximum, x: np.ndarray, y: np.ndarray, switching_slopes: bool = False
    ) -> None:
        self.instrument = instrument
        self._unit = instrument.sign * instrument.quote(instrument.maturities)
        self.reduced = self._reduced(_free(stages.shared_parameters(instrument, first)), first.system)
        self.log_likelihood = first.log_likelihood
        if switching_slopes:
            self.reduced["slope_shift"] = np.zeros((x.shape[1], x.shape[1], len(first.system.drift) - 1))
        self._flat, unravel = ravel_pytree(self.reduced)

        def log_likelihood(flat: jax.Array) -> jax.Array:
            values = _natural(unravel(flat))
            system = SwitchingSystem(
                first.system.initial,
                pricing.transition(values, "p"),
                values["mu"],
                pricing.dynamics(values),
                values["sigma"],
                values["A"].T * self._unit,
                values["B"] * self._unit[:, None],
                values["sigma_e"][instrument.groups],
            )
            return hamilton_log_likelihood(system.initial, system.transition, system.log_densities(x, y[:-1]))

        if switching_slopes:
            self._flat, self.log_likelihood = _climbed(log_likelihood, np.asarray(self._flat))
            self.reduced = jax.device_get(unravel(self._flat))
        self.information = -np.asarray(jax.jit(jax.hessian(log_likelihood))(self._flat))  # (1.18)
        scale = np.sqrt(np.abs(np.diag(self.information)))
        scaled = self.information / scale / scale[:, None]
        if not np.linalg.eigvalsh(np.nan_to_num(scaled)).min() > 0:
            raise ArithmeticError(
                "The first stage's maximum lies on a boundary, as when a switch never occurs. Use fewer regimes."
            )
        self.covariance = np.linalg.inv(scaled) / scale / scale[:, None]

    def _reduced(self, free: Values, system: SwitchingSystem) -> Values:
        """π of (1.20) and (2.27), with the curve's coefficients as (2.21) and (2.22)."""
        curve = {"A": system.intercepts.T / self._unit[:, None], "B": system.loadings / self._unit[:, None]}
        return {name: free[name] for name in _SHARED if name in free} | curve

    def implied(self, free: Values) -> Values:
        """The reduced form π that structural parameters imply."""
        return self._reduced(free, system(self.instrument, _natural(free)))

    def second(self, start: Values, fixed_stay: bool = False) -> ChiSquareFit:
        """(1.27) and (2.29). `fixed_stay` holds π^Q at the start's."""
        free = _free(start)
        if "slope_shift" in self.reduced:
            free["slope_shift"] = self.reduced["slope_shift"]
        held = {"stay_q": free.pop("stay_q")} if fixed_stay else {}
        low = {name: np.full(part.shape, 0.0 if name.endswith("_q") else -np.inf) for name, part in free.items()}
        high = {name: np.full(part.shape, 1.0 if name.endswith("_q") else np.inf) for name, part in free.items()}
        return minimum_chi_square(
            lambda free: ravel_pytree(self.implied(free | held))[0],
            np.asarray(self._flat),
            self.information,
            free,
            bounds=(low, high),
        )


def _differences(values: Values, names: tuple[str, ...]) -> Values:
    """Each regime's value less the next one's, for the Wald tests of Tables 1.3 and 2.4."""
    return {name: -jnp.diff(values[name], axis=1 if name == "A" else 0) for name in names}


def _structure(free: Values) -> Values:
    """What the delta method reports: the parameters' `values`, and the differences that the Wald `tests` examine."""
    values = _natural(free)
    order = {"level": values["delta0"].mean(), "gap": jnp.abs(jnp.diff(values["delta0"]))}
    tests = _differences(values, ("mu", "covariance", "delta0", "lambda0"))
    if "slope_shift" in values:  # Note 7.
        tests["lambda1"] = -jnp.diff(pricing.by_regime(values, "lambda1"), axis=0)
    if "stay_q" in values:
        tests["stay_p - stay_q"] = values["stay_p"] - values["stay_q"]
    return {"values": values | order, "tests": tests}


def _wald_tests(estimates: Values, errors: Values, coordinates: dict[str, Any]) -> pd.DataFrame:
    pairs = [f"{regime} - {regime + 1}" for regime in coordinates["regime"][:-1]]
    factor = coordinates["factor"]
    maturity = coordinates["maturity"]
    axes = {
        "A": [maturity, pairs],
        "covariance": [pairs, factor, factor],
        "delta0": [pairs],
        "lambda0": [pairs, factor],
        "lambda1": [pairs, factor, factor],
        "mu": [pairs, factor],
        "stay_p - stay_q": [coordinates["regime"]],
    }
    rows = [
        pd.DataFrame(
            {"estimate": value.ravel(), "se": errors[name].ravel()},
            element_labels(xr.DataArray(value, [np.asarray(axis) for axis in axes[name]], name=name)),
        )
        for name, value in estimates.items()
    ]
    table = pd.concat(rows).drop_duplicates().assign(t=lambda found: found["estimate"] / found["se"])
    return table.assign(p_value=2 * special.ndtr(-table["t"].abs()))


def estimate(model: RegimeSettings[Any], sample: Sample) -> Estimate:
    """Both stages, with the χ² test of the structure and Wald tests of the differences between regimes."""
    instrument = model._instrument
    x, y, season = factors_and_curves(sample, model._seasonal)
    maxima = stages.first_stage(instrument, x, y, model.regimes, sample.source)
    both = TwoStages(instrument, maxima[0], x, y, model.switching_slopes)
    starts = [stages.quick_second_stage(instrument, maxima[0], x, stay) for stay in stages.STAYS]
    solution = both.second(min(starts, key=lambda start: start[1])[0])
    found, errors = solution.delta_method(_structure)
    (first, first_tests), (first_errors, first_test_errors) = delta_method(
        lambda reduced: (reduced, _differences(reduced, ("A",))), both.reduced, both.covariance
    )
    coordinates = model._labels().coordinates(sample)
    eigenvalues = sample.constants["eigenvalues"].values
    counts = factor_tests(eigenvalues)

    def flat(values: Values) -> np.ndarray:
        return np.concatenate([np.ravel(values[name]) for name in both.reduced])

    def label(name: str, place: tuple[int, ...]) -> str:
        row = instrument.maturities[place[0]] if name in ("A", "B") else place[0] + 1
        return f"{name}[{', '.join(map(str, [row, *(index + 1 for index in place[1:])]))}]"

    columns = {"value": flat(first), "se": flat(first_errors), "model": flat(both.implied(solution.value))}
    rows = [label(name, place) for name, value in both.reduced.items() for place in np.ndindex(np.shape(value))]
    tables = {
        "first_stage": pd.DataFrame(columns, rows),
        "maxima": pd.DataFrame(
            [(one.log_likelihood, one.starts) for one in maxima], columns=["log_likelihood", "starts"]
        ),
        "regime_probabilities": pd.DataFrame(maxima[0].probabilities, sample.dates[:-1], coordinates["regime"]),
        "factor_tests": counts,
    }
    statistics = {
        "log_likelihood": both.log_likelihood,
        "chi2": solution.chi2,
        "df": solution.df,
        "p_value": solution.p_value,
        "observations": len(y) - 1,
        "explained": eigenvalues[: model.factors].sum() / eigenvalues.sum(),
    }
    if model.switching_slopes:  # Note 6.
        ratio = 2 * (both.log_likelihood - maxima[0].log_likelihood)
        freedom = both.reduced["slope_shift"].size
        statistics |= {"slopes_lr": ratio, "slopes_df": freedom, "slopes_p_value": special.chdtrc(freedom, ratio)}
    if len(counts):
        statistics |= {f"factors_by_{name}": int(counts[name].idxmax()) for name in counts.columns[1:]}
    notes = [] if maxima[0].converged else ["EM was still climbing when it stopped."]
    if model.regimes > 1:
        tables["wald"] = _wald_tests(first_tests | found["tests"], first_test_errors | errors["tests"], coordinates)
        statistics["first_stage_stay_p"] = both.reduced["stay_p"]
        statistics |= {f"wald_t {name}": t for name, t in tables["wald"]["t"].items()}
        notes += [
            f"{name} lies on a boundary, so its standard errors and the test's p-value mean little."
            for name, stay in (("stay_p", both.reduced["stay_p"]), ("stay_q", found["values"]["stay_q"]))
            if np.abs(stay - 0.5).max() > 0.5 - 1e-4
        ]
    values = found["values"] | ({} if season is None else {"season": season})
    result = labelled_estimate(
        model, sample, "EM, then minimum chi-square", values, errors["values"], statistics, tables, tuple(notes)
    )
    for table, source in ((result.parameters, first), (result.standard_errors, first_errors)):
        table["A"] = xr.DataArray(source["A"], {name: coordinates[name] for name in ("maturity", "regime")})
        table["B"] = xr.DataArray(source["B"], {name: coordinates[name] for name in ("maturity", "factor")})
    return result
