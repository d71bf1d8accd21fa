"""Which series can be modelled: those with a positive price on every date, that is not always the same."""

from typing import NamedTuple

import pandas as pd

from zoo.errors import counted, some
from zoo.spec.sample import days

_LISTED = 8


class Fault(NamedTuple):
    cause: str
    """The rest of a sentence that starts with the series' name."""
    hindsight: bool
    """Whether it takes dates after the first to see it."""


def fault(prices: pd.Series) -> Fault | None:
    """Why a series cannot be modelled on these dates, if it cannot."""
    hindsight = bool(prices.iloc[0] > 0)
    blank = prices.isna()
    if blank.all():
        return Fault("has no value in the window", hindsight)
    if blank.iloc[0]:
        return Fault(f"starts late, on {prices.first_valid_index():%Y-%m-%d}", hindsight)
    if blank.any() and blank.is_monotonic_increasing:
        return Fault(f"ends early, on {prices.last_valid_index():%Y-%m-%d}", hindsight)
    if blank.any():
        return Fault(f"has no value on {days(prices.index[blank], 3)}", hindsight)
    if (prices <= 0).any():
        where = days(prices.index[prices <= 0], 3)
        return Fault(f"holds zeros or negative values, which have no logarithm, on {where}", hindsight)
    if prices.nunique() == 1:
        return Fault("is constant in the window", hindsight)
    return None


def usable(prices: pd.DataFrame, weights: pd.Series) -> tuple[pd.Series, list[str]]:
    """The weights of the components that stay, and notes on those that are set aside.

    Recovered weights adapt to the components that stay. Given ones do not: without one of its terms, (3.3) is another
    index, so the model then goes on with the index alone.

    Args:
        prices: by date, with a column for each component.
        weights: by component, and NaN where they are to be recovered.
    """
    faults = {name: found for name in weights.index if (found := fault(prices[name]))}
    if not faults:
        return weights, []
    notes = [f"Set aside {name}, which {found.cause}." for name, found in list(faults.items())[:_LISTED]]
    if others := list(faults)[_LISTED:]:
        notes.append(f"Set aside {counted(len(others), 'further component')} likewise: {some(others, len(others))}.")

    kept = weights.drop(list(faults))
    if needed := [name for name in faults if weights[name] > 0]:
        notes.append(
            f"The given weights need {some(needed)}, so the index is modelled alone, with no indirect forecast. For "
            "one, change the window, or leave out weights= (--weights) to have them recovered for the other components."
        )
        return kept.iloc[:0], notes
    if kept.empty:
        notes.append("No component is left, so the index is modelled alone, with no indirect forecast.")
    elif kept.isna().any() and (unforeseen := [name for name, found in faults.items() if found.hindsight]):
        notes.append(
            f"It takes later dates to rule out {some(unforeseen)}. A backtest does so at every origin, so its choice "
            "of components has that much hindsight."
        )
    return kept, notes
