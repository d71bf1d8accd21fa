"""A ragged panel of contracts at their true maturities."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float, Int

from inference.arrays import Array, PyTree
from inference.padding import padded
from zoo.data.futures import Futures, delivery_months, periods, quotes_frame
from zoo.data.markets import Market, month_of_year
from zoo.data.markets.months import NO_MONTH
from zoo.data.unit_checks import require_contracts_in_one_unit
from zoo.errors import InputError, counted
from zoo.spec.curve_table import NO_COLUMN, CurveTable, table_of
from zoo.spec.kept_markets import kept_market
from zoo.spec.sample import Sample, Selection

YEAR = np.timedelta64(31_557_600, "s")
TRADING_YEAR = 252
_LEAST_DATES = 20


class Curve(NamedTuple):
    """A futures curve as its program gets it. A row is a date, and a column one of that date's quotes, nearest first.

    Attributes:
        log_prices: NaN where there is no quote.
        maturity: years to each contract's expiry.
        month: of each contract's delivery, with January as 0.
        elapsed: years since the previous date.
        reference: the first log price, to start a state from.
        earlier: the column that each quote's contract had on the previous date, or −1.
        tenors: for a stochastic rate, the years of the yields that stand before the futures in `log_prices`.
        is_ahead: whether each date is one to simulate.
        distinct: for `by_maturity`, the different maturities and each quote's place among them, or None.
    """

    log_prices: Float[Array, "date column"]
    maturity: Float[Array, "date contract"]
    month: Int[Array, "date contract"]
    elapsed: Float[Array, " date"]
    reference: Float[Array, ""]
    earlier: Any = None
    tenors: Any = None
    is_ahead: Any = None
    distinct: Any = None

    def by_maturity(self, function: Callable[[Array], PyTree]) -> PyTree:
        """`function(self.maturity)`, computed once for each distinct maturity.

        Args:
            function: from years to arrays with the same leading axes, each entry from its own maturity alone.
        """
        if self.distinct is None:
            return function(self.maturity)
        years, places = self.distinct
        # A program that has replaced the maturities gets NaN, rather than the results for the old ones.
        years = jnp.where((jnp.asarray(years)[places] == self.maturity).all(), years, jnp.nan)
        return jax.tree.map(lambda table: table.at[places].get(mode="promise_in_bounds"), function(years))

    @property
    def log_returns(self) -> Float[jax.Array, "date-1 column"]:
        """Each contract's own log return, from the second date on, so that a roll is no move.

        A contract that joins the curve has NaN. In a simulation it starts from the furthest price of the day before.
        """
        before = jnp.asarray(self.log_prices[:-1])
        is_new = self.earlier[1:] == NO_COLUMN
        furthest = (~jnp.isnan(before)).sum(axis=1, keepdims=True) - 1
        returns = self.log_prices[1:] - jnp.take_along_axis(before, jnp.where(is_new, furthest, self.earlier[1:]), 1)
        return jnp.where(is_new & ~self.is_ahead[1:, None], jnp.nan, returns)


def usable_quotes(
    futures: Futures, selection: Selection, contracts: int | None, weekly: bool = False
) -> tuple[pd.DataFrame, list[str]]:
    """The unexpired, positive quotes of one market in the window, and notes on those left out."""
    futures = futures._within(selection.window)
    quotes = futures._positioned()
    source = futures.source
    notes = list(futures.notes)

    def keep(rows: pd.Series, why: str) -> pd.DataFrame:
        if not rows.all():
            notes.append(f"Left out {counted((~rows).sum(), 'quote')} {why}.")
        return quotes[rows]

    if late := len(futures) - len(quotes):
        notes.append(f"Left out {counted(late, 'quote')} after expiry.")
    quotes = keep(quotes["expiry"].notna(), "of contracts whose expiry is not known")
    if contracts:
        quotes = keep(quotes["nearby"] <= contracts, f"beyond the nearest {contracts} contracts")
    if weekly:
        last = quotes["date"].groupby(quotes["date"].dt.to_period("W")).transform("max")
        quotes = keep(quotes["date"] == last, "before each week's last date")
    prices = quotes["price"].to_numpy(copy=True)
    label = "{0.market} {0.delivery} on {0.date:%Y-%m-%d}".format
    notes += selection.nonpositive(prices, lambda row: label(quotes.iloc[row]), source)
    quotes = quotes[~np.isnan(prices)]
    require_contracts_in_one_unit(quotes, source)
    if quotes.groupby("delivery")["price"].nunique().max() == 1 and quotes["date"].nunique() > 1:
        raise InputError(f"{source}: the prices are constant.")
    return quotes, notes


def require_dates(count: int, source: str) -> None:
    if count < _LEAST_DATES:
        raise InputError(
            f"{source}: the sample is too short. It has {counted(count, 'date')}, and the model needs {_LEAST_DATES}."
        )


def assemble(quotes: pd.DataFrame, source: str, notes: list[str]) -> Sample:
    """A long table of quotes as a sample of log prices.

    Column j holds each date's jth quote, which is the jth nearby unless a nearer contract is missing.
    """
    row, dates = pd.factorize(quotes["date"])
    column = quotes.groupby("date").cumcount().to_numpy()
    labels = {"date": dates.as_unit("ns"), "nearby": np.arange(1, column.max() + 2)}

    def spread(values: np.ndarray, blank: object) -> xr.DataArray:
        table = np.full((len(dates), column.max() + 1), blank, values.dtype)
        table[row, column] = values
        return xr.DataArray(table, labels)

    log_prices = np.log(quotes["price"].to_numpy())
    constants = xr.Dataset(
        {
            "delivery": spread(delivery_months(quotes).astype("datetime64[ns]"), "NaT"),
            "expiry": spread(quotes["expiry"].to_numpy("datetime64[ns]"), "NaT"),
            "reference": log_prices[0],
        },
        attrs={"market": quotes["market"].iloc[0]},
    )
    return Sample(spread(log_prices, np.nan).rename("log_price"), constants, source, tuple(notes))


def nearest_quotes(market: Market, dates: pd.DatetimeIndex, contracts: int, prices: Array | float) -> pd.DataFrame:
    """The nearest contracts on each date, as a long table with these prices."""
    days = dates.to_numpy("datetime64[D]").repeat(contracts)
    delivery = market.nearby(days, np.tile(np.arange(1, contracts + 1), len(dates)))
    return quotes_frame(
        date=days, market=market.code, delivery=periods(delivery), expiry=market.expiries(delivery), price=prices
    )


def with_contracts_ahead(
    sample: Sample, dates: pd.DatetimeIndex, numbers: Sequence[int], from_the_first_quoted: bool = False
) -> Sample:
    """Add later dates to a sample, with the contracts that its columns will then hold.

    Args:
        sample: with the constants `delivery` and `expiry`.
        dates: the later ones.
        numbers: each column's nearby number, or 0 for a spot price.
        from_the_first_quoted: count from the last date's first quote, since a file may drop a contract early.
    """
    market = market_of(sample)
    days = dates.to_numpy("datetime64[D]")[:, None]
    positions = np.broadcast_to(numbers, (len(days), len(numbers)))
    if from_the_first_quoted:
        first = sample.constants["delivery"].values[-1, 0]
        listed, expiries = market.listing(days[0, 0], first, 0)
        positions = positions + ((expiries >= days) & (listed < first)).sum(axis=1, keepdims=True)
    delivery = market.nearby(days.repeat(len(numbers)), positions.ravel())
    delivery = np.where(positions.ravel() > 0, delivery, NO_MONTH)
    expiry = market.expiries(delivery).reshape(positions.shape)
    return sample.followed_by(dates, delivery=delivery.reshape(positions.shape), expiry=expiry)


def with_quoted_contracts_ahead(sample: Sample, dates: pd.DatetimeIndex) -> Sample:
    """Add later dates that hold the last date's own contracts until they expire, with later listed ones behind them."""
    market = market_of(sample)
    days = dates.to_numpy("datetime64[D]")
    quoted = sample.constants["delivery"].values[-1].astype("datetime64[M]")
    furthest = np.nanmax(quoted)
    listed, _ = market.listing(days[0], max(days[-1], furthest), len(quoted))
    deliveries = np.r_[quoted[~np.isnat(quoted)], listed[listed > furthest]]
    expiries = market.expiries(deliveries)
    held = np.searchsorted(expiries, days)[:, None] + np.arange(len(quoted))
    return sample.followed_by(dates, delivery=deliveries[held], expiry=expiries[held])


