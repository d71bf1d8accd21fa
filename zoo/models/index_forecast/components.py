"""Which series can be modelled: those with a positive price on every date, that is not always the same."""

import pandas as pd

from zoo.errors import counted, some
from zoo.spec.sample import days

_LISTED = 8


def fault(prices: pd.Series) -> str | None:
    """Why a series cannot be modelled on these dates, as the rest of a sentence that starts with its name."""
    blank = prices.isna()
    if blank.all():
        return "has no value in the window"
    if blank.iloc[0]:
        return f"starts late, on {prices.first_valid_index():%Y-%m-%d}"
    if blank.any() and blank.is_monotonic_increasing:
        return f"ends early, on {prices.last_valid_index():%Y-%m-%d}"
    if blank.any():
        return f"has no value on {days(prices.index[blank], 3)}"
    if (prices <= 0).any():
        where = days(prices.index[prices <= 0], 3)
        return f"holds zeros or negative values, which have no logarithm, on {where}"
    if prices.nunique() == 1:
        return "is constant in the window"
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
    notes = [f"Set aside {name}, which {found}." for name, found in list(faults.items())[:_LISTED]]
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
    elif kept.isna().any() and (unforeseen := [name for name in faults if prices[name].iloc[0] > 0]):
        notes.append(
            f"It takes later dates to rule out {some(unforeseen)}. A backtest does so at every origin, so its choice "
            "of components has that much hindsight."
        )
    return kept, notes
