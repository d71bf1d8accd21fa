"""The model, put together from its parts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from zoo.data.futures import Futures, periods, quotes_frame
from zoo.errors import InputError
from zoo.models.contract_volatility import data, estimator
from zoo.models.contract_volatility.economics import ContractVolatilityFit
from zoo.models.contract_volatility.program import contract_volatility
from zoo.models.contract_volatility.settings import ContractSettings
from zoo.models.contract_volatility.tuning import ContractTuning
from zoo.results.estimate import Estimate
from zoo.spec.changes import Changes
from zoo.spec.kept_markets import kept_market
from zoo.spec.made_up import SOURCE, MadeUp, SimulatedFutures, as_series
from zoo.spec.panel import Panel
from zoo.spec.sample import Sample, Selection, require_futures


class ReturnsPanel(Panel):
    """The sizes of each contract's returns, with inventories."""

    inputs = ("inventory", "deflator")
    scale = "other"
    no_forecast = "ContractVolatility does not forecast: its daily inventories are splined through later releases."

    def sample(self, futures: object, selection: Selection) -> Sample:
        futures = require_futures(futures)
        rows, notes = data.returns(futures, selection, self.model.length)
        inputs = {"inventory": getattr(futures, "inventory", None), **selection.inputs}
        dates = pd.DatetimeIndex(rows["date"].unique()).sort_values()
        inventory, more = data.daily_inventory(inputs, dates, self.model.inventory_unit)
        if self.model.errors == "weibull" and (zeros := int((rows["size"] == 0).sum())):
            more.append(f"The {zeros:,} returns of zero count as half the smallest other one.")
        return data.assemble(rows, inventory, rows["market"].iloc[0], futures.source, notes + more)

    def made_up(self, given: Mapping[str, Any]) -> MadeUp:
        def stocks(years: np.ndarray) -> dict[str, np.ndarray]:
            return {"inventory": (4 + 0.2 * years + 0.4 * np.sin(5 * years)) * (self.model.inventory_unit or 1)}

        return MadeUp(3, ("2010-01", "2010-10"), 4, "LB", beside={"inventory": stocks})

    def arrays(self, sample: Sample) -> data.Returns:
        returns = data.arrays(sample)
        return returns._replace(place=data.places(sample)) if self.model.common_level else returns

    def as_prices(self, sample: Sample) -> Futures:
        market = kept_market(sample, sample.constants.attrs["market"])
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
        stocks = sample.constants["inventory"].to_pandas().to_frame("inventory") * (self.model.inventory_unit or 1)
        return SimulatedFutures(quotes, SOURCE, inventory=as_series(stocks), sizes=sizes)

    def is_plausible(self, sample: Sample) -> bool:
        return bool(np.abs(sample.observed).max() < 50)

    def changes(self, sample: Sample) -> Callable[[np.ndarray], Changes]:
        """The observations are sizes already. Fixed random signs make changes of them."""
        signs = np.random.default_rng(0).choice([-1, 1], (len(sample.dates), 1))
        names = [f"contract {slot + 1}" for slot in range(sample.observed.shape[1])]
        return lambda sizes: Changes(signs * sizes, names)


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
    _program = staticmethod(contract_volatility)
    _panel_class = ReturnsPanel
    _tuning_class = ContractTuning
    _fit_class = ContractVolatilityFit

    def _estimate(self, sample: Sample) -> Estimate:
        if self.common_level or self.curved:
            raise InputError("The paper's estimator has no common level and no curve. Use zoo.fit.")
        return estimator.estimate(self, sample)
