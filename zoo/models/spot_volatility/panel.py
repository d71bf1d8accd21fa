"""The spot models' panel: any bond yields, the spot or the front contract, and the futures."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from zoo.data.futures import Futures
from zoo.data.series import Series
from zoo.errors import InputError
from zoo.models.spot_volatility import data
from zoo.spec.curves import require_dates, with_contracts_ahead
from zoo.spec.made_up import SOURCE, MadeUp, SimulatedFutures, as_series
from zoo.spec.panel import CurvePanel
from zoo.spec.sample import Sample, Selection, require_futures
from zoo.spec.yields import flat_yields, sample_with_yields, simulated_yields
from zoo.updating.later_quotes import require_same_prices

_TYPICAL_PRICE = 50.0


class SpotAndFuturesPanel(CurvePanel):
    """A model with the setting `tenors` takes yields, unless `stochastic_rate` turns them off."""

    @property
    def inputs(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("spot", "yields") if hasattr(self.model, "tenors") else ("spot",)

    @property
    def tenors(self) -> tuple[int, ...]:
        return getattr(self.model, "tenors", ()) if getattr(self.model, "stochastic_rate", True) else ()

    def sample(self, futures: Any, selection: Selection) -> Sample:
        sample = self._observations(require_futures(futures), selection)
        require_dates(len(sample.dates), sample.source)
        return sample

    def made_up(self, given: Mapping[str, Any]) -> MadeUp:
        beside = flat_yields(self.tenors, self._yield_scale) if self.tenors else {}
        if not self.model.front_as_spot:
            beside["spot"] = lambda years: {"spot": _TYPICAL_PRICE}
        contracts = max(self.model.contracts or 12, 1 + self.model.front_as_spot)
        return MadeUp(2, ("2010-01-01", "2010-02-17"), contracts, price=_TYPICAL_PRICE, beside=beside)

    def arrays(self, sample: Sample) -> data.SpotPanel:
        reference = sample.constants["reference"].values if getattr(self.model, "reverting", False) else None
        return data.arrays(sample)._replace(reference=reference)

    def ahead(self, sample: Sample, dates: pd.DatetimeIndex) -> Sample:
        has_front = data.has_front(sample)
        return with_contracts_ahead(sample, dates, (sample.constants["nearby"].values + has_front).tolist(), has_front)

    def quotes(self, sample: Sample) -> pd.DataFrame | None:
        """A sample does not say which contract stood in for the spot."""
        return None if self.model.front_as_spot else super().quotes(sample)

    def as_prices(self, sample: Sample) -> SimulatedFutures:
        table = self.contracts(sample)
        first = pd.DataFrame({"spot": np.exp(table.log_prices[:, 0])}, sample.dates)
        spot = None if data.has_front(sample) else as_series(first)
        return SimulatedFutures(table.quotes(), SOURCE, spot=spot, yields=simulated_yields(sample, self._yield_scale))

    def with_earlier(self, inputs: dict[str, Any], fitted: Sample) -> dict[str, Any]:
        if isinstance(spot := inputs.get("spot"), Series) and len(spot.names) == 1 and not data.has_front(fitted):
            inputs = inputs | {"spot": data.with_earlier_spot(spot, fitted)}
        return super().with_earlier(inputs, fitted)

    def continued(self, fitted: Sample, later: Futures, selection: Selection) -> Sample:
        # A few low yields alone would not show their units.
        inputs = CurvePanel.with_earlier(self, dict(selection.inputs), fitted)
        sample = self._observations(later, replace(selection, inputs=inputs))
        if data.has_front(sample) != data.has_front(fitted):
            advice = "no spot prices, so leave them out" if data.has_front(fitted) else "spot prices, so give spot="
            raise InputError(f"The fit had {advice}.")
        if (spot := selection.inputs.get("spot")) is not None:
            known = pd.Series(np.exp(self.contracts(fitted).log_prices[:, 0]), fitted.dates)
            require_same_prices(spot.to_pandas().iloc[:, 0] / known, "the spot", spot.source)
        return data.continued(fitted, sample)

    def _observations(self, futures: Futures, selection: Selection) -> Sample:
        curve = partial(data.spot_sample, contracts=self.model.contracts, front_as_spot=self.model.front_as_spot)
        if self.tenors:
            return sample_with_yields(futures, selection, self.tenors, self._yield_scale, curve)
        if "yields" in selection.inputs:
            raise InputError("Yields are used only with stochastic_rate=True (--set stochastic_rate=true).")
        return curve(futures, selection)
