"""The model, put together from its parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from zoo.errors import InputError
from zoo.models.affine_futures import data, estimator
from zoo.models.affine_futures.distribution import Weeks
from zoo.models.affine_futures.economics import AffineFuturesFit
from zoo.models.affine_futures.pricing import WEEKS
from zoo.models.affine_futures.program import affine_futures
from zoo.models.affine_futures.settings import AffineSettings
from zoo.models.affine_futures.tuning import AffineTuning
from zoo.spec.curve_table import CurveTable, table_of
from zoo.spec.made_up import MadeUp
from zoo.spec.panel import CurvePanel
from zoo.spec.sample import Sample, Selection, require_futures


class WeeklyPanel(CurvePanel):
    """The three nearest contracts, four times a month."""

    def sample(self, futures: Any, selection: Selection) -> Sample:
        return data.weekly_sample(require_futures(futures), selection)

    def made_up(self, given: Mapping[str, Any]) -> MadeUp:
        return MadeUp(10, ("2010", "2011"), 4, price=25.0)

    def arrays(self, sample: Sample) -> Weeks:
        schedule = data.schedule(sample)
        return Weeks(sample.observed.values, schedule, schedule.given[0] * np.array([1, 0]))

    def contracts(self, sample: Sample) -> CurveTable:
        front = sample.constants["front_delivery"].values.astype(str).astype("datetime64[M]")
        delivery = front[:, None] + (data.NEARBY - 1).astype("timedelta64[M]")
        return table_of(data.market_of(sample), sample.dates, delivery, sample.observed.values)

    def later_dates(self, sample: Sample, steps: int) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self._weeks_after(sample, steps)["date"])

    def ahead(self, sample: Sample, dates: pd.DatetimeIndex) -> Sample:
        weeks = self._weeks_after(sample, len(dates))
        return sample.followed_by(
            dates,
            week_of_month=weeks["week"].to_numpy(),
            front_delivery=weeks["front"].astype(str).to_numpy(str),
            given=np.nan,
        )

    def quotes(self, sample: Sample) -> pd.DataFrame:
        """With the weeks that are only conditioned on."""
        quotes = pd.concat([data.given_quotes(sample), super().quotes(sample)])
        return quotes.sort_values(["date", "delivery"], ignore_index=True)

    def _weeks_after(self, sample: Sample, steps: int) -> pd.DataFrame:
        # The first row is the last observed week, even where an earlier day stood in for its end.
        last = sample.dates[-1]
        weeks = data.week_ends(data.market_of(sample), last, last + pd.DateOffset(months=steps // WEEKS + 2))
        return weeks[1 : steps + 1]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AffineFutures(AffineSettings[AffineFuturesFit]):
    """Two factors, level and slope, that price the three nearest futures four times a month.

    Args:
        seasonal: let the historical dynamics and the prices of risk differ by week of the month (section 5).
        break_date: where `estimate` tests the reduced form for a break, if the sample has a year on each side.
        priors: replacements for the priors of xi, alpha0, sigma, rho, c and sigma_e.
    """

    name: ClassVar[str] = "affine-futures"
    _program = staticmethod(affine_futures)
    _panel_class = WeeklyPanel
    _tuning_class = AffineTuning
    _fit_class = AffineFuturesFit
    _estimate = estimator.estimate

    @classmethod
    def published(cls, table: int = 2) -> dict[str, np.ndarray]:
        """The paper's baseline estimates by parameter, for `zoo.simulate`.

        Args:
            table: 2 for 1990 to 2004, or 3 for 2005 to mid-2011.
        """
        if table not in estimator.PUBLISHED:
            raise InputError(f"The baseline estimates are in Tables 2 and 3, not {table!r}.")
        return {name: np.array(value) for name, value in estimator.PUBLISHED[table].items()}
