"""The model, put together from its parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from zoo.data.futures import Futures, periods, quotes_frame
from zoo.data.markets import find_market
from zoo.data.series import Series, long_form
from zoo.data.window import Window
from zoo.errors import InputError
from zoo.models.contract_volatility import data, estimator
from zoo.models.contract_volatility.program import contract_volatility
from zoo.models.contract_volatility.results import ContractVolatilityFit
from zoo.models.contract_volatility.sampler import ContractTuning
from zoo.models.contract_volatility.settings import ContractSettings
from zoo.results.estimate import Estimate
from zoo.spec import curves
from zoo.spec.sample import Sample, Selection, require_futures
from zoo.spec.tracing import Values


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ContractVolatility(ContractSettings[ContractVolatilityFit]):
    """Each contract's absolute daily return, against inventories and the days to delivery, smoothed across contracts.

    `fit` and `estimate` take `inventory=` and, for inventories in money, `deflator=`.

    Args:
        weights: how a neighbour's weight falls with its distance in contracts.
        errors: the paper's "normal", or "weibull", which is positive and skewed.
        length: use each contract's last so many returns; None for all.
        inventory_unit: divides the inventories; by default the power of 1,000 that leaves them between 1 and 1,000.
        common_level: a slowly moving level that all contracts share, so that a trend cannot pass for inventories.
        curved: the effect of the time to delivery may bend, alike for all contracts.
        priors: replacements for the priors of the parameters, by name.
    """

    name: ClassVar[str] = "contract-volatility"
    _inputs: ClassVar[tuple[str, ...]] = ("inventory", "deflator")
    _program = staticmethod(contract_volatility)
    _tuning_class = ContractTuning
    _fit_class = ContractVolatilityFit
    _no_forecast = "ContractVolatility does not forecast: its daily inventories are splined through later releases."
    _small_window = ("2010-01", "2010-10")
    _small_settings = ({"length": 60},)

    def _prepare(self, futures: object, selection: Selection) -> Sample:
        futures = require_futures(futures)
        rows, notes = data.returns(futures, selection, self.length)
        own = {"inventory": futures.inventory} if isinstance(futures, data.SimulatedContracts) else {}
        dates = pd.DatetimeIndex(rows["date"].unique()).sort_values()
        inventory, more = data.daily_inventory(own | dict(selection.inputs), dates, self.inventory_unit)
        if self.errors == "weibull" and (zeros := int((rows["size"] == 0).sum())):
            more.append(f"The {zeros:,} returns of zero count as half the smallest other one.")
        return data.assemble(rows, inventory, rows["market"].iloc[0], futures.source, notes + more)

    def _estimate(self, sample: Sample) -> Estimate:
        if self.common_level or self.curved:
            raise InputError("The paper's estimator has no common level and no curve. Use zoo.fit.")
        return estimator.estimate(self, sample)

    def _template(self, window: Window, given: Mapping[str, Any]) -> Sample:
        market = find_market("LB")
        dates = curves.trading_days(market, window, pd.DateOffset(years=3))
        quotes = curves.blank_quotes(market, dates, 4, 100.0)
        quotes["price"] += np.arange(len(quotes))
        rows = data.returns(Futures(quotes, "a simulation"), Selection(Window()), self.length)[0]
        years = (np.sort(rows["date"].unique()) - dates[0].to_datetime64()) / curves.YEAR
        return data.assemble(rows, 4 + 0.2 * years + 0.4 * np.sin(5 * years), market.code, "a simulation", [])

    def _plausible(self, observed: np.ndarray) -> bool:
        return bool(np.nanmax(np.abs(observed)) < 50)

    def _as_data(self, sample: Sample, source: str, truth: Values) -> Futures:
        market = find_market("LB")
        returns = self.arrays(sample)
        delivery = sample.constants["contract"].values.astype("datetime64[M]")[returns.contract[returns.seen]]
        rows = pd.DataFrame({"date": sample.dates.repeat(returns.seen.sum(axis=1)), "delivery": periods(delivery)})
        sizes = pd.Series(returns.sizes[returns.seen], pd.MultiIndex.from_frame(rows))
        first = rows.drop_duplicates("delivery")
        before = np.busday_offset(first["date"].to_numpy("datetime64[D]"), -1, busdaycal=market.calendar.trading)
        signs = np.random.default_rng(0).choice([-0.01, 0.01], len(rows))
        rows = pd.concat([first.assign(date=before, move=0.0), rows.assign(move=signs * sizes.to_numpy())])
        rows = rows.sort_values(["date", "delivery"], ignore_index=True)
        quotes = quotes_frame(
            date=rows["date"],
            market=market.code,
            delivery=rows["delivery"],
            expiry=market.expiries(rows["delivery"].dt.start_time.to_numpy()),
            price=300 * np.exp(rows.groupby("delivery")["move"].cumsum()),
        )
        stocks = Series(long_form(sample.constants["inventory"].to_pandas().to_frame("inventory")), "the simulation")
        return data.SimulatedContracts(quotes, source, truth=truth, inventory=stocks, sizes=sizes)
