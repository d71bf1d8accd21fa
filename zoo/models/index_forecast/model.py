"""The generative forms of the thesis's six methods, and a pooled model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import xarray as xr
from numpyro.distributions.transforms import AffineTransform

from inference.padding import padded
from zoo.data.series import Series, long_form
from zoo.data.window import Window
from zoo.errors import InputError, require_count
from zoo.models.index_forecast import backtests, data, points
from zoo.models.index_forecast.likelihood import Arrays, LogPrices
from zoo.models.index_forecast.recursions import SMOOTHERS, Lags, Pooled, Smoothing
from zoo.models.index_forecast.results import IndexFit
from zoo.results.estimate import Estimate
from zoo.spec.model import Draw, Model, Quantity
from zoo.spec.sample import Sample, Selection, later_dates, simulation_span, within_reach
from zoo.spec.tracing import Values

_BASE = 100.0
_SERIES = ("series",)
_QUANTITIES = {
    "phi": Quantity(_SERIES, "response of a change to the one before"),
    "drift": Quantity(_SERIES, "mean change in the log price, at its first level"),
    "reversion": Quantity(_SERIES, "response of a change to the log price's distance from that level"),
    "alpha": Quantity(_SERIES, "smoothing of the level"),
    "beta": Quantity(_SERIES, "smoothing of the trend"),
    "gamma": Quantity(_SERIES, "smoothing of the season, as a share of 1 − alpha"),
    "tightness": Quantity((), "prior sd of the VAR's departures from a random walk"),
    "pool_mean": Quantity(("slope",), "mean of phi and of loading over the series"),
    "pool_sd": Quantity(("slope",), "their sd over the series"),
    "loading": Quantity(_SERIES, "response of a change to the components' mean change before it"),
    "variance_shares": Quantity(("share",), "weights in the next variance of the usual one, shocks and the last one"),
    "scale": Quantity(_SERIES, "prior sd of the errors"),
    "correlation": Quantity((), "prior correlation of any two components' errors"),
}
_PARAMETERS = SMOOTHERS | {
    "ar1": ("phi",),
    "ar": ("drift", "reversion", "phi"),
    "var": ("tightness",),
    "pooled": ("pool_mean", "pool_sd", "phi", "loading", "variance_shares"),
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IndexForecast(Model[IndexFit]):
    """The log of a price index, forecast directly and as the weighted sum of its components.

    `fit`, `estimate` and `backtest` take `column=`, the index's name, and `weights=` from `zoo.read_weights`. Without
    weights they are recovered from the index, for the further names in `column` or else for all other series. A
    component without a positive price on every date is set aside, with a note.

    Args:
        method: one of the thesis's six, or "pooled", which has a common factor and changing volatility.
        indirect: False models the index alone.
        max_lags: for "ar".
        period: the dates in a seasonal cycle. The Bayesian forms condition on the first two cycles.
    """

    method: Literal["ar1", "ar", "ses", "holt", "holt-winters", "var", "pooled"] = "ar1"
    indirect: bool = True
    max_lags: int = 12
    period: int = 12

    name: ClassVar[str] = "index-forecast"
    _inputs: ClassVar[tuple[str, ...]] = ("column", "weights")
    _fit_class = IndexFit
    _draws = 300
    _warmup = 150
    _small_window = ("2010-01", "2014-08")

    @property
    def _head(self) -> int:
        return max(2 * self.period, 2 * self.max_lags)

    def _check_settings(self) -> None:
        require_count("max_lags", self.max_lags, 2, 60)
        require_count("period", self.period, 2, 366)

    def _quantities(self) -> dict[str, Quantity]:
        found = {name: _QUANTITIES[name] for name in (*_PARAMETERS[self.method], "scale", "correlation")}
        lags = Quantity(("lag", "series"), "response of a change to earlier ones")
        return found | ({"phi": lags} if self.method == "ar" else {})

    def _coordinates(self, sample: Sample) -> dict[str, Any]:
        labels = {"slope": ["phi", "loading"], "share": ["usual", "own shock", "common shock", "last"]}
        return labels | {"series": sample.observed["series"].values, "lag": np.arange(1, self.max_lags)}

    def _prior(self, draw: Draw, arrays: Arrays) -> Values:
        ones, lags = np.ones(arrays.head.shape[1]), np.arange(1, self.max_lags)[:, None]
        defaults = {
            "phi": dist.Normal(0.0, 0.3 * ones / (lags if self.method == "ar" else 1)),
            "drift": dist.Normal(0.0, 0.005 * ones),
            "reversion": dist.Normal(-0.01, 0.01 * ones),
            "alpha": dist.Beta(2 * ones, 1.0),
            "beta": dist.Beta(ones, 9.0),
            "gamma": dist.Beta(2 * ones, 2.0),
            "tightness": dist.LogNormal(np.log(0.005), 1.0),
            "scale": dist.LogNormal(np.log(0.05 * ones), 1.0),
            "correlation": dist.Beta(2.0, 8.0),
        }
        values = self._pooled_prior(draw, arrays) if self.method == "pooled" else {}
        return values | {name: draw(name, defaults[name]) for name in self._quantities() if name not in values}

    def _pooled_prior(self, draw: Draw, arrays: Arrays) -> Values:
        mean = draw("pool_mean", dist.Normal(np.zeros(2), 0.3))
        sd = draw("pool_sd", dist.LogNormal(np.full(2, np.log(0.15)), 0.5))
        values = {"pool_mean": mean, "pool_sd": sd}
        for index, (name, noise) in enumerate((("phi", 1.0), ("loading", 2.5))):
            # Between centred and not, by how much a series' own data say.
            width = (sd[index] ** -2 + arrays.count / noise**2) ** -0.5
            prior = dist.Normal(mean[index], sd[index]).expand(arrays.head.shape[1:])
            values[name] = draw(name, prior, AffineTransform(mean[index] * (width / sd[index]) ** 2, width))
        return values | {"variance_shares": draw("variance_shares", dist.Dirichlet(np.array([2.0, 2.0, 2.0, 14.0])))}

    def _likelihood(self, values: Values, arrays: Arrays) -> LogPrices:
        head = jnp.asarray(arrays.head)
        state: Any
        if self.method in SMOOTHERS:
            state = Smoothing.after(head, self.method, self.period)
        else:
            state = (
                Pooled.after(head)
                if self.method == "pooled"
                else Lags.after(head, self.max_lags - 1 if self.method == "ar" else 1)
            )
        return LogPrices(values, state, arrays)

    def _log_likelihood(self, values: Values, arrays: Arrays) -> jax.Array:
        return self._likelihood(values, arrays).log_prob(arrays.log_prices)

    def _prepare(self, series: Any, selection: Selection) -> Sample:
        return data.index_sample(series, selection, self.indirect, self._head)

    def arrays(self, sample: Sample) -> Arrays:
        return Arrays(sample.constants["head"].values, sample.observed.values, np.asarray(len(sample.dates)))

    def _sampler_arrays(self, sample: Sample) -> Arrays:
        arrays = self.arrays(sample)
        return arrays._replace(log_prices=padded(arrays.log_prices))

    def _starts(self, sample: Sample) -> list[Values]:
        start: Values = {
            "phi": 0,
            "drift": 0,
            "reversion": -0.01,
            "alpha": 0.9,
            "beta": 0.03,
            "gamma": 0.5,
            "tightness": 0.005,
        }
        start |= {"pool_mean": [0, 0], "pool_sd": [0.15, 0.15], "loading": 0, "variance_shares": [0.1, 0.1, 0.1, 0.7]}
        start |= {"scale": data.history(sample).diff().std().clip(1e-3), "correlation": 0.1}
        return [{name: np.asarray(start[name], float) for name in self._quantities()}]

    def _backtester(self) -> backtests.IndexBacktester:
        return backtests.IndexBacktester(self)

    def _estimate(self, sample: Sample) -> Estimate:
        history, given = data.history(sample), sample.constants["coefficient"].values[1:]
        found = points.forecast(self, history.to_numpy(), np.array([0]), np.array([len(history) - 1]), self.period)
        further: dict[str, Any] = {
            "ar": {"lag": np.arange(1, self.max_lags + 1)},
            "transition": {"lagged_series": list(history)},
        }
        parameters = xr.Dataset(
            {
                name: xr.DataArray(part[0], {"series": list(history), **further.get(name, {})})
                for name, part in found.parameters.items()
            }
        )
        errors = {name: (found.errors or {}).get(name, np.nan * part)[0] for name, part in found.parameters.items()}
        routes = backtests.routes(found.forecasts[0], data.coefficients(given, history.to_numpy()))
        table = np.exp(pd.DataFrame(routes, later_dates(sample.dates, self.period)))
        statistics = {"observations": len(history)} | {f"forecast_{name}": table[name].to_numpy() for name in table}
        return Estimate(
            "Least squares",
            sample,
            parameters,
            parameters.copy(data=errors),
            statistics,
            {"forecast": table},
            sample.notes,
        )

    def _template(self, window: Window, given: Mapping[str, Any]) -> Sample:
        dates = pd.date_range(*simulation_span(window, pd.DateOffset(years=15)), freq="MS")
        if len(dates) <= self._head:
            raise InputError(f"The window {window} holds no month after the first {self._head}, which start the model.")
        sizes = [
            np.shape(value)[-1]
            for name, value in given.items()
            if np.ndim(value) and _QUANTITIES.get(name, _QUANTITIES["tightness"]).dims == _SERIES
        ]
        count = sizes[0] - 1 if sizes else 4 * self.indirect
        walks = 0.03 * np.random.default_rng(0).normal(size=(len(dates), count + 1)).cumsum(axis=0)
        table = pd.DataFrame(np.log(_BASE) + walks, dates, ["index", *(f"part {k + 1}" for k in range(count))])
        return data.assemble(table, self._head, np.full(count, np.nan), "a simulation", [])

    def _plausible(self, observed: np.ndarray) -> bool:
        return within_reach(observed, _BASE, 1e4)

    def _as_data(self, sample: Sample, source: str, truth: Values) -> Series:
        return Series(long_form(np.exp(data.history(sample))), source, truth=truth)
