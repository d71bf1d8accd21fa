"""Volatilities and forecasts of a fit."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Float

from inference.keys import wrap_key
from zoo.data.futures import Futures
from zoo.data.window import Window
from zoo.errors import unknown
from zoo.models.curve_risk import data
from zoo.models.curve_risk.distribution import CurveReturns
from zoo.models.curve_risk.positions import DailyForecast, one_day
from zoo.models.curve_risk.schedule import Returns, Schedule
from zoo.models.curve_risk.settings import RiskSettings
from zoo.results.wording import Finding, KeyFigure, chance
from zoo.risk.curve_fit import CurveFit
from zoo.risk.holdings import Holdings
from zoo.risk.later import joined
from zoo.risk.predictive import Predictive
from zoo.risk.table import CurveTable
from zoo.spec.by_draw import keys, map_draws
from zoo.spec.curves import TRADING_YEAR
from zoo.spec.sample import Sample, Selection
from zoo.spec.tracing import Values

_DRAWS_TO_SCORE = 48


def later_returns(
    model: RiskSettings[Any], draw: tuple[jax.Array, Values], inputs: tuple[Returns, Returns]
) -> Float[jax.Array, "repeat step column"]:
    """For each of the draw's keys, returns on the second schedule after those of the first."""
    own_keys, values = draw
    past, later = inputs
    state = model._distribution("log_return", CurveReturns, values, past).filtered(past.log_returns).last
    onward = model._distribution("log_return", CurveReturns, values, later)
    return jax.vmap(lambda key: onward.draw_from(wrap_key(key), state))(own_keys)


def _volatility(model: RiskSettings[Any], values: Values, returns: Returns) -> jax.Array:
    dates, columns = returns.log_returns.shape
    each_contract = jnp.broadcast_to(np.eye(columns), (dates, columns, columns))
    return jnp.hypot(*one_day(model, values, (returns, each_contract)).exposure)


class CurveRiskFit(CurveFit):
    """A posterior of `CurveRisk`. A step is a trading day."""

    model: RiskSettings[Any]
    _figures = f"{__package__}.figures"
    _stores_log_likelihood = False

    def volatility(self, *, draws: int = 200) -> xr.DataArray:
        """The sd of each contract's return on each date, as it was expected at the previous close.

        Args:
            draws: about so many are taken evenly from the posterior.

        Returns:
            Annual fractions by (chain, draw, date, series), with NaN where there is no return.
        """
        fewer = self._fewer_draws(draws)
        daily = map_draws(_volatility, self.model, fewer._values(), self.model.arrays(self.sample), chunk=25)
        observed = self.sample.observed
        labels = {"date": observed["date"], "series": observed["series"]}
        annual = np.where(np.isnan(observed.values), np.nan, daily * np.sqrt(TRADING_YEAR))
        return fewer._labelled(annual, "volatility", "per √year", **labels)

    def _forecast(self, steps: int, seed: int) -> xr.DataArray:
        return self._paths(steps, seed, 1).isel(repeat=0, drop=True)

    def _paths(self, steps: int, seed: int, repeats: int) -> xr.DataArray:
        ahead = data.ahead_of(self._table, steps)
        # With the sample's last step, which says whose state each contract takes on.
        overlap = self.model.arrays(data.assemble(data.followed_by(self._table.last(2), ahead.last(steps)), "", []))
        later = Returns(overlap.log_returns[1:], Schedule._make(part[1:] for part in overlap.schedule), overlap.layout)
        draws = keys(seed, (*self.posterior["skew"].shape, repeats)), self._values()
        returns = map_draws(later_returns, self.model, draws, (self.model.arrays(self.sample), later), chunk=50)
        prices = np.exp(data.log_prices_of(ahead, returns))
        names = self.sample.observed["series"].values
        is_one = len(self._table.by_code) == 1
        dim = "nearby" if is_one else "series"
        labels = np.arange(1, len(names) + 1) if is_one else names
        paths = self._labelled(
            prices, "price", "price", repeat=np.arange(repeats), date=ahead.dates[1:], **{dim: labels}
        )
        paths = paths.assign_coords(delivery=(("date", dim), np.datetime_as_string(ahead.delivery[1:])))
        return paths if is_one else paths.assign_coords(market=(dim, self.sample.constants["market"].values))

    def _table_of(self, sample: Sample) -> CurveTable:
        return data.table_of(sample)

    def _continued(self, later: Futures, inputs: dict[str, Any]) -> Sample:
        for name in inputs:
            raise unknown("input", name, [])
        selection = Selection(Window(), drop_nonpositive=True)
        table, notes = data.table_from(joined(self._table, later), selection, data.widths_of(self._table))
        return data.assemble(table, later.source, notes)

    def _one_step(self, sample: Sample, holdings: Holdings, seed: int) -> Predictive:
        values = self._fewer_draws(_DRAWS_TO_SCORE)._values()
        inputs = self.model.arrays(sample), holdings.before
        return DailyForecast(map_draws(one_day, self.model, values, inputs, chunk=12))

    def _returns(self, observed: np.ndarray) -> np.ndarray:
        return observed

    def _remedies(self) -> dict[str, str]:
        return dict.fromkeys(super()._remedies(), "backtest_risk shows whether that matters for your positions.")

    def _findings(self) -> list[Finding]:
        draws = self.posterior
        last = f"{self.sample.dates[-1]:%Y-%m-%d}"
        volatility = 100 * self.volatility().isel(date=-1).dropna("series")
        figures = []
        sentences = []
        for code in self._table.by_code:
            names = [name for name in volatility["series"].values if name.rpartition(" ")[0] == code]
            figures += [
                KeyFigure(f"Annual volatility of {name} on {last}", volatility.sel(series=name), ".0f", "%")
                for name in (names[0], names[-1])
            ]
            season = draws["season"].sel(market=code)
            month = str(season.mean(("chain", "draw")).idxmax("month").item())
            liveliest = f"Volatility of the liveliest {code} spread, from {month}, over the usual"
            figures.append(KeyFigure(liveliest, np.exp(season.sel(month=month)), ".1f"))
            sentences.append(
                f"The probability that a fall in {code} raises volatility more than a rise does is "
                f"{chance(draws['leverage'].sel(market=code) > 0)}."
            )
        return [
            *figures,
            KeyFigure("Degrees of freedom of the far contract's shocks", 2 + draws["far_excess_df"], ".1f"),
            *sentences,
            f"The probability that the far contract's shocks are skewed downward is {chance(draws['skew'] < 0)}.",
        ]

    def _captions(self) -> dict[str, str]:
        return {
            "volatility": "The expected volatility of a near and of the far contract, day by day.",
            "season": "How the volatility of a calendar spread depends on its nearer delivery month.",
        }
