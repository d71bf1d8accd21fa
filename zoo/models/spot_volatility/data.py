"""Spot and futures on common dates. `nearby` 0 is the spot or, if it has an expiry, the front contract."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float, Int

from inference.arrays import Array, Scalar
from inference.padding import padded
from zoo.data.futures import Futures
from zoo.data.series import Series, long_form
from zoo.data.unit_checks import other_units
from zoo.errors import InputError, counted, some
from zoo.models.spot_volatility.short_rate import Yields
from zoo.spec import curves
from zoo.spec.sample import Sample, Selection, days
from zoo.spec.yields import curve_of, tenors_of, with_yields, yields_of

PATHS = ("convenience_yield", "variance")
_LARGEST_BASIS = 20.0
"""As a factor. Spot gas has been at over seven times its futures."""
_TYPICAL_BASIS = 5.0
_DATES_FOR_TYPICAL = 20
_FRONT = "No spot prices were given, so the front contract stands in, at its own maturity and without pricing error."
_FRONT_AS_SPOT = (
    "No spot prices were given, so the front contract stands in for the spot; its rolls count as price moves."
)


class Front(NamedTuple):
    """The contract that stands in for the spot. It is priced at its own maturity, without error."""

    maturity: Float[Array, " date"]
    """In years."""
    held: Int[Array, " date-1"]
    """The column, on each date, of the next date's front contract; 0 also where it has no quote."""


class SpotPanel(NamedTuple):
    """The programs' data."""

    log_prices: Float[Array, "date 1+contract"]
    """The spot or the front contract first."""
    maturity: Float[Array, "date contract"]
    time_of_year: Float[Array, "date 1+contract"]
    """Of each price's delivery: the date for the spot, and else the expiry."""
    step: Float[Array, " date-1"]
    """Years from each date to the next, counted in trading days."""
    live: Scalar = 1.0
    """By date: zero in padding, which the filters skip."""
    front: Front | None = None
    """None where the first column is the spot."""
    yields: Yields | None = None
    """For a stochastic rate."""
    reference: Scalar | None = None
    """For a spot that reverts: the log price at which its expected return is μ."""

    @property
    def quotes(self) -> Float[Array, "date series"]:
        """Any yields, then the log prices."""
        return self.log_prices if self.yields is None else jnp.hstack([self.yields.quotes, self.log_prices])

    def quoting(self, quotes: Float[Array, "date series"]) -> "SpotPanel":
        """The panel with other `quotes`."""
        bonds, log_prices = jnp.split(quotes, [quotes.shape[1] - self.log_prices.shape[1]], axis=1)
        return self._replace(log_prices=log_prices, yields=self.yields and self.yields._replace(quotes=bonds))

    def leading_to(self, dates: Int[Array, " step"]) -> "SpotPanel":
        """The panel on some consecutive dates, and on the one before them."""
        rows = jnp.append(dates[0] - 1, dates)
        panel = jax.tree.map(jnp.asarray, self)
        return self._replace(
            **{name: getattr(panel, name)[rows] for name in ("log_prices", "maturity", "time_of_year")},
            step=panel.step[rows[:-1]],
            front=panel.front and Front(panel.front.maturity[rows], panel.front.held[rows[:-1]]),
            yields=panel.yields and panel.yields._replace(quotes=panel.yields.quotes[rows]),
        )


def spot_sample(futures: Futures, selection: Selection, contracts: int | None, front_as_spot: bool) -> Sample:
    """The futures with the spot prices in `selection.inputs`. Without those, the front contract stands in."""
    quotes, notes = curves.usable_quotes(futures, selection, contracts)
    source = futures.source
    spot = selection.inputs.get("spot", getattr(futures, "spot", None))
    if spot is not None and front_as_spot:
        raise InputError("front_as_spot is for a fit without spot prices, so leave out the one or the other.")
    every_quote = quotes
    if spot is None:
        front = quotes.groupby("date").cumcount() == 0
        nearest = quotes[front]
        prices = nearest.set_index("date")["price"]
        quotes = quotes[~front]
        if nearest["nearby"].median() > 1:
            raise InputError(
                f"{source} mostly lacks the front contract, so that cannot stand in for the spot. Give spot= (--spot)."
            )
        if quotes.empty:
            raise InputError(
                f"{source} has one contract a day. Give spot prices with spot= (--spot), or more contracts."
            )
        notes.append(_FRONT_AS_SPOT if front_as_spot else _FRONT)
    else:
        prices = _spot_prices(spot, selection, quotes["date"], notes)
        source = f"{source} and {spot.source}"
    dates = pd.DatetimeIndex(quotes["date"].unique())
    absent = {"a spot price": dates.difference(prices.index), "futures": prices.index.difference(dates)}
    for what, lacking in absent.items():
        if len(lacking):
            notes.append(f"Left out {counted(len(lacking), 'date')} without {what}: {days(lacking)}.")
    quotes = quotes[quotes["date"].isin(prices.index)]
    if quotes.empty:
        raise InputError(f"{source}: the spot and the futures have no dates in common.")
    if spot is not None:
        _require_same_units(prices, quotes, spot.source, source)
    if spot is None and not front_as_spot:
        curve = curves.assemble(every_quote[every_quote["date"].isin(dates)], source, notes)
        labels = {"nearby": np.arange(curve.observed.shape[1])}  # The front contract becomes column 0.
        return Sample(curve.observed.assign_coords(labels), curve.constants.assign_coords(labels), source, curve.notes)
    curve = curves.assemble(quotes, source, notes)
    nearby = np.arange(curve.observed.shape[1] + 1)  # The spot becomes column 0.
    observed = curve.observed.reindex(nearby=nearby)
    observed[:, 0] = np.log(prices.reindex(quotes["date"].unique()).to_numpy())
    return Sample(observed, curve.constants.reindex(nearby=nearby), source, curve.notes)


