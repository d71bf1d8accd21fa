"""Stated expiries that are a whole month out, by the market's rule or by their own neighbours."""

import numpy as np
import pandas as pd

from zoo.data.markets import DAY, MONTH, NO_MONTH, listed_market

_WHOLE_MONTH = 20 * DAY
"""Rules have changed by up to 17 days, and no month is as short as this."""
MISLABELLED = "expiry table that is a month out"
CONTRADICTS_RULE = "expiry a month from the market's rule"
CONTRADICTS_ITSELF = "expiry a month out of step with its neighbour"


def screened(code: str, deliveries: np.ndarray, expiries: np.ndarray) -> tuple[np.ndarray, pd.DataFrame]:
    """Find the rows of a user's table that have, to the day, the rule's date for a month just before or after.

    Args:
        code: the market.
        deliveries: each row's month.
        expiries: each row's last trading day.

    Returns:
        A mask of the rows to keep, and a finding for each of the others.
    """
    market = listed_market(code)
    meant = np.full(len(deliveries), NO_MONTH)
    if market.rule is not None:
        for neighbour in (deliveries + shift * MONTH for shift in (-2, 2, -1, 1)):
            meant = np.where(market.expiries(neighbour) == expiries, neighbour, meant)
    wrong = ~np.isnat(meant)
    details = [f"the rule gives this day to {month}" for month in meant[wrong]]
    return ~wrong, _findings(MISLABELLED, code, deliveries[wrong], expiries[wrong], details)


def contradictions(code: str, deliveries: np.ndarray, expiries: np.ndarray) -> pd.DataFrame:
    """Findings on one market's stated expiries. Each is set against the rule, or without one the contract before.

    Args:
        code: the market.
        deliveries: each contract's month.
        expiries: each contract's last trading day, or NaT.
    """
    known = np.flatnonzero(~np.isnat(deliveries) & ~np.isnat(expiries))
    order = known[np.argsort(deliveries[known], kind="stable")]
    deliveries = deliveries[order]
    expiries = expiries[order]
    market = listed_market(code)
    if market.rule is not None:
        ruled = market.expiries(deliveries)
        wrong = abs(expiries - ruled) >= _WHOLE_MONTH
        details = [f"the rule gives {day}" for day in ruled[wrong]]
        return _findings(CONTRADICTS_RULE, code, deliveries[wrong], expiries[wrong], details)
    leads = expiries - deliveries.astype("datetime64[D]")
    rows = np.flatnonzero(abs(np.diff(leads)) >= _WHOLE_MONTH) + 1
    details = [f"{deliveries[row - 1]} expires on {expiries[row - 1]}" for row in rows]
    return _findings(CONTRADICTS_ITSELF, code, deliveries[rows], expiries[rows], details)


def of_table(table: pd.DataFrame) -> list[pd.DataFrame]:
    """All findings on a table from `read_expiries`."""
    found = []
    for code, rows in table.groupby(table["market"].fillna("")):
        deliveries = rows["delivery"].array.asi8.view("datetime64[M]")
        expiries = rows["expiry"].to_numpy("datetime64[D]")
        kept, mislabelled = screened(code, deliveries, expiries)
        found += [mislabelled, contradictions(code, deliveries[kept], expiries[kept])]
    return found


def _findings(
    problem: str, code: str, deliveries: np.ndarray, expiries: np.ndarray, details: list[str]
) -> pd.DataFrame:
    subjects = [f"{code} {month}".strip() for month in deliveries]
    return pd.DataFrame({"problem": problem, "date": expiries.astype("M8[s]"), "subject": subjects, "detail": details})
