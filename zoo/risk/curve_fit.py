"""What the fit of any model of a futures curve offers."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.data.futures import Futures
from zoo.data.window import DateLike
from zoo.errors import InputError, require_count
from zoo.results.fit import Fit
from zoo.results.model_checks import Changes
from zoo.risk import scenarios, scoring
from zoo.risk.backtest import RiskBacktest, risk_backtest
from zoo.risk.book import Book, Position, contract_named, date_notes, is_in_lots, positions_of
from zoo.risk.changes import curve_changes, same_contract_returns
from zoo.risk.gains import Paths
from zoo.risk.holdings import Holdings, holdings_of
from zoo.risk.later import joined, later_quotes, of_the_same_markets, require_no_lost_dates, with_earlier_quotes
from zoo.risk.lots import in_known_units, money_notes
from zoo.risk.measures import HEDGED, TOTAL, require_level, risk_table
from zoo.risk.predictive import Predictive
from zoo.risk.scenarios import Given, Scenario
from zoo.risk.table import CurveTable
from zoo.spec.kept_markets import in_kept_markets
from zoo.spec.sample import Sample
from zoo.updating.later_sample import nothing_later

if TYPE_CHECKING:
    from zoo.plotting import Chart

_PATHS = 20_000
_DRAWS_FOR_PATHS = 500
_PRICES_AT_ONCE = 10**7
_CANDIDATES = 25
"""Paths of each draw, among which a scenario's nearest is sought."""
_CAPTIONS = {
    "fan": "The forecast of the nearest lasting contract and of the whole curve, with central intervals.",
    "contract_volatility": "Each contract's forecast volatility, beside what it has lately been.",
}
_DAILY_RISK = "For the risk of daily positions, CurveRisk does better."


