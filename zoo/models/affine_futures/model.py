"""The generative program."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from numpyro.distributions.transforms import AffineTransform

from priors import OrderedLogNormal, ScaledCholesky
from zoo.core.estimation import Estimate
from zoo.core.model import Draw, Model, Quantity, Values
from zoo.core.sample import Sample, Selection, require_futures, simulation_span, within_reach
from zoo.data.futures import Futures
from zoo.data.markets import find_market
from zoo.data.window import Window, period
from zoo.errors import InputError
from zoo.models.affine_futures import estimator, pricing, weeks
from zoo.models.affine_futures.likelihood import Regressions, Schedule, WeeklyCurves, log_likelihood, regress
from zoo.models.affine_futures.pricing import WEEKS
from zoo.models.affine_futures.results import AffineFuturesFit

_TYPICAL_PRICE = 25.0


class Arrays(NamedTuple):
    reference: Any
    """The first week's level and a flat curve. Priors are stated there, so they do not depend on price units."""
    centre: Any
    """The mean level and slope, where the data pin the spot price best."""
    schedule: Schedule | None
    regressions: Regressions | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AffineFutures(Model[AffineFuturesFit]):
    """Two factors, level and slope, that price the three nearest futures four times a month.

    Args:
        seasonal: let the historical dynamics and the prices of risk differ by week of the month (section 5).
        break_date: where `estimate` tests the reduced form for a break, if the sample has a year on each side.
        priors: replacements for the priors of xi, alpha0, sigma, rho, c and sigma_e.
    """

    seasonal: bool = False
    break_date: str = "2005-01"

    name: ClassVar[str] = "affine-futures"
    _fit_class = AffineFuturesFit
    _small_window = ("2010", "2011")

    def _check_settings(self) -> None:
        object.__setattr__(self, "break_date", str(period(self.break_date, "break_date")))

    def _quantities(self) -> dict[str, Quantity]:
        week = ("week",) if self.seasonal else ()
        vector, matrix = (*week, "factor"), (*week, "factor", "lagged_factor")
        return {
            "xi": Quantity(("root",), "risk-neutral weekly persistence, positive and largest first"),
            "alpha0": Quantity((), "intercept of the log spot price"),
            "sigma": Quantity((*week, "factor", "shock"), "lower Cholesky factor of the weekly shocks' covariance"),
            "rho": Quantity(matrix, "weekly transition matrix of the factors"),
            "c": Quantity(vector, "weekly intercept of the factors"),
            "sigma_e": Quantity(("week",), "standard deviation of the front contract's log pricing error"),
            "lambda0": Quantity(vector, "constant part of the prices of risk", sampled=False),
            "lambda1": Quantity(matrix, "response of the prices of risk to the factors", sampled=False),
        }

    def _coordinates(self, sample: Sample) -> dict[str, Any]:
        names = {"factor": weeks.FACTORS, "lagged_factor": weeks.FACTORS}
        return names | {"root": [1, 2], "shock": [1, 2], "week": np.arange(1, WEEKS + 1)}

    def _prior(self, draw: Draw, arrays: Arrays) -> Values:
        week = (WEEKS,) if self.seasonal else ()
        reference = arrays.reference
        xi = draw("xi", OrderedLogNormal(np.array([-0.01, np.log(0.06)]), np.array([0.05, 1.0]), descending=True))
        # The spot price lies near the level when the curve is flat.
        spot_loading = pricing.factor_loadings(xi)[0]
        alpha0 = draw(
            "alpha0",
            dist.Normal(reference[0] - (spot_loading * reference).sum(), 0.1),
            chart=AffineTransform(arrays.centre[0] - (spot_loading * arrays.centre).sum(), 1.0),
        )
        sigma = draw("sigma", ScaledCholesky(np.broadcast_to([0.04, 0.007], (*week, 2))))
        rho = draw("rho", dist.Normal(np.diag([0.98, 0.9]), np.array([[0.05, 1.0], [0.02, 0.2]])).expand((*week, 2, 2)))
        c = draw(
            "c",
            dist.Normal(reference - pricing.apply(rho, reference), np.array([0.05, 0.02])),
            chart=AffineTransform(arrays.centre - pricing.apply(rho, arrays.centre), 1.0),
        )
        sigma_e = draw("sigma_e", dist.LogNormal(np.log(0.01), 1.0).expand((WEEKS,)))
        return {"xi": xi, "alpha0": alpha0, "sigma": sigma, "rho": rho, "c": c, "sigma_e": sigma_e}

    def _derived(self, values: Values, arrays: Arrays) -> Values:
        return dict(zip(("lambda0", "lambda1"), pricing.prices_of_risk(values), strict=True))

    def _likelihood(self, values: Values, arrays: Arrays) -> WeeklyCurves:
        assert arrays.schedule is not None
        return WeeklyCurves(pricing.reduced_form(values), arrays.schedule)

    def _log_likelihood(self, values: Values, arrays: Arrays) -> jax.Array:
        assert arrays.regressions is not None
        return log_likelihood(pricing.reduced_form(values), arrays.regressions)

    def _prepare(self, data: Futures, selection: Selection) -> Sample:
        return weeks.weekly_sample(require_futures(data), selection)

    def _arrays(self, sample: Sample) -> Arrays:
        schedule = weeks.schedule(sample)
        centre = pricing.LEVEL_AND_SLOPE @ sample.observed.values.mean(axis=0)
        return Arrays(schedule.given[0] * [1, 0], centre, schedule, None)

    def _sampler_arrays(self, sample: Sample) -> Arrays:
        regressions = regress(weeks.schedule(sample), sample.observed.values)
        return self._arrays(sample)._replace(schedule=None, regressions=regressions)

    def _starts(self, sample: Sample) -> list[Values]:
        return [estimator.rough_start(sample, self.seasonal)]

    def _estimate(self, sample: Sample) -> Estimate:
        return estimator.estimate(self, sample)

    def _template(self, window: Window, given: Mapping[str, Any]) -> Sample:
        calendar = weeks.week_ends(find_market("CL"), *simulation_span(window, pd.DateOffset(years=10)))
        if len(calendar) < 2:
            raise InputError(f"The window {window} holds fewer than two of the model's weeks.")
        return weeks.assemble(calendar, np.full((len(calendar), 3), np.log(_TYPICAL_PRICE)), "CL", "a simulation", [])

    def _plausible(self, observed: np.ndarray) -> bool:
        return within_reach(observed, _TYPICAL_PRICE)

    def _as_data(self, sample: Sample, source: str, truth: Values) -> Futures:
        return weeks.as_futures(sample, source, truth)

    @classmethod
    def published(cls, table: int = 2) -> dict[str, np.ndarray]:
        """The paper's baseline estimates, for `zoo.simulate`: Table 2 (1990 to 2004) or 3 (2005 to mid-2011)."""
        if table not in estimator.PUBLISHED:
            raise InputError(f"The baseline estimates are in Tables 2 and 3, not {table!r}.")
        return {name: np.array(value) for name, value in estimator.PUBLISHED[table].items()}
