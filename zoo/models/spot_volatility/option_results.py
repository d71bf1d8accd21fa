"""A fit's options on futures, priced on the sample's last date."""

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from zoo.errors import InputError, unknown
from zoo.models.spot_volatility import by_draw, premium
from zoo.models.spot_volatility.options import implied_volatility
from zoo.models.spot_volatility.settings import SpotSettings
from zoo.risk.curve_fit import CurveFit
from zoo.spec.by_draw import map_draws
from zoo.spec.tracing import Values

if TYPE_CHECKING:
    from zoo.plotting import Chart

_YEAR = 365.25


class OptionPricing(CurveFit):
    model: SpotSettings[Any]

    def options(
        self,
        strikes: float | Sequence[float],
        *,
        futures_price: float,
        days: float,
        futures_days: float | None = None,
        kind: Literal["call", "put"] = "call",
        eta_v: float = 0.0,
        draws: int = 400,
    ) -> xr.Dataset:
        """European options: `price`, `implied_volatility`, `delta`, `gamma`, `vega` and `theta`, by draw and strike.

        Args:
            strikes: in the units of the price.
            futures_price: of the underlying contract, on the sample's last date.
            days: calendar days to the option's expiry.
            futures_days: those to the contract's; by default `days`.
            kind: "call" or "put".
            eta_v: the variance risk premium, which adds to the risk-neutral speed of the variance.
            draws: so many are taken evenly from the posterior.

        Returns:
            Each by (chain, draw, strike). Vega is per unit of the present volatility √V, and theta is per year.
        """
        if kind not in ("call", "put"):
            raise unknown("kind of option", kind, ("call", "put"))
        strike = np.atleast_1d(np.asarray(strikes, float))
        contract, discount = self._contract(strike, futures_price, days, futures_days)
        values, labels = self._thinned(draws)
        values["eta_v"] = np.full(values["mu"].shape, float(eta_v))
        unit = map_draws(by_draw.calls, self.model, values, contract, chunk=20)
        put = kind == "put"
        price = discount * np.maximum(futures_price * unit["call"] + put * (strike - futures_price), 0)
        found = {
            "price": price,
            "implied_volatility": implied_volatility(unit["call"], contract[0], contract[1]),
            "delta": discount * (unit["call"] - unit["first"] - put),
            "gamma": discount * (unit["second"] - unit["first"]) / futures_price,
            "vega": discount * futures_price * unit["vega"],
            "theta": discount * futures_price * unit["theta"] + self.model.rate * price,
        }
        return xr.Dataset(
            {name: (("chain", "draw", "strike"), value) for name, value in found.items()}, labels | {"strike": strike}
        )

    def variance_risk_premium(
        self,
        quotes: pd.DataFrame,
        *,
        futures_price: float,
        days: float,
        futures_days: float | None = None,
        draws: int = 400,
        seed: int = 0,
    ) -> xr.Dataset:
        """`eta_v` given option quotes of the sample's last date, and the `model` smile beside the `market` one.

        The variance reverts at `variance_speed` + `eta_v` under the risk-neutral measure. The quotes inform η_V
        alone: they do not feed back into the other parameters, so a smile that the model cannot fit cannot distort
        them.

        Args:
            quotes: from `zoo.read_options`, for one expiry. Only those out of the money count.
            futures_price: of the underlying contract.
            days: calendar days to the options' expiry.
            futures_days: those to the contract's; by default `days`.
            draws: so many are taken evenly from the posterior.
            seed: of the draws of η_V.

        Returns:
            `eta_v` by (chain, draw), `model` by (chain, draw, strike), and `market` by strike.
        """
        if "xi" not in self.posterior:
            raise InputError(f"{type(self.model).__name__} has no variance process, and so no variance risk premium.")
        chosen = premium.out_of_the_money(quotes, futures_price)
        strike = chosen["strike"].to_numpy()
        contract, discount = self._contract(strike, futures_price, days, futures_days)
        as_calls = chosen["price"].to_numpy() / discount + np.maximum(futures_price - strike, 0)
        market = implied_volatility(as_calls / futures_price, *contract[:2])
        values, labels = self._thinned(draws)
        calls = map_draws(by_draw.calls_by_premium, self.model, values, (premium.GRID, contract), chunk=20)
        eta, smile = premium.draw_premium(
            implied_volatility(calls, *contract[:2]).reshape(-1, *calls.shape[2:]), market, seed
        )
        variables = {
            "eta_v": (("chain", "draw"), eta.reshape(calls.shape[:2])),
            "model": (("chain", "draw", "strike"), smile.reshape(*calls.shape[:2], -1)),
            "market": ("strike", market),
        }
        return xr.Dataset(variables, labels | {"strike": strike}, {"futures_price": futures_price, "days": days})

    def plot_smile(self, result: xr.Dataset) -> "Chart":
        """The model's smile beside the market's.

        Args:
            result: what `variance_risk_premium` returned.
        """
        from zoo.models.spot_volatility.smile_figure import smile

        return self._flagged(smile(result))

    def _contract(
        self, strike: np.ndarray, futures_price: float, days: float, futures_days: float | None
    ) -> tuple[Any, float]:
        futures_days = days if futures_days is None else futures_days
        if not all(
            isinstance(number, Real) and 0 < float(number) < np.inf
            for number in (futures_price, days, futures_days, *strike)
        ):
            raise InputError("Strikes, futures_price, days and futures_days must be positive numbers.")
        if futures_days < days:
            raise InputError(f"The futures contract expires in {futures_days} days, before the option's {days}.")
        discount = float(np.exp(-self.model.rate * days / _YEAR))
        return (np.log(strike / futures_price), days / _YEAR, futures_days / _YEAR), discount

    def _thinned(self, draws: int) -> tuple[Values, dict[str, Any]]:
        """About `draws` evenly spaced draws, and their labels."""
        fewer = self._fewer_draws(draws)
        return fewer._values(), {dim: fewer.posterior[dim].values for dim in ("chain", "draw")}