def contracts_of(sample: Sample, log_prices: np.ndarray) -> CurveTable:
    """The table of a sample with the constants `delivery` and `expiry`. Its contracts are the last of `log_prices`."""
    delivery = sample.constants["delivery"].values
    return table_of(market_of(sample), sample.dates, delivery, log_prices[:, -delivery.shape[1] :])


def earlier_columns(sample: Sample) -> np.ndarray:
    """`Curve.earlier`: the column that each contract had on the date before, or `NO_COLUMN`."""
    found = contracts_of(sample, sample.observed.values).earlier_columns()
    return np.pad(found, ((1, 0), (0, 0)), constant_values=NO_COLUMN)


def market_of(sample: Sample) -> Market:
    """The sample's market, with the expiries that the sample records."""
    known = (sample.constants[name].values.ravel() for name in ("delivery", "expiry"))
    return kept_market(sample, sample.constants.attrs["market"]).with_table(*known).extended()


def arrays(sample: Sample) -> Curve:
    dates = sample.dates.values
    constants = sample.constants
    maturity = np.nan_to_num((constants["expiry"].values - dates[:, None]) / YEAR)
    # The first entry is not used, but must give a valid covariance.
    elapsed = np.r_[1 / TRADING_YEAR, np.diff(dates) / YEAR]
    return Curve(
        sample.observed.values,
        maturity,
        month_of_year(constants["delivery"].values) - 1,
        elapsed,
        constants["reference"].values,
    )


def with_padding(panel: Curve) -> Curve:
    """With further dates that have no quotes, so that windows of similar length share compiled code."""
    repeated = {name: padded(getattr(panel, name)) for name in ("maturity", "month", "elapsed")}
    if panel.earlier is not None:
        repeated["earlier"] = padded(panel.earlier, -1)
    return with_distinct_maturities(panel._replace(log_prices=padded(panel.log_prices, np.nan), **repeated))


def with_distinct_maturities(panel: Curve) -> Curve:
    years, places = np.unique(panel.maturity, return_inverse=True)
    return panel._replace(distinct=(padded(years), places.reshape(panel.maturity.shape).astype(np.uint32)))


def curve_sample(futures: Futures, selection: Selection, contracts: int | None, weekly: bool, factors: int) -> Sample:
    """One market's nearest quotes, of which some date must have more than the model's `factors`."""
    quotes, notes = usable_quotes(futures, selection, contracts, weekly)
    counts = quotes.groupby("date").size()
    require_dates(len(counts), futures.source)
    if counts.max() <= factors:
        raise InputError(
            f"{futures.source}: {counted(factors, 'factor')} would fit the {counted(counts.max(), 'contract')} "
            "a day exactly. Use more contracts or fewer factors."
        )
    return assemble(quotes, futures.source, notes)
