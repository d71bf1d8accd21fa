"""Panels: how a model turns prices into observations, runs their calendar ahead, and turns them back into prices."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from inference.arrays import PyTree
from zoo.data.futures import Futures
from zoo.data.markets.market import Market
from zoo.data.markets.months import NO_MONTH
from zoo.data.prices import Prices
from zoo.errors import InputError
from zoo.spec import curves
from zoo.spec.changes import Changes, curve_changes, same_contract_returns
from zoo.spec.curve_table import CurveTable, joined
from zoo.spec.kept_markets import keeping_those_of, kept_market, kept_markets
from zoo.spec.made_up import SOURCE, MadeUp, SimulatedFutures, as_series
from zoo.spec.sample import Sample, Selection, later_dates
from zoo.spec.yields import simulated_yields, with_earlier_yields

REACH = 1000
"""The factor within which simulated prices stay of a made-up market's, to pass for real ones."""


@dataclass(frozen=True)
class Panel:
    """The data of a model of series. Its subclasses know calendars and contracts, and nothing of any dynamics."""

    model: Any
    """With the settings."""
    inputs: ClassVar[tuple[str, ...]] = ()
    """Further data that `sample` takes."""
    scale: ClassVar[Literal["log price", "price", "log return", "other"]] = "log price"
    """What the observations are, or their last columns."""
    no_forecast: ClassVar[str] = ""
    """The reason, if its calendar cannot run ahead."""

    def sample(self, data: Any, selection: Selection) -> Sample:
        """Choose and check the observations."""
        raise NotImplementedError

    def made_up(self, given: Mapping[str, Any]) -> MadeUp:
        """The market to simulate on. `given` parameters may set its size."""
        raise NotImplementedError

    def arrays(self, sample: Sample) -> PyTree:
        """The program's first argument."""
        return sample.observed.values

    def contracts(self, sample: Sample) -> CurveTable | None:
        """The sample's futures by date, if it has any. They are its last observed columns."""
        return None

    def later_dates(self, sample: Sample, steps: int) -> pd.DatetimeIndex:
        """The model's next dates: at the sample's own pace, and on days when all its markets trade."""
        table = self.contracts(sample)
        markets = table.by_code if table else kept_markets(sample)
        holidays = [market.calendar.trading.holidays for market in markets.values()]
        calendar = np.busdaycalendar(holidays=np.concatenate(holidays)) if holidays else None
        return later_dates(sample.dates, steps, calendar)

    def ahead(self, sample: Sample, dates: pd.DatetimeIndex) -> Sample:
        """The sample with later dates, and all that is known of them without their prices."""
        return sample.followed_by(dates)

    def columns(self, sample: Sample) -> xr.DataArray:
        """The labels of what is forecast, along their dimension."""
        return sample.constants.coords.get("nearby", sample.observed[sample.observed.dims[-1]])

    def quoted(self, sample: Sample, rows: Float[np.ndarray, "chain draw repeat step column"]) -> xr.DataArray:
        """Simulated observations of a sample's last dates, as labelled prices."""
        columns = self.columns(sample)
        steps = rows.shape[-2]
        values = rows[..., -len(columns) :]
        labels = {"date": sample.dates[-steps:], **columns.coords}
        dims = ("chain", "draw", "repeat", "date", *columns.dims)
        prices = xr.DataArray(values if self.scale in ("price", "other") else np.exp(values), labels, dims, "price")
        if (table := self.contracts(sample)) is not None:
            delivery = np.char.replace(np.datetime_as_string(table.delivery[-steps:]), "NaT", "spot")
            prices = prices.assign_coords(delivery=(dims[-2:], delivery))
        return prices.assign_attrs(units="price")

    def reported(self, sample: Sample, prices: xr.DataArray) -> xr.DataArray:
        """What `forecast` shows of simulated prices."""
        return prices

    def as_prices(self, sample: Sample) -> Prices:
        """A simulated sample, in the form that `sample` takes."""
        return as_series(sample.observed.to_pandas())

    def is_plausible(self, sample: Sample) -> bool:
        """Whether a simulated sample could pass for a market's."""
        log_prices = self.table(sample).log_prices
        return bool(np.nanmax(np.abs(log_prices - np.log(self.made_up({}).price))) < np.log(REACH))

    def changes(self, sample: Sample) -> Callable[[np.ndarray], Changes]:
        """The function from the observations, or a replicate of them, to what the predictive checks look at."""
        if (table := self.contracts(sample)) is None:
            names = [f"the series {label}" for label in sample.observed[sample.observed.dims[-1]].values]
            return lambda observed: Changes(np.diff(observed, axis=0), names)
        if self.scale == "log return":
            return partial(curve_changes, table=table)
        earlier = table.earlier_columns()
        return lambda observed: curve_changes(same_contract_returns(observed, earlier), table)

    def settled(self, sample: Sample) -> xr.DataArray:
        """Those observations that later dates cannot change."""
        return sample.observed

    def subjects(self, sample: Sample) -> list[str]:
        """What a report's title names."""
        constants = sample.constants
        codes = constants["market"].values if "market" in constants else [constants.attrs.get("market")]
        if not any(codes):
            codes = sample.observed["series"].values if "series" in sample.observed.dims else [sample.source]
        names = {code: kept_market(sample, code).facts.name for code in map(str, codes)}
        return [f"{name} ({code})" if name else code for code, name in names.items()]

    def adjustment(self, sample: Sample) -> str:
        """How its series were adjusted at rolls, as for `Futures.continuous`. Empty unless it rolled futures itself."""
        return ""

    def table(self, sample: Sample) -> CurveTable:
        """The prices on which positions can be taken: the contracts, or else the series."""
        if (contracts := self.contracts(sample)) is not None:
            return contracts
        if self.scale == "other":
            raise InputError(f"{self.model!r} is no model of prices, so it has no positions or scenarios.")
        if self.adjustment(sample) not in ("", "ratio"):
            raise InputError(
                f"{self.model!r} rolled its futures with adjust={self.adjustment(sample)!r}, so its returns "
                'are not those of any contract. For positions, fit with adjust="ratio".'
            )
        markets = tuple(Market(str(name)) for name in sample.observed["series"].values)
        return CurveTable(sample.dates, markets, np.full(sample.observed.shape, NO_MONTH), self.logs(sample))

    def logs(self, sample: Sample) -> Float[np.ndarray, "date column"]:
        """The observations as log prices, with NaN for a price that has none."""
        values = sample.observed.values
        return np.log(np.where(values > 0, values, np.nan)) if self.scale == "price" else values


