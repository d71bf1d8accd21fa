"""The joint model of all contracts."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Literal

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd

from inference.mcmc.chains import Chains, Run
from priors import NeighbourSmoothing
from zoo.data.futures import Futures, periods, quotes_frame
from zoo.data.markets import find_market
from zoo.data.series import Series, long_form
from zoo.data.window import Window
from zoo.errors import InputError, require_count
from zoo.models.contract_volatility import data, estimator, regressions, sampling
from zoo.models.contract_volatility.data import EFFECTS, Arrays
from zoo.models.contract_volatility.likelihood import AbsoluteReturns, correlations
from zoo.models.contract_volatility.results import ContractVolatilityFit
from zoo.models.contract_volatility.spells import summed
from zoo.results.estimate import Estimate
from zoo.spec import curves
from zoo.spec.model import Draw, Model, Quantity
from zoo.spec.sample import Sample, Selection, require_futures
from zoo.spec.tracing import Values


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ContractVolatility(Model[ContractVolatilityFit]):
    """Each contract's absolute daily return, against inventories and the days to delivery, smoothed across contracts.

    `fit` and `estimate` take `inventory=` and, for inventories in money, `deflator=`.

    Args:
        weights: how a neighbour's weight falls with its distance in contracts.
        errors: the paper's "normal", or "weibull", which is positive and skewed.
        length: use each contract's last so many returns; None for all.
        inventory_unit: divides the inventories; by default the power of 1,000 that leaves them between 1 and 1,000.
    """

    weights: Literal["inverse", "inverse-square", "equal", "linear"] = "inverse"
    errors: Literal["normal", "weibull"] = "normal"
    length: int | None = 170
    inventory_unit: float | None = None

    name: ClassVar[str] = "contract-volatility"
    _inputs: ClassVar[tuple[str, ...]] = ("inventory", "deflator")
    _fit_class = ContractVolatilityFit
    _no_forecast = "ContractVolatility does not forecast: its daily inventories are splined through later releases."
    _draws = 400
    _warmup = 150
    _small_window = ("2010-01", "2010-10")
    _small_settings = ({"length": 60},)

    def _check_settings(self) -> None:
        if self.length is not None:
            require_count("length", self.length, 10)
        if self.inventory_unit is not None and not (isinstance(self.inventory_unit, Real) and self.inventory_unit > 0):
            raise InputError(f"inventory_unit must be a positive number, not {self.inventory_unit!r}.")

    def _quantities(self) -> dict[str, Quantity]:
        error = {
            "normal": {"sigma_e": Quantity((), "standard deviation of the errors, in percent")},
            "weibull": {"shape": Quantity((), "shape of the Weibull errors; 1 is exponential")},
        }
        return error[self.errors] | {
            "smoothing": Quantity(("effect",), "sd of a contract's standardised effect around its neighbours' mean"),
            "partial_correlation": Quantity(("gap",), "partial same-day correlation", identified=False),
            "correlation": Quantity(("gap",), "same-day correlation of errors, by gap in contracts", sampled=False),
            "effects": Quantity(("effect", "contract"), "effects of the standardised covariates", identified=False),
            "mean_effect": Quantity(("effect",), "mean of each effect over the contracts", sampled=False),
            "intercept": Quantity(("contract",), "absolute return in percent at zero covariates", sampled=False),
            "inventory": Quantity(("contract",), "its change per unit of inventory", sampled=False),
            "time_to_delivery": Quantity(("contract",), "its change per trading day to delivery", sampled=False),
        }

    def _coordinates(self, sample: Sample) -> dict[str, Any]:
        gaps = np.arange(1, max(2, sample.observed.shape[1]))
        return {"effect": list(EFFECTS), "contract": sample.constants["contract"].values, "gap": gaps}

    def _effects_prior(self, smoothing: Any, count: int, weights: str | None = None) -> NeighbourSmoothing:
        links = regressions.neighbour_weights(weights or self.weights, count)
        return NeighbourSmoothing(links, smoothing, np.array([1.2, 0.0, 0.0]), 1.0)

    def _prior(self, draw: Draw, arrays: Arrays) -> Values:
        error = (
            ("sigma_e", dist.LogNormal(0.0, 1.0)) if self.errors == "normal" else ("shape", dist.LogNormal(0.2, 0.3))
        )
        gaps = max(1, arrays.seen.shape[1] - 1)
        values = {
            error[0]: draw(*error),
            "partial_correlation": draw("partial_correlation", dist.Uniform(-np.ones(gaps), 1.0)),
            "smoothing": draw("smoothing", dist.LogNormal(np.full(3, np.log(0.1)), 1.0)),
        }
        prior = self._effects_prior(values["smoothing"], len(arrays.deliveries))
        return values | {
            "effects": draw("effects", prior, arrays.basis and sampling.EffectsChart(arrays.basis, values["smoothing"]))
        }

    def _derived(self, values: Values, arrays: Arrays) -> Values:
        effects = self._in_units(values["effects"], arrays)
        found = {"mean_effect": effects.mean(axis=1), "correlation": correlations(values["partial_correlation"])[1:]}
        return found | dict(zip(EFFECTS, effects, strict=True))

    def _in_units(self, standardised: Any, arrays: Arrays) -> Any:
        """α, β and γ of (4), along the first axis."""
        slopes = standardised / arrays.spreads[:, None]
        return slopes - np.eye(3)[:, :1] * (arrays.centres @ slopes)

    def _likelihood(self, values: Values, arrays: Arrays) -> AbsoluteReturns:
        return AbsoluteReturns(values, arrays)

    def _log_likelihood(self, values: Values, arrays: Arrays) -> jax.Array:
        law = self._likelihood(values, arrays)
        return law.log_prob_by_date(arrays.sizes).sum() if arrays.spells is None else law.log_prob_of_spells()

    def _prepare(self, futures: Any, selection: Selection) -> Sample:
        rows, notes = data.returns(require_futures(futures), selection, self.length)
        own = {"inventory": futures.inventory} if isinstance(futures, data.SimulatedContracts) else {}
        dates = pd.DatetimeIndex(rows["date"].unique()).sort_values()
        inventory, more = data.daily_inventory(own | dict(selection.inputs), dates, self.inventory_unit)
        if self.errors == "weibull" and (zeros := int((rows["size"] == 0).sum())):
            more.append(f"The {zeros:,} returns of zero count as half the smallest other one.")
        return data.assemble(rows, inventory, rows["market"].iloc[0], futures.source, notes + more)

    def arrays(self, sample: Sample) -> Arrays:
        return data.arrays(sample)

    def _sampler_arrays(self, sample: Sample) -> Arrays:
        return (summed if self.errors == "normal" else data.with_padding)(self.arrays(sample))

    def _starts(self, sample: Sample) -> list[Values]:
        returns = self.arrays(sample)
        sizes, errors = returns.sizes[returns.seen], regressions.residuals(returns, regressions.pooled(returns))
        partial = (
            np.append(regressions.same_day_correlations(returns, errors), 0)[1] * np.eye(max(1, errors.shape[1] - 1))[0]
        )
        start = {"sigma_e": sizes.std()} if self.errors == "normal" else {"shape": np.float64(1.1)}
        start |= {"partial_correlation": partial, "smoothing": np.full(3, 0.1)}
        return [start | {"effects": np.outer([sizes.mean(), 0, 0], np.ones(len(returns.deliveries)))}]

    def _sampler(self, sample: Sample, run: Run) -> Chains:
        return sampling.nuts(self, self._sampler_arrays(sample), self._starts(sample)[0], run)

    def _estimate(self, sample: Sample) -> Estimate:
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
        market, returns = find_market("LB"), self.arrays(sample)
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