def _spot_prices(spot: object, selection: Selection, dates: pd.Series, notes: list[str]) -> pd.Series:
    """The positive spot prices from the first of the futures' `dates` to the last. It adds to the `notes`."""
    if not isinstance(spot, Series) or len(spot.names) != 1:
        found = f"{spot.source}, which has {some(spot.names)}" if isinstance(spot, Series) else type(spot).__name__
        raise InputError(f"spot must be one series from zoo.read_series, not {found}.")
    prices = spot._within(selection.window).to_pandas().iloc[:, 0][dates.min() : dates.max()]
    values = prices.to_numpy(copy=True)
    notes += spot.notes
    notes += selection.nonpositive(values, lambda row: f"the spot on {prices.index[row]:%Y-%m-%d}", spot.source)
    return prices[~np.isnan(values)]


def _require_same_units(spot: pd.Series, quotes: pd.DataFrame, spot_source: str, source: str) -> None:
    futures = quotes.groupby("date")["price"].median()
    ratios = futures / spot.reindex(futures.index)
    if len(ratios) >= _DATES_FOR_TYPICAL and not 1 / _TYPICAL_BASIS < ratios.median() < _TYPICAL_BASIS:
        raise InputError(
            f"{source}: from {ratios.index[0]:%Y-%m-%d} on, the futures are typically {ratios.median():.3g} times the "
            "spot. Are they in the same units?"
        )
    for date in ratios.index[~ratios.between(1 / _LARGEST_BASIS, _LARGEST_BASIS)]:
        raise other_units(spot_source, date, "the spot", spot[date], futures[date], "for the futures")


def with_earlier_spot(spot: Series, fitted: Sample) -> Series:
    """With the fitted spot prices from before these begin."""
    earlier = pd.DataFrame({spot.names[0]: np.exp(curve_of(fitted).observed.values[:, 0])}, fitted.dates)
    earlier = earlier[earlier.index < spot._quotes["date"].min()]
    return spot if earlier.empty else spot._with(pd.concat([long_form(earlier), spot._quotes]))


def has_front(sample: Sample) -> bool:
    """Whether column 0 is the front contract, and not the spot."""
    return bool(sample.constants["expiry"][:, 0].notnull().any())


def arrays(sample: Sample) -> SpotPanel:
    dates = sample.dates.values.astype("datetime64[D]")
    maturity = curves.arrays(sample).maturity
    steps = np.busday_count(dates[:-1], dates[1:], busdaycal=curves.market_of(sample).calendar.trading)
    return SpotPanel(
        curve_of(sample).observed.values,
        maturity[:, 1:],
        time_of_year(sample.dates)[:, None] + maturity,
        np.maximum(steps, 1) / curves.TRADING_YEAR,
        front=Front(maturity[:, 0], held_columns(sample)) if has_front(sample) else None,
        yields=Yields(yields_of(sample), np.array(tenors_of(sample)) / 12) if tenors_of(sample) else None,
    )


def time_of_year(dates: pd.DatetimeIndex) -> np.ndarray:
    return (dates.day_of_year.to_numpy() - 1) / 365.25


def held_columns(sample: Sample) -> np.ndarray:
    """`Front.held`. For the spot it is 0 throughout."""
    delivery = sample.constants["delivery"].values
    return (delivery[:-1] == delivery[1:, :1]).argmax(axis=1)


def with_padding(panel: SpotPanel) -> SpotPanel:
    """For the filters, so that windows of similar length share compiled code."""
    live = padded(np.ones(len(panel.log_prices)), 0.0)
    added = (0, len(live) - len(panel.log_prices))
    front = panel.front and Front(padded(panel.front.maturity), np.pad(panel.front.held, added))
    by_date = (padded(part) for part in (panel.log_prices, panel.maturity, panel.time_of_year))
    yields = panel.yields and panel.yields._replace(quotes=padded(panel.yields.quotes))
    return SpotPanel._make((*by_date, np.pad(panel.step, added, "edge"), live, front, yields, panel.reference))


def continued(sample: Sample, later: Sample) -> Sample:
    """One sample, followed by another."""
    if tenors := tenors_of(sample):
        yields = np.vstack([yields_of(sample), yields_of(later)])
        return with_yields(continued(curve_of(sample), curve_of(later)), yields, tenors)
    observed = xr.concat([sample.observed, later.observed], "date", join="outer")
    parts = sample.constants, later.constants
    constants = xr.concat([part.drop_vars("reference") for part in parts], "date", join="outer")
    constants.attrs = sample.constants.attrs
    return Sample(observed, constants.assign(reference=sample.constants["reference"]), later.source, later.notes)
