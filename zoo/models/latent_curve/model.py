"""The generative program."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd

from inference import StateSpace, kalman_log_likelihood
from inference.padding import padded
from priors import OrderedLogNormal, ScaledCholesky
from zoo.data.futures import Futures
from zoo.data.markets import find_market
from zoo.data.window import Window
from zoo.errors import InputError, counted, require_count
from zoo.models.latent_curve import charts, pricing
from zoo.models.latent_curve.results import LatentCurveFit
from zoo.results.estimate import Estimate
from zoo.results.maximum_likelihood import maximum_likelihood
from zoo.spec import curves
from zoo.spec.curves import Panel
from zoo.spec.model import Draw, Model, Quantity
from zoo.spec.sample import MONTHS, Sample, Selection, require_futures, within_reach
from zoo.spec.tracing import Values

_TYPICAL_PRICE = 50.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LatentCurve(Model[LatentCurveFit]):
    """A random walk and mean-reverting factors that price every contract, each with an error.

    Args:
        factors: 1 is a random walk, and 2 is Schwartz and Smith's model.
        seasonal: an effect for each delivery month.
        contracts: use only this many nearest contracts; by default all.
        weekly: use only each week's last date.
    """

    factors: int = 2
    seasonal: bool = False
    contracts: int | None = None
    weekly: bool = False

    name: ClassVar[str] = "latent-curve"
    _fit_class = LatentCurveFit
    _draws = 500
    _small_window = ("2010-01", "2010-07")
    _small_settings = ({"contracts": 6, "weekly": True},)

    def _check_settings(self) -> None:
        require_count("factors", self.factors, 1, 6)
        if self.contracts is not None:
            require_count("contracts", self.contracts, 2, 1000)

    def _quantities(self) -> dict[str, Quantity]:
        found = {
            "kappa": Quantity(("transient",), "rates of mean reversion per year, positive and slowest first"),
            "sigma": Quantity(("factor", "shock"), "lower Cholesky factor of the factors' annual covariance"),
            "mu": Quantity((), "annual drift of the first factor"),
            "mu_q": Quantity((), "its risk-neutral drift"),
            "lambda0": Quantity(("transient",), "annual risk premia of the mean-reverting factors"),
            "season": Quantity(("month",), "effect of the delivery month on the log price, summing to zero"),
            "sigma_e": Quantity((), "standard deviation of the log pricing errors"),
            "factor_volatility": Quantity(("factor",), "annual volatility of each factor", sampled=False),
            "correlation": Quantity(("factor", "other_factor"), "correlation of the factors' shocks", sampled=False),
        }
        absent = ["season"] * (not self.seasonal) + ["kappa", "lambda0", "correlation"] * (self.factors == 1)
        return {name: quantity for name, quantity in found.items() if name not in absent}

    def _coordinates(self, sample: Sample) -> dict[str, Any]:
        numbers = np.arange(1, self.factors + 1)
        return dict.fromkeys(("factor", "other_factor", "shock"), numbers) | {"transient": numbers[1:], "month": MONTHS}

    def _prior(self, draw: Draw, arrays: Panel) -> Values:
        values: Values = {}
        transient = self.factors - 1
        if transient:
            location, scale = (
                np.r_[-np.log(transient), np.full(transient - 1, 0.3)],
                np.r_[1.0, np.full(transient - 1, 0.5)],
            )
            values["kappa"] = draw("kappa", OrderedLogNormal(location, scale))
            values["lambda0"] = draw("lambda0", dist.Normal(0.0, 0.5).expand((transient,)))
        longest = arrays.maturity.max()
        chart = charts.CovarianceChart.of(values, self.factors, longest)
        values["sigma"] = draw("sigma", ScaledCholesky(np.full(self.factors, 0.25)), chart)
        values["mu"] = draw("mu", dist.Normal(0.0, 0.2))
        values["mu_q"] = draw("mu_q", dist.Normal(0.0, 0.2), charts.drift_chart(values, longest))
        if self.seasonal:
            values["season"] = draw("season", dist.ZeroSumNormal(0.1, (12,)))
        return values | {"sigma_e": draw("sigma_e", dist.LogNormal(np.log(0.01), 1.5))}

    def _derived(self, values: Values, arrays: Panel) -> Values:
        volatility = jnp.linalg.norm(values["sigma"], axis=1)
        if self.factors == 1:
            return {"factor_volatility": volatility}
        directions = values["sigma"] / volatility[:, None]
        correlation = jnp.where(np.eye(self.factors, dtype=bool), 1.0, directions @ directions.T)
        return {"factor_volatility": volatility, "correlation": correlation}

    def _likelihood(self, values: Values, arrays: Panel) -> StateSpace:
        return StateSpace(pricing.state_space(values, arrays), len(arrays.maturity))

    def _log_likelihood(self, values: Values, arrays: Panel) -> jax.Array:
        return self._likelihood(values, arrays).log_prob(arrays.log_prices)

    def _log_likelihood_in_parallel(self, values: Values, arrays: Panel) -> jax.Array:
        return kalman_log_likelihood(pricing.state_space(values, arrays), arrays.log_prices, parallel=True)

    def _prepare(self, data: Futures, selection: Selection) -> Sample:
        quotes, notes = curves.usable_quotes(require_futures(data), selection, self.contracts, self.weekly)
        counts = quotes.groupby("date").size()
        curves.require_dates(len(counts), data.source)
        if counts.max() <= self.factors:
            raise InputError(
                f"{data.source}: {counted(self.factors, 'factor')} would fit the "
                f"{counted(counts.max(), 'contract')} a day "
                "exactly. Use more contracts or fewer factors."
            )
        return curves.assemble(quotes, data.source, notes)

    def arrays(self, sample: Sample) -> Panel:
        return curves.arrays(sample)

    def _sampler_arrays(self, sample: Sample) -> Panel:
        panel = self.arrays(sample)
        return Panel(
            padded(panel.log_prices, np.nan),
            padded(panel.maturity),
            padded(panel.month),
            padded(panel.elapsed),
            panel.reference,
        )

    def _starts(self, sample: Sample) -> list[Values]:
        start = {"sigma": 0.25 * np.eye(self.factors), "lambda0": np.zeros(self.factors - 1), "season": np.zeros(12)}
        start |= {"mu": np.zeros(()), "mu_q": np.zeros(()), "sigma_e": np.array(0.03)}
        return [start | {"kappa": slowest * 4.0 ** np.arange(self.factors - 1)} for slowest in (0.4, 2.0)]

    def _estimate(self, sample: Sample) -> Estimate:
        return maximum_likelihood(self, sample)

    def _template(self, window: Window, given: Mapping[str, Any]) -> Sample:
        market = find_market("CL")
        dates = curves.trading_days(market, window, pd.DateOffset(years=3))
        if self.weekly:
            dates = dates[~dates.to_period("W").duplicated(keep="last")]
        return curves.assemble(
            curves.blank_quotes(market, dates, self.contracts or 12, _TYPICAL_PRICE), "a simulation", []
        )

    def _plausible(self, observed: np.ndarray) -> bool:
        return within_reach(observed, _TYPICAL_PRICE)

    def _as_data(self, sample: Sample, source: str, truth: Values) -> Futures:
        return curves.as_futures(sample, source, truth)
