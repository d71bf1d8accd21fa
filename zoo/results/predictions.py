"""The part of a fit that looks past its sample: forecasts, scenarios, risk, and scores on later prices."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from inference.arrays import PyTree
from zoo.analysis.forecasts import Forecaster
from zoo.analysis.one_step import one_step_forecasts
from zoo.analysis.processes import map_process, process_site
from zoo.analysis.projection import Projection
from zoo.data.window import DateLike
from zoo.errors import InputError, require_count, some
from zoo.results.program_draws import ProgramDraws
from zoo.risk import scoring
from zoo.risk.backtest import RiskBacktest, risk_backtest
from zoo.risk.book import Book, Position, contract_named, date_notes, is_in_lots, positions_of
from zoo.risk.gains import Paths
from zoo.risk.holdings import holdings_of
from zoo.risk.lots import in_known_units, money_notes
from zoo.risk.measures import HEDGED, TOTAL, require_level, risk_table
from zoo.risk.scenarios import Given
from zoo.spec.curve_table import CurveTable
from zoo.spec.panel import CurvePanel
from zoo.updating.later_sample import scored_sample

_PATHS = 20_000
_DRAWS_FOR_PATHS = 500
_DRAWS_TO_SCORE = 200
_DRAWS_TO_SCORE_SLOWLY = 60


class Predictions(ProgramDraws):
    """Each rests on the process that the program observes. docs/risk.md says how books and scenarios are written."""

    def forecast(
        self, steps: int, *, given: Given | None = None, covariates: Any = None, seed: int = 0
    ) -> xr.DataArray:
        """One path of prices for each posterior draw, by (chain, draw, date) and then contract or series.

        Args:
            steps: the number of dates, on the model's calendar.
            given: a scenario that every path meets. By contract, a price on the last date, or prices by date or step.
                It is a supposition and no evidence, so the parameters keep their posterior.
            covariates: their later values: one number or one for each step, by name if there are several; or series
                dated by publication. By default each stays at its last value, and `attrs["notes"]` says so.
            seed: the same seed gives the same paths.

        Returns:
            Prices, with any `delivery` months. Under a scenario, `attrs["method"]` says whether they are exact, and
            `attrs["distance"]` how many standard deviations its furthest price lies from the plain forecast.
        """
        forecaster = self._forecaster(steps, covariates)
        notes = list(forecaster.notes)
        if self.model._panel.adjustment(self.sample) in ("ratio", "difference"):
            last = some(f"{name} {level:.5g}" for name, level in self.sample.observed[-1].to_series().items())
            notes.append(f"The levels are of rolled series, not quotes. On the last date they were {last}.")
            if given is not None:
                raise InputError(f"{notes[-1]} For a scenario, fit prices.continuous() and give it in those levels.")
        prices = forecaster.prices(seed) if given is None else forecaster.prices_given(given, self._table.last(1), seed)
        prices = self._drawn(prices.isel(repeat=0)).dropna(prices.dims[-1], how="all")
        return self.model._panel.reported(self.sample, prices).assign_attrs({"notes": notes} if notes else {})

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
            book: by position, weights by nearby number, contract or series, such as
                `{"winter": {"NGH20": 1, "NGJ20": -1}}`; or a book from `zoo.read_book`.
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
        notes = [*assumed, *date_notes(book, last.dates[0]), *notes, *self._doubts()]
        table.attrs = {"date": f"{last.dates[0]:%Y-%m-%d}", "units": units, "notes": notes}
        return table

    def out_of_sample(
        self,
        data: Any,
        book: Book,
        *,
        end: DateLike | None = None,
        drop_nonpositive: bool = False,
        seed: int = 0,
        **inputs: Any,
    ) -> pd.DataFrame:
        """Score each date after the sample one step ahead, with this fit's parameters and all earlier prices.

        Args:
            data: prices of the same markets that go on from the sample's end. A model of series needs its own too.
            book: as for `risk`. An outcome is the weighted log return of the contracts held at the previous close.
            end: the last year, month or day to score.
            drop_nonpositive: leave out days on which a held price has no logarithm, even if the fit did not.
            seed: of a particle filter, if the model has one.
            inputs: further data that the fit had, such as `spot=` or `covariates=`.

        Returns:
            `date`, `position`, `outcome`, the forecast's `mean`, its `log_score`, and `pit`, its probability below the
            outcome. `attrs["notes"]` lists omissions.
        """
        found = self._out_of_sample(data, book, end, drop_nonpositive, seed, inputs)
        return found.scores(found.predictive, found.ahead)

    def backtest_risk(
        self,
        data: Any,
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
            inputs: further data that the fit had, such as `spot=` or `covariates=`.

        Returns:
            The `scores` of `out_of_sample` for each forecast, with a `summary` of the tests and a `plot`.
        """
        require_level(level)
        found = self._out_of_sample(data, book, end, drop_nonpositive, seed, inputs)
        return risk_backtest(found, holdings_of(found.positions, self._table).outcome, level)

    @cached_property
    def _table(self) -> CurveTable:
        return self.model._panel.table(self.sample)

    def _forecaster(self, steps: int, covariates: object = None) -> Forecaster:
        return Forecaster(self.model, self.sample, self._values(), steps, covariates)

    def _of_the_process(self, function: Callable[..., PyTree], seed: int = 0, *further: PyTree) -> PyTree:
        """`map_process` at each draw, on the fit's own sample."""
        process_site(self.model, self.sample)
        return map_process(
            function, self.model, (self._keys(seed), self._values()), self.model.arrays(self.sample), *further
        )

    def _drawn(self, by_draw: Any) -> Any:
        return by_draw.assign_coords(chain=self.posterior["chain"], draw=self.posterior["draw"])

    def _gains(
        self, last: CurveTable, positions: list[Position], steps: int, lots: bool, seed: int
    ) -> tuple[pd.DataFrame, np.ndarray, list[str]]:
        """Simulated gains by path and position, each path's draw, and notes on what they assume."""
        fewer = self._fewer_draws(_DRAWS_FOR_PATHS)
        forecaster = fewer._forecaster(steps)
        draws = fewer.posterior.sizes["chain"] * fewer.posterior.sizes["draw"]
        repeats = forecaster.repeats_at_once(math.ceil(_PATHS / draws))
        batches = math.ceil(_PATHS / (draws * repeats))
        gains = []
        for batch in range(batches):
            paths = Paths(last, forecaster.prices(seed * batches + batch, repeats))
            gains.append(paths.gains(positions, lots))
        names = [position.name for position in positions]
        draw = np.tile(np.repeat(np.arange(draws), repeats), batches)
        return (
            pd.DataFrame(np.concatenate(gains), columns=names),
            draw,
            [*dict.fromkeys(paths.notes), *forecaster.notes],
        )

    def _doubts(self) -> list[str]:
        """What a figure of risk should be read with."""
        return [] if self.converged else [str(self.verdict)]

    def _out_of_sample(
        self, data: Any, book: Book, end: DateLike | None, drop_nonpositive: bool, seed: int, inputs: dict[str, Any]
    ) -> scoring.OutOfSample:
        require_count("seed", seed, 0)
        is_slow = getattr(process_site(self.model, self.sample).process, "is_slow", False)
        if is_in_lots(book, None):
            raise InputError("The book holds lots, and later prices are scored in log returns. Give a book of weights.")
        positions = positions_of(book, self._table)
        closed = [f"{position.name!r} is closed, so it has no score." for position in positions if not position.legs]
        positions = [position for position in positions if position.legs]
        if not positions:
            raise InputError("The book holds nothing: its weights are all zero.")
        drops = bool(drop_nonpositive or self._run.get("drop_nonpositive"))
        # Of a curve's prices, only those that are held need a logarithm.
        chosen = {"end": end, "drop_nonpositive": drops or isinstance(self.model._panel, CurvePanel)}
        sample, later = scored_sample(self.model, self.sample, self._run, data, chosen, inputs)
        known = sample.at(sample.dates <= self.sample.dates[-1])
        table = self.model._panel.table(sample).last(len(sample.dates) - len(known.dates) + 1)
        if not drops:
            scoring.require_positive(positions, table, later, inputs.get("spot"), sample.source)
        holdings = holdings_of(positions, table)
        scoring.require_held(positions, table, holdings)
        values = self._fewer_draws(_DRAWS_TO_SCORE_SLOWLY if is_slow else _DRAWS_TO_SCORE)._values()
        predictive, ahead = one_step_forecasts(Projection(self.model, known, sample, values), table, holdings, seed)
        outcomes = np.where(np.isnan(predictive.mean), np.nan, holdings.outcome)
        notes = [*sample.notes, *closed, *scoring.omissions(positions, outcomes), *Predictions._doubts(self)]
        if ahead is not predictive:
            notes.append("The program observes no log prices, so only the scores of single contracts are exact.")
        return scoring.OutOfSample(table.dates[1:], positions, outcomes, predictive, ahead, notes)
