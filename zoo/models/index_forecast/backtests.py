"""Direct and indirect forecasts from many origins."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from zoo.analysis.forecasts import Forecaster
from zoo.errors import InputError
from zoo.fitting.budget import Budget
from zoo.fitting.sampling import sample_posterior
from zoo.models.index_forecast import data, points
from zoo.models.index_forecast.settings import IndexSettings
from zoo.results.origins import Forecasts, Plan
from zoo.spec.fingerprint import fingerprint, model_fingerprint
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values
from zoo.storage.packing import pack

_DRAWS = 400


def routes(log_prices: np.ndarray, coefficients: np.ndarray) -> dict[str, np.ndarray]:
    """The log index from forecasts of all series, along the last axis: its own, and (3.4)."""
    if not coefficients.shape[-1]:
        return {"direct": log_prices[..., 0]}
    prices = np.exp(log_prices[..., 1:].clip(-300, 300))
    return {"direct": log_prices[..., 0], "indirect": np.log((prices * coefficients).sum(axis=-1))}


@dataclass(frozen=True)
class IndexBacktester:
    model: IndexSettings[Any]

    @property
    def history(self) -> int:
        """The thesis's six years."""
        return max(72, 3 * self.model._head)

    @property
    def has_points(self) -> bool:
        return self.model.method != "pooled" and not self.model._is_edit

    def calendar(self, sample: Sample) -> pd.DatetimeIndex:
        return data.history(sample).index

    def forecasts(self, sample: Sample, plan: Plan) -> Forecasts:
        if self.model._takes_covariates:
            raise InputError(f"The backtest of an index takes no covariates. Score {self.model!r} with out_of_sample.")
        history = data.history(sample)
        given = sample.constants["coefficient"].values[1:]
        y = history.to_numpy()
        least = self.model._head + data.LEAST_SCORED
        if (shortest := (plan.last - plan.first).min() + 1) < least:
            raise InputError(f"{sample.source}: the first forecast would rest on {shortest} dates, and needs {least}.")
        windows = [slice(first, last + 1) for first, last in zip(plan.first, plan.last, strict=True)]
        weights = np.array([data.coefficients(given, y[window]) for window in windows])
        unconverged: tuple[pd.Timestamp, ...] = ()
        if plan.bayesian:
            predictions, unconverged = self._posterior(history, windows, weights, sample.source, plan)
        elif self.model._is_edit:
            raise InputError(f"{self.model!r} forecasts from its posterior only, so leave bayesian unset.")
        else:
            found = points.forecast(self.model, y, plan.first, plan.last, plan.horizon)
            predictions = routes(found.forecasts, weights[:, None])
        steps = np.arange(1, plan.horizon + 1)
        ahead = plan.last[:, None] + steps
        step_variance = np.array([np.mean(np.diff(y[window, 0]) ** 2) for window in windows])
        return Forecasts(
            f"the log of {history.columns[0]}",
            y[ahead, 0],
            plan.dates.values[ahead],
            np.full(ahead.shape, history.columns[0]),
            y[plan.last, :1].repeat(plan.horizon, axis=1),
            np.sqrt(step_variance[:, None] * steps),
            predictions,
            unconverged,
        )

    def _posterior(
        self, history: pd.DataFrame, windows: list[slice], weights: np.ndarray, source: str, plan: Plan
    ) -> tuple[dict[str, np.ndarray], tuple[pd.Timestamp, ...]]:
        model = self.model
        tasks = {}
        samples = [
            data.assemble(history[span], model._head, own, source, [])
            for span, own in zip(windows, weights, strict=True)
        ]
        for first in range(0, len(windows), plan.refit):
            part = slice(first, first + plan.refit)
            seeds = [plan.budget.seed + int(span.stop) for span in windows[part]]
            request = (samples[part], seeds, plan.horizon, plan.budget)
            program = model_fingerprint(model, samples[part], drawn_ahead=plan.horizon)
            name = f"forecast_{samples[first].dates[-1]:%Y%m%d}_{fingerprint(program, request)}.npz"
            tasks[name] = partial(_carried, model, *request)
        found = plan.jobs.arrays(tasks)
        paths = np.concatenate([forecasts for forecasts, _ in found])
        fitted = zip(samples[:: plan.refit], found, strict=True)
        unconverged = tuple(sample.dates[-1] for sample, (_, converged) in fitted if not converged)
        return dict(zip(("direct", "indirect"), paths.swapaxes(0, 1), strict=False)), unconverged


def _restated(values: Values, fitted: Sample, later: Sample) -> Values:
    """The same process for a later window. `drift` holds at a window's first level, which moves as the window rolls."""
    if "drift" not in values:
        return values
    rise = later.constants["head"].values[-1] - fitted.constants["head"].values[-1]
    return values | {"drift": values["drift"] + values["reversion"] * rise}


def _carried(model: IndexSettings[Any], samples: list[Sample], seeds: list[int], horizon: int, budget: Budget) -> bytes:
    """Forecasts from one fit. The parameters' draws stay, while the states, Σ and the VAR take in each later date."""
    sampled = sample_posterior(model, samples[0], budget)
    found = []
    posterior = sampled.groups["posterior"]
    chosen = np.linspace(0, posterior.sizes["draw"] - 1, _DRAWS // 4).astype(int)
    values = {str(name): draws.values[:, chosen] for name, draws in posterior.items()}
    for sample, own in zip(samples, seeds, strict=True):
        prices = Forecaster(model, sample, _restated(values, samples[0], sample), horizon).prices(own)
        paths = np.log(prices.values).reshape(_DRAWS, horizon, -1)
        found.append(list(routes(paths.swapaxes(0, 1), sample.constants["coefficient"].values[1:]).values()))
    return pack([found, sampled.converged])