class CurveFit(Fit):
    """A posterior of a futures curve. docs/risk.md says how books and scenarios are written."""

    def forecast(self, steps: int, *, given: Given | None = None, seed: int = 0) -> xr.DataArray:
        """One path of prices for each posterior draw, by (chain, draw, date) and then contract.

        Args:
            steps: the number of dates, on the model's calendar.
            given: a scenario that every path meets. By contract, a price on the last date, or prices by date or step.
                It is a supposition and no evidence, so the parameters keep their posterior.
            seed: the same seed gives the same paths.

        Returns:
            Prices, with their `delivery` months. Under a scenario, `attrs["method"]` says whether they are exact, and
            `attrs["distance"]` how many standard deviations its furthest price lies from the plain forecast.
        """
        plain = super().forecast(steps, seed=seed)
        if given is None:
            return plain
        last = self._table.last(1)
        scenario = scenarios.scenario_of(given, last, Paths(last, plain).table)
        distance = scenarios.distance(scenario, plain)
        log_prices, method = self._given(scenario, steps, seed)
        return plain.copy(data=np.exp(log_prices).reshape(plain.shape)).assign_attrs(method=method, distance=distance)

    def risk(
        self,
        book: Book,
        *,
        steps: int = 1,
        level: float = 0.99,
        lots: bool | None = None,
        hedge: Sequence[int | str] | int | str | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The risk of a book from the sample's last close, over 20,000 simulated paths. Losses are positive.

        Args:
            book: by position, weights by nearby number or contract, such as `{"winter": {"NGH20": 1, "NGJ20": -1}}`;
                or a book from `zoo.read_book`.
            steps: the horizon, on the model's calendar. Nearby numbers roll together; a contract is closed at expiry.
            level: of the value at risk, from 0.5 to 0.999.
            lots: the weights are numbers of contracts, and the results are money. Otherwise they are log returns.
                A book from a file knows which it holds.
            hedge: contracts in which to find the hedge that leaves the total with the least variance.
            seed: the same seed gives the same figures.

        Returns:
            For each position and the `total`: the `mean` gain, `volatility`, `value_at_risk`, `expected_shortfall`, and
            `contribution` to the total's shortfall. A hedge adds a row with each `hedge_weight`, and `total, hedged`.
            Each figure's Monte Carlo standard error has a column such as `value_at_risk_error`. `attrs` holds the
            `date` of that close, the `units` and any `notes`.
        """
        require_count("steps", steps, 1, 10_000)
        require_count("seed", seed, 0)
        require_level(level)
        last = self._table.last(1)
        positions = positions_of(book, last)
        if taken := {TOTAL, HEDGED} & {position.name for position in positions}:
            raise InputError(f"A position cannot be named {min(taken)!r}, which is a row of the result.")
        hedge = () if hedge is None else hedge
        keys = [hedge] if isinstance(hedge, str) or not isinstance(hedge, Iterable) else hedge
        contracts = dict.fromkeys(contract_named(key, last, "The hedge") for key in keys)
        hedges = [Position(str(contract), ((contract, 1.0),)) for contract in contracts]
        lots = is_in_lots(book, lots)
        held = {contract.market for position in positions + hedges for contract, _ in position.legs}
        if lots:
            last = in_known_units(self._table, held).last(1)
        markets = [market for code, market in last.by_code.items() if code in held or not held]
        units, assumed = money_notes(markets) if lots else ("log returns", [])
        gains, draw, notes = self._gains(last, positions + hedges, steps, lots, seed)
        table = risk_table(gains.iloc[:, : len(positions)], gains.iloc[:, len(positions) :], draw, level)
        notes = [*assumed, *date_notes(book, last.dates[0]), *notes, *self._doubts(), *self.contradictions]
        table.attrs = {"date": f"{last.dates[0]:%Y-%m-%d}", "units": units, "notes": notes}
        return table

    def out_of_sample(
        self,
        data: Futures,
        book: Book,
        *,
        end: DateLike | None = None,
        drop_nonpositive: bool = False,
        seed: int = 0,
        **inputs: Any,
    ) -> pd.DataFrame:
        """Score each date after the sample one step ahead, with this fit's parameters and all earlier prices.

        Args:
            data: prices of the same markets that go on from the sample's end.
            book: as for `risk`. An outcome is the weighted log return of the contracts held at the previous close.
            end: the last year, month or day to score.
            drop_nonpositive: leave out days on which a held price has no logarithm, even if the fit did not.
            seed: of a particle filter, if the model has one.
            inputs: further data that the fit had, such as `spot=`.

        Returns:
            `date`, `position`, `outcome`, the forecast's `mean`, its `log_score`, and `pit`, its probability below the
            outcome. `attrs["notes"]` lists omissions.
        """
        found = self._out_of_sample(data, book, end, drop_nonpositive, seed, inputs)
        return found.scores(found.predictive)

    def backtest_risk(
        self,
        data: Futures,
        book: Book,
        *,
        level: float = 0.99,
        end: DateLike | None = None,
        drop_nonpositive: bool = False,
        seed: int = 0,
        **inputs: Any,
    ) -> RiskBacktest:
        """Test the one-step value at risk on the dates after the sample, beside EWMA and GARCH-t for each position.

        Args:
            data: prices of the same markets that go on from the sample's end.
            book: as for `risk`.
            level: of the value at risk, from 0.5 to 0.999.
            end: the last year, month or day to score.
            drop_nonpositive: leave out days on which a held price has no logarithm, even if the fit did not.
            seed: of a particle filter, if the model has one.
            inputs: further data that the fit had, such as `spot=`.

        Returns:
            The `scores` of `out_of_sample` for each forecast, with a `summary` of the tests and a `plot`.
        """
        require_level(level)
        found = self._out_of_sample(data, book, end, drop_nonpositive, seed, inputs)
        return risk_backtest(found, holdings_of(found.positions, self._table).outcome, level)

    # What a model's subclass gives.

    def _table_of(self, sample: Sample) -> CurveTable:
        """The sample's contracts by date. They are its last observed columns, and a forecast has the first of them."""
        raise NotImplementedError

    def _one_step(self, sample: Sample, holdings: Holdings, seed: int) -> Predictive:
        """One-step forecasts of the `holdings`, which are those of the last steps of a sample from `_continued`."""
        raise NotImplementedError

    def _continued(self, later: Futures, inputs: dict[str, Any]) -> Sample:
        """The sample with the later dates, as far as the model uses them. Nothing may be estimated afresh."""
        return self.model.prepare(joined(self._table, later), drop_nonpositive=True, **inputs)

    def _paths(self, steps: int, seed: int, repeats: int) -> xr.DataArray:
        """`_forecast` with several paths for each draw, along `repeat` before `date`."""
        paths = [self._forecast(steps, seed * repeats + repeat) for repeat in range(repeats)]
        return paths[0].expand_dims({"repeat": repeats}, axis=2).copy(data=np.stack(paths, axis=2))

    def _given(self, scenario: Scenario, steps: int, seed: int) -> tuple[np.ndarray, str]:
        """Log prices by draw under a scenario, and the method."""
        draws = self.posterior.sizes["chain"] * self.posterior.sizes["draw"]
        paths = self._paths(steps, seed, self._repeats_at_once(draws, steps, _CANDIDATES))
        log_prices = scenarios.by_regression(scenario, np.log(paths.values).reshape(draws, *paths.shape[2:]))
        return log_prices, "regression on the nearest simulated paths, which is approximate unless they are normal"

    def _returns(self, observed: np.ndarray) -> np.ndarray:
        """Each contract's own log return, by date and column, from the observations or a replicate."""
        return same_contract_returns(observed, self._earlier_columns)

    def _quotes_used(self) -> pd.DataFrame:
        """The quotes from which the model would prepare this sample again."""
        return self._table.quotes()

    # The rest.

    def _with_history(self, data: Any, inputs: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        futures = of_the_same_markets(data, self._table)
        if futures._quotes["date"].min() < self._table.dates[0]:
            return futures, inputs
        return with_earlier_quotes(futures, self._table, self._quotes_used()), inputs

    @cached_property
    def _table(self) -> CurveTable:
        return self._table_of(self.sample)

    @cached_property
    def _earlier_columns(self) -> np.ndarray:
        return self._table.earlier_columns()

    def _repeats_at_once(self, draws: int, steps: int, wanted: int) -> int:
        return int(np.clip(_PRICES_AT_ONCE // (draws * steps * len(self._table.markets)), 1, wanted))

    def _gains(
        self, last: CurveTable, positions: list[Position], steps: int, lots: bool, seed: int
    ) -> tuple[pd.DataFrame, np.ndarray, list[str]]:
        """Simulated gains by path and position, each path's draw, and notes on contracts that were closed early."""
        fewer = self._fewer_draws(_DRAWS_FOR_PATHS)
        draws = fewer.posterior.sizes["chain"] * fewer.posterior.sizes["draw"]
        repeats = self._repeats_at_once(draws, steps, math.ceil(_PATHS / draws))
        batches = math.ceil(_PATHS / (draws * repeats))
        gains = []
        for batch in range(batches):
            paths = Paths(last, fewer._paths(steps, seed * batches + batch, repeats))
            gains.append(paths.gains(positions, lots))
        names = [position.name for position in positions]
        draw = np.tile(np.repeat(np.arange(draws), repeats), batches)
        return pd.DataFrame(np.concatenate(gains), columns=names), draw, list(dict.fromkeys(paths.notes))

    def _doubts(self) -> list[str]:
        return [] if self.converged else [str(self.verdict)]

    def _out_of_sample(
        self, data: Futures, book: Book, end: DateLike | None, drop_nonpositive: bool, seed: int, inputs: dict[str, Any]
    ) -> scoring.OutOfSample:
        require_count("seed", seed, 0)
        if is_in_lots(book, None):
            raise InputError("The book holds lots, and later prices are scored in log returns. Give a book of weights.")
        positions = positions_of(book, self._table)
        closed = [f"{position.name!r} is closed, so it has no score." for position in positions if not position.legs]
        positions = [position for position in positions if position.legs]
        if not positions:
            raise InputError("The book holds nothing: its weights are all zero.")
        later = later_quotes(in_kept_markets(self.sample, data), self._table, end)
        sample = self._continued(later, inputs)
        require_no_lost_dates(self._table, sample, later)
        steps = int((sample.dates > self.sample.dates[-1]).sum())
        if not steps:
            raise nothing_later(later.source, self.sample.dates[-1], end)
        table = self._table_of(sample).last(steps + 1)
        if not (drop_nonpositive or self._run.get("drop_nonpositive")):
            scoring.require_positive_spot(positions, inputs.get("spot"), later)
            scoring.require_positive(positions, table, later._quotes, later.source)
        holdings = holdings_of(positions, table)
        scoring.require_held(positions, table, holdings)
        predictive = self._one_step(sample, holdings, seed)
        outcomes = np.where(np.isnan(predictive.mean), np.nan, holdings.outcome)
        notes = [*sample.notes, *closed, *scoring.omissions(positions, outcomes), *self._doubts()]
        return scoring.OutOfSample(table.dates[1:], positions, outcomes, predictive, notes)

    def _changes(self, observed: np.ndarray) -> Changes:
        return curve_changes(self._returns(observed), self._table)

    def _remedies(self) -> dict[str, str]:
        return dict.fromkeys(("tails", "clustering", "volatility", "maturity", "spreads", "persistence"), _DAILY_RISK)

    def _all_captions(self) -> dict[str, str]:
        return self._captions() | _CAPTIONS

    def _chart(self, name: str) -> "Chart":
        if name not in _CAPTIONS:
            return super()._chart(name)
        from zoo.risk import figures

        return getattr(figures, name)(self._table, self._month_ahead)

    @cached_property
    def _month_ahead(self) -> xr.DataArray:
        dates = self.sample.dates
        steps = max(1, int((dates > dates[-1] - pd.Timedelta(days=27)).sum()))
        return self._fewer_draws(_DRAWS_FOR_PATHS)._paths(steps, 0, 4)
