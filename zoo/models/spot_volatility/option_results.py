"""A fit's options on futures, priced on the sample's last date."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from zoo.analysis.processes import process_site
from zoo.data.markets import DAY
from zoo.derivatives.american import at_constant_volatility
from zoo.derivatives.black import implied_volatility, is_put
from zoo.errors import InputError
from zoo.models.spot_volatility import by_draw, premia_of_smile, quote_checks
from zoo.models.spot_volatility.settings import SpotSettings
from zoo.results.fit import Fit
from zoo.spec.by_draw import map_draws
from zoo.spec.tracing import Values
from zoo.spec.yields import last_yield, tenors_of

if TYPE_CHECKING:
    from zoo.plotting import Chart

_YEAR = 365.25
_ROUNDS = 3
"""Of taking early exercise out of a quote, whose worth depends on the volatility that is left."""


class OptionPricing(Fit):
    """The part of a spot model's fit that prices options, and reads risk premia from their quotes."""

    model: SpotSettings[Any]

    def short_rate(self) -> xr.DataArray:
        """The annual interest rate by (chain, draw, date): the one that the shortest yield gives, or the constant."""
        if (yields := self.model._panel.arrays(self.sample).yields) is None:
            rates = np.broadcast_to(self.model.rate, self._parameters["convenience_yield"].shape)
        else:
            rates = map_draws(by_draw.short_rate, self.model, self._require_formulas(), yields)
        return self._labelled(rates, "short_rate", "per year", date=self.sample.dates)

    def options(
        self,
        strikes: float | Sequence[float],
        *,
        futures_price: float,
        days: float,
        futures_days: float | None = None,
        kind: Literal["call", "put"] = "call",
        eta_v: float = 0.0,
        premia: xr.Dataset | None = None,
        american: bool = False,
        draws: int = 400,
    ) -> xr.Dataset:
        """Options' `price`, `implied_volatility`, `delta`, `gamma`, `vega` and `theta`, by draw and strike.

        Args:
            strikes: in the units of the price.
            futures_price: of the underlying contract, on the sample's last date.
            days: calendar days to the option's expiry.
            futures_days: those to the contract's; by default to that of the contract that such an option delivers.
            kind: "call" or "put".
            eta_v: the variance risk premium, which adds to the risk-neutral speed of the variance.
            premia: from this fit's `option_premia`, whose draws then take the place of `eta_v` and `draws`.
            american: add the worth of early exercise at Black's volatility to the `price`. The rest stay European.
            draws: so many are taken evenly from the posterior.

        Returns:
            Each by (chain, draw, strike). Vega is per unit of the present volatility √V, and theta is per year.
        """
        put = is_put(kind)
        strike = np.atleast_1d(np.asarray(strikes, float))
        contract, discount = self._contract(strike, futures_price, days, futures_days)
        if premia is None:
            values, labels = self._fewer_draws(draws)._pricing_draws()
            values["eta_v"] = np.full(values["mu"].shape, float(eta_v))
        else:
            values, labels = self._under(premia)
        unit = map_draws(by_draw.calls, self.model, values, contract, chunk=20)
        price = discount * np.maximum(futures_price * unit["call"] + put * (strike - futures_price), 0)
        log_strikes, years, _ = contract
        volatility = implied_volatility(unit["call"], log_strikes, years)
        rate = self._interest_rate(years)
        early = at_constant_volatility(log_strikes, volatility, years, rate, put) if american else 0.0
        found = {
            "price": price + futures_price * early,
            "implied_volatility": volatility,
            "delta": discount * (unit["call"] - unit["first"] - put),
            "gamma": discount * (unit["second"] - unit["first"]) / futures_price,
            "vega": discount * futures_price * unit["vega"],
            "theta": discount * futures_price * unit["theta"] + rate * price,
        }
        return xr.Dataset(
            {name: (("chain", "draw", "strike"), value) for name, value in found.items()}, labels | {"strike": strike}
        )

    def option_premia(
        self,
        quotes: pd.DataFrame,
        *,
        futures_price: float,
        days: float,
        futures_days: float | None = None,
        american: bool = True,
        draws: int = 400,
        seed: int = 0,
    ) -> xr.Dataset:
        """The variance risk premium and any risk-neutral jumps, given option quotes of the sample's last date.

        The variance reverts at `variance_speed` + `eta_v` under the risk-neutral measure. The quotes do not feed back
        into the other parameters, so a smile that the model cannot fit cannot distort them. `options(premia=)` prices
        other strikes with the result.

        Args:
            quotes: from `zoo.read_options`, for one expiry. Only those out of the money count.
            futures_price: of the underlying contract.
            days: calendar days to the options' expiry.
            futures_days: those to the contract's; by default to that of the contract that such an option delivers.
            american: the quotes allow early exercise, as most on futures do. That matters at a positive rate.
            draws: so many are taken evenly from the posterior.
            seed: of the draws of the premia.

        Returns:
            By (chain, draw): `eta_v` and, in a model with jumps, `jump_rate_q`, `jump_mean_q`, `jump_sd_q` and `eta_j`,
            the historical mean jump less the risk-neutral one. The European smiles are `model` by (chain, draw,
            strike), and `market` by strike.
        """
        if "xi" not in self._parameters:
            raise InputError(f"{self.model!r} has no variance process, and so no premium that options could reveal.")
        _require_positive(futures_price)
        chosen = quote_checks.out_of_the_money(quotes, futures_price)
        strike = chosen["strike"].to_numpy()
        contract, discount = self._contract(strike, futures_price, days, futures_days)
        quote_checks.require_no_arbitrage(quotes, futures_price, discount)
        market = self._market_smile(chosen["price"].to_numpy() / futures_price, contract, discount, american)
        fewer = self._fewer_draws(draws)
        values, labels = fewer._pricing_draws()
        found = map_draws(premia_of_smile.draw, self.model, (fewer._keys(seed), values), (contract, market), chunk=20)
        premia = xr.Dataset({name: (("chain", "draw"), value) for name, value in found.items()}, labels)
        smile = self.options(
            strike.tolist(), futures_price=futures_price, days=days, futures_days=futures_days, premia=premia
        )
        if "jump_mean_q" in premia:
            premia["eta_j"] = fewer.posterior["jump_mean"].drop_attrs() - premia["jump_mean_q"]
        smiles = {"model": smile["implied_volatility"], "market": ("strike", market)}
        return premia.assign(smiles).assign_attrs(futures_price=futures_price, days=days)

    def plot_smile(self, result: xr.Dataset) -> "Chart":
        """The model's smile beside the market's.

        Args:
            result: what `option_premia` returned.
        """
        from zoo.models.spot_volatility.smile_figure import smile

        return self._flagged(smile(result))

    def _contract(
        self, strike: np.ndarray, futures_price: float, days: float, futures_days: float | None
    ) -> tuple[Any, float]:
        """The checked terms as a `by_draw.Contract`, and the discount factor to the option's expiry."""
        _require_positive(futures_price, days, *strike)
        futures_days = self._days_of_underlying(days) if futures_days is None else futures_days
        _require_positive(futures_days)
        if futures_days < days:
            raise InputError(f"The futures contract expires in {futures_days} days, before the option's {days}.")
        discount = float(np.exp(-self._interest_rate(days / _YEAR) * days / _YEAR))
        return (np.log(strike / futures_price), days / _YEAR, futures_days / _YEAR), discount

    def _days_of_underlying(self, days: float) -> float:
        """To the expiry of the contract whose listed options end in `days`, or else of the nearest that trades then."""
        market = self._table.markets[0]
        today = self.sample.dates.to_numpy("datetime64[D]")[-1]
        deliveries, expiries = market.listing(today, today + math.ceil(days) * DAY, 1)
        futures_days = (expiries - today) / DAY
        is_listed = (market.option_expiries(deliveries) - today) / DAY == round(days)
        for candidates in (futures_days[is_listed], futures_days):
            if (candidates >= days).any():
                return float(candidates[candidates >= days][0])
        raise InputError(f"The expiries of {market.code} are not known so far ahead. Give futures_days=.")

    def _interest_rate(self, years: float) -> float:
        return last_yield(self.sample, years) if tenors_of(self.sample) else self.model.rate

    def _market_smile(self, prices: np.ndarray, contract: Any, discount: float, american: bool) -> np.ndarray:
        """European implied volatilities, from `prices` out of the money as shares of the futures price."""
        log_strikes, years, _ = contract
        to_calls = np.maximum(-np.expm1(log_strikes), 0)
        volatility = implied_volatility(prices / discount + to_calls, log_strikes, years)
        for _ in range(_ROUNDS if american else 0):
            early = at_constant_volatility(log_strikes, volatility, years, self._interest_rate(years), log_strikes < 0)
            volatility = implied_volatility((prices - early) / discount + to_calls, log_strikes, years)
        return volatility

    def _pricing_draws(self) -> tuple[Values, dict[str, Any]]:
        """The draws with the last date's short rate, and their labels."""
        stated = process_site(self.model._original(), self.sample).stated
        values = self._require_formulas() | {"last_rate": self.short_rate().values[..., -1], **stated}
        return values, {dim: self.posterior[dim].values for dim in ("chain", "draw")}

    def _under(self, premia: xr.Dataset) -> tuple[Values, dict[str, Any]]:
        """The draws that these premia belong to, with their risk-neutral values."""
        names = premia_of_smile.names(self._parameters)
        is_result = isinstance(premia, xr.Dataset) and set(premia_of_smile.NAMES) & set(premia) == set(names)
        if not is_result or not all(premia[dim].isin(self.posterior[dim]).all() for dim in ("chain", "draw")):
            raise InputError("premia must be what this fit's option_premia returned.")
        labels = {dim: premia[dim].values for dim in ("chain", "draw")}
        own = type(self)(self.model, self.sample, {"posterior": self.posterior.sel(labels)}, self._run)
        values, _ = own._pricing_draws()
        return values | {name.removesuffix("_q"): premia[name].values for name in names}, labels


def _require_positive(*terms: object) -> None:
    if not all(isinstance(number, Real) and 0 < float(number) < np.inf for number in terms):
        raise InputError("Strikes, futures_price, days and futures_days must be positive numbers.")
