"""Options from today's curve. Under the risk-neutral measure each futures price is a log-normal martingale."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from zoo.data.window import DateLike, period
from zoo.derivatives import american as tree
from zoo.derivatives.baskets import average_calls, spread_calls
from zoo.derivatives.black import black_call, is_put
from zoo.errors import InputError, require_rate
from zoo.gaussian.shocks import shocks_until
from zoo.results.fit import Fit
from zoo.risk.book import Contract, contract_named, why_unquoted
from zoo.spec.curve_table import NO_COLUMN, contract_code
from zoo.spec.curves import YEAR
from zoo.spec.yields import last_yield, tenors_of

Strikes = float | Sequence[float]
Kind = Literal["call", "put"]


class _Quote(NamedTuple):
    contract: Contract
    price: float
    last_day: np.datetime64


class GaussianOptions(Fit):
    """Options on a Gaussian curve. Prices start from the sample's last quotes, so draws differ in volatility alone."""

    def options(
        self,
        strikes: Strikes,
        *,
        contract: int | str = 1,
        expiry: DateLike | None = None,
        kind: Kind = "call",
        american: bool = False,
        rate: float | None = None,
        draws: int = 400,
    ) -> xr.Dataset:
        """Options on one futures contract.

        Args:
            strikes: in the units of the price.
            contract: a nearby number on the sample's last date, a code such as "CLZ12", or a delivery month.
            expiry: the options' last day; by default that of the exchange's standard options on the contract.
            kind: "call" or "put".
            american: they may be exercised early, which is worth something only at a positive rate.
            rate: the annual rate of discount, as a fraction. By default it is the fit's last yield, or else 0.
            draws: so many are taken evenly from the posterior.

        Returns:
            `price`, and Black's `implied_volatility` of the European option, by (chain, draw, strike). `attrs` holds
            the `underlying` price and the `expiry`.
        """
        put = is_put(kind)
        strike = _numbers(strikes, positive=True)
        quote = self._quote(contract_named(contract, self._table.last(1), "contract"))
        last_day = self._expiry(expiry, [quote])
        log_discount = self._log_discount(rate, last_day)
        fewer = self._fewer_draws(draws)
        days, shocks = fewer._shocks([quote], np.array([last_day]))
        variances = np.cumsum((shocks[..., 0, :, :] ** 2).sum(-1), axis=-1)
        sd = np.sqrt(variances[..., -1:])
        log_strikes = np.log(strike / quote.price)
        unit = np.exp(log_discount) * (black_call(log_strikes, sd, np) + put * np.expm1(log_strikes))
        if american and log_discount < 0:
            # The tree's steps have equal variance, so they differ in length, and in their discount.
            levels = np.linspace(0, 1, tree.STEPS + 1)
            shares = np.r_[0, (days - self._today) / (last_day - self._today)]
            times = np.apply_along_axis(lambda row: np.interp(levels, np.r_[0, row / row[-1]], shares), -1, variances)
            unit += tree.early_exercise_premium(log_strikes, sd, np.exp(log_discount * np.diff(times)), put)
        volatility = np.broadcast_to(sd / np.sqrt((last_day - self._today) / YEAR), unit.shape)
        implied = fewer._labelled(volatility, "", "per √year", strike=strike)
        return fewer._priced(quote.price * unit, strike, quote.price, last_day).assign(implied_volatility=implied)

    def average_price_options(
        self,
        strikes: Strikes,
        *,
        start: DateLike,
        end: DateLike | None = None,
        contract: int | str = 1,
        kind: Kind = "call",
        rate: float | None = None,
        draws: int = 400,
    ) -> xr.Dataset:
        """European options on the mean of a period's daily settlements, paid on its last day.

        Args:
            strikes: in the units of the price.
            start: the period's first year, month or day. It must come after the sample.
            end: its last, inclusive; by default `start`, so that "2020-06" is that month's average.
            contract: a nearby number, which rolls, or one contract.
            kind: "call" or "put".
            rate: as for `options`.
            draws: so many are taken evenly from the posterior.

        Returns:
            `price` by (chain, draw, strike). It is a close lower bound, not the exact price.
        """
        put = is_put(kind)
        strike = _numbers(strikes, positive=True)
        last = self._table.last(1)
        named = contract_named(contract, last, "contract")
        days = pd.date_range(period(start, "start").start_time, period(end or start, "end").end_time)
        days = days[np.is_busday(days.to_numpy("datetime64[D]"), busdaycal=last.markets[0].calendar.trading)]
        if days.empty or days[0] <= last.dates[0]:
            raise InputError(f"The average must be of trading days after the sample's last, {self._today}.")
        deliveries = named.deliveries(last._replace(dates=days), slice(None))
        quotes = [self._quote(Contract(named.market, 0, month)) for month in deliveries]
        fixings = days.to_numpy("datetime64[D]")
        self._expiry(days[-1], quotes[-1:])  # Refuses a contract that expires before the period ends.
        return self._basket(average_calls, strike, quotes, fixings, 1 / len(quotes), put, rate, draws)

    def spread_options(
        self,
        strikes: Strikes,
        *,
        long: int | str,
        short: int | str,
        expiry: DateLike | None = None,
        kind: Kind = "call",
        rate: float | None = None,
        draws: int = 400,
    ) -> xr.Dataset:
        """European options on a calendar spread: the price of one contract less that of another.

        Args:
            strikes: in the units of the price. They may be zero or negative.
            long: a contract, as for `options`.
            short: the one whose price is subtracted.
            expiry: the options' last day; by default that of the exchange's options on such a spread.
            kind: "call" or "put".
            rate: as for `options`.
            draws: so many are taken evenly from the posterior.

        Returns:
            `price` by (chain, draw, strike).
        """
        put = is_put(kind)
        strike = _numbers(strikes, positive=False)
        last = self._table.last(1)
        quotes = [self._quote(contract_named(key, last, name)) for name, key in (("long", long), ("short", short))]
        if quotes[0].last_day == quotes[1].last_day:
            raise InputError(f"long and short are the same contract, {quotes[0].contract}.")
        fixings = np.full(2, self._expiry(expiry, quotes))
        return self._basket(spread_calls, strike, quotes, fixings, np.array([1, -1]), put, rate, draws)

    @property
    def _today(self) -> np.datetime64:
        return self.sample.dates.to_numpy("datetime64[D]")[-1]

    def _quote(self, contract: Contract) -> _Quote:
        last = self._table.last(1)
        delivery = contract.deliveries(last, slice(None))
        (column,) = last.columns(contract.market, delivery)
        if column == NO_COLUMN:
            raise InputError(f"The option needs today's price of {why_unquoted(contract, last, 0)}.")
        return _Quote(contract, float(np.exp(last.log_prices[0, column])), last.markets[0].expiries(delivery)[0])

    def _expiry(self, expiry: DateLike | None, quotes: list[_Quote]) -> np.datetime64:
        """An option's last day, checked. By default it is the exchange's, for one contract or for a spread of two."""
        first = min(quotes, key=lambda quote: quote.last_day)
        day = self._listed_expiry(first, len(quotes) > 1) if expiry is None else _last_day_of(expiry)
        if day > first.last_day:
            raise InputError(f"{first.contract} expires on {first.last_day}, before the option's last day, {day}.")
        if day <= self._today:
            raise InputError(f"The option's last day, {day}, must come after the sample's, {self._today}.")
        return day

    def _listed_expiry(self, quote: _Quote, on_spread: bool) -> np.datetime64:
        last = self._table.last(1)
        (delivery,) = quote.contract.deliveries(last, slice(None))
        (day,) = last.markets[0].option_expiries([delivery], on_spread)
        options = f"options on {'spreads from ' * on_spread}{contract_code(quote.contract.market, delivery)}"
        if np.isnat(day):
            raise InputError(
                f"The fit's market has no rule for the last day of {options}, so give it with expiry=. The futures' "
                f"own is {quote.last_day}, and listed options mostly end earlier."
            )
        if day <= self._today:
            raise InputError(
                f"The listed {options} ended on {day}, and the sample on {self._today}. Choose a later contract, or "
                "give another last day with expiry=."
            )
        return day

    def _log_discount(self, rate: float | None, day: np.datetime64) -> float:
        if rate is not None:
            require_rate(rate)
        years = float((day - self._today) / YEAR)
        if rate is None:
            rate = last_yield(self.sample, years) if tenors_of(self.sample) else 0.0
        return -years * rate

    def _shocks(self, quotes: list[_Quote], fixings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return shocks_until(
            self.model, self.sample, self._values(), np.array([quote.last_day for quote in quotes]), fixings
        )

    def _basket(
        self,
        formula: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray],
        strike: np.ndarray,
        quotes: list[_Quote],
        fixings: np.ndarray,
        weights: np.ndarray | float,
        put: bool,
        rate: float | None,
        draws: int,
    ) -> xr.Dataset:
        """Options on a weighted sum of prices. `formula` gives the undiscounted calls, and parity the puts."""
        discount = np.exp(self._log_discount(rate, fixings[-1]))
        forwards = np.array([quote.price for quote in quotes])
        fewer = self._fewer_draws(draws)
        shocks = fewer._shocks(quotes, fixings)[1]
        by_price = shocks.reshape(*shocks.shape[:3], -1)
        calls = np.array([[formula(strike, forwards, draw @ draw.T) for draw in chain] for chain in by_price])
        underlying = float((weights * forwards).sum())
        return fewer._priced(discount * (calls + put * (strike - underlying)), strike, underlying, fixings[-1])

    def _priced(self, price: np.ndarray, strike: np.ndarray, underlying: float, expiry: np.datetime64) -> xr.Dataset:
        labelled = self._labelled(np.maximum(price, 0), "price", "price", strike=strike)
        return labelled.to_dataset().assign_attrs(underlying=underlying, expiry=str(expiry))


def _last_day_of(expiry: DateLike) -> np.datetime64:
    return np.datetime64(period(expiry, "expiry").end_time.date())


def _numbers(strikes: Strikes, positive: bool) -> np.ndarray:
    values = np.atleast_1d(strikes)
    is_usable = values.dtype.kind in "iuf" and values.ndim == 1 and values.size and np.isfinite(values).all()
    if not is_usable or (positive and values.min() <= 0):
        wanted = "positive numbers" if positive else "numbers"
        raise InputError(f"strikes must be one or more {wanted}, not {strikes!r}.")
    return values.astype(float)
