"""The `expiries` argument of `read_futures`."""

import dataclasses
import datetime
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from zoo.data import expiry_checks
from zoo.data.futures import delivery_months, periods
from zoo.data.markets import MONTH, Market, market_code, month_of_year
from zoo.data.reading.reference import read_expiries
from zoo.data.reading.sources import Source
from zoo.data.window import period
from zoo.errors import InputError, some

Expiries: TypeAlias = Source | Mapping[Any, Any] | Callable[[pd.Period], Any]


def with_expiries(markets: list[Market], expiries: Expiries | None) -> tuple[dict[str, Market], list[pd.DataFrame]]:
    """The markets by code, with the user's table or rule; and findings on the rows that were set aside."""
    if expiries is None:
        return {market.code: market for market in markets}, []
    if callable(expiries):
        function = expiries
        months = pd.period_range("2020-01", "2020-12", freq="M")
        listed = tuple(month.month for month in months if expiries(month) is not None)

        def rule(deliveries: np.ndarray, calendar: np.busdaycalendar) -> np.ndarray:
            days = [function(month) for month in periods(deliveries)]
            return np.array([None if pd.isna(day) else _rule_day(day) for day in days], "datetime64[D]")

        return {
            market.code: dataclasses.replace(
                market, rule=rule, table=None, months=listed or market.months, serial_months=False
            )
            for market in markets
        }, []
    if isinstance(expiries, Mapping):
        expiries = pd.DataFrame({"delivery": list(map(str, expiries)), "expiry": list(expiries.values())})
    table = read_expiries(expiries)
    # A table knows a market such as Mumbai's GOLD only by a word, which it takes for ours.
    codes = [market.code for market in markets]
    own = {market_code(code): code for code in codes} | {code: code for code in codes}
    table["market"] = table["market"].replace(own)
    if table["market"].notna().all() and not table["market"].isin(codes).any():
        raise InputError(
            f"The expiry table is for {some(table['market'].unique())}, and the prices are of "
            f"{some(codes)}. market= (--market) names the prices' market."
        )
    rules = {}
    findings = []
    for market in markets:
        rows = table[table["market"].isna() | (table["market"] == market.code)]
        deliveries = delivery_months(rows)
        days = rows["expiry"].to_numpy("datetime64[D]")
        kept, mislabelled = expiry_checks.screened(market.code, deliveries, days)
        findings.append(mislabelled)
        rules[market.code] = _with_table(market, deliveries[kept], days[kept])
    return rules, findings


def _with_table(market: Market, deliveries: np.ndarray, expiries: np.ndarray) -> Market:
    if (twice := pd.Index(deliveries).duplicated()).any():
        raise InputError(f"The expiry table has different dates for {market.code} {deliveries[twice][0]}.")
    if market.serial_months and len(deliveries) and np.ptp(deliveries) >= 11 * MONTH:
        # Vendors count these markets' positions in several ways, and a year of the user's table shows which.
        months = tuple(np.unique(month_of_year(deliveries)).tolist())
        market = dataclasses.replace(market, months=months, serial_months=False)
    return market.with_table(deliveries, expiries)


def _rule_day(day: Any) -> datetime.date:
    found = period(day, "The result of the expiry rule")
    if found.freqstr != "D":
        raise InputError(f"The expiry rule must return a day, not {day!r}.")
    return found.start_time.date()