class CurvePanel(Panel):
    """The data of a model of a futures curve. Its samples hold their quotes, so later prices alone can extend them."""

    def arrays(self, sample: Sample) -> PyTree:
        return curves.arrays(sample)

    def contracts(self, sample: Sample) -> CurveTable:
        return curves.contracts_of(sample, sample.observed.values)

    def ahead(self, sample: Sample, dates: pd.DatetimeIndex) -> Sample:
        return curves.with_contracts_ahead(sample, dates, sample.constants["nearby"].values.tolist())

    def quotes(self, sample: Sample) -> pd.DataFrame | None:
        """The quotes from which `sample` would be prepared again, unless it lacks some."""
        return self.contracts(sample).quotes()

    def as_prices(self, sample: Sample) -> SimulatedFutures:
        return SimulatedFutures(self.quotes(sample), SOURCE, yields=simulated_yields(sample, self._yield_scale))

    def with_earlier(self, inputs: dict[str, Any], fitted: Sample) -> dict[str, Any]:
        """Further data for later dates, with what they lack of the fitted sample's."""
        return with_earlier_yields(inputs, fitted, self._yield_scale)

    def continued(self, fitted: Sample, later: Futures, selection: Selection) -> Sample:
        """The fitted sample with the dates of later quotes. Nothing may be estimated afresh."""
        futures = joined(self.contracts(fitted), later)
        inputs = self.with_earlier(dict(selection.inputs), fitted)
        return keeping_those_of(self.sample(futures, replace(selection, inputs=inputs)), futures)

    @property
    def _yield_scale(self) -> float | None:
        return getattr(self.model, "yield_scale", None)
