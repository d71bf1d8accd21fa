"""The three axes of a batch, by name."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import pandas as pd

from zoo.data.prices import Prices
from zoo.data.window import DateLike, Window
from zoo.errors import InputError, some, unknown
from zoo.spec.model import Model, checked_model

Span = tuple[DateLike | None, DateLike | None]


def _by_name(items: object, name: Callable[[object], str], kind: str) -> dict[str, Any]:
    if isinstance(items, Mapping):
        found = {str(key): item for key, item in items.items()}
    else:
        listed = list(items) if isinstance(items, list | tuple) else [items]
        found = {name(item): item for item in listed}
        if len(found) < len(listed):
            raise InputError(f"Two {kind}s have the same name, among {some(found)}. Give them in a dict, by name.")
    if not found:
        raise InputError(f"Give at least one {kind}.")
    return found


def named_models(models: object) -> dict[str, Model[Any]]:
    found = _by_name(models, repr, "model")
    return {name: checked_model(model) for name, model in found.items()}


def named_markets(data: object) -> dict[str, Prices]:
    found = _by_name(data, lambda prices: getattr(prices, "source", ""), "market")
    for prices in found.values():
        if not isinstance(prices, Prices):
            raise InputError(
                f"data must come from zoo.read_futures or zoo.read_series, not be {type(prices).__name__}."
            )
    return found


def inputs_by_market(inputs: dict[str, Any], models: Iterable[Model[Any]], markets: Sequence[str]) -> dict[str, Any]:
    """An input is the same for all markets, unless it is a dict by their names. A dict of numbers is weights."""
    taken = {name for model in models for name in model._inputs}
    if spare := [name for name, given in inputs.items() if given is not None and name not in taken]:
        raise InputError(f"None of the models takes an argument or input named {spare[0]!r}.")
    by_market = [
        name
        for name, given in inputs.items()
        if isinstance(given, dict) and not all(isinstance(value, Real) for value in given.values())
    ]
    if strangers := [key for name in by_market for key in inputs[name] if key not in markets]:
        raise unknown("market", strangers[0], markets)
    return {
        market: {name: given.get(market) if name in by_market else given for name, given in inputs.items()}
        for market in markets
    }


def listed_spans(windows: Iterable[Any]) -> list[Span]:
    """The user's `windows` as pairs (start, end), each window once."""
    items = windows if isinstance(windows, Iterable) and not isinstance(windows, str) else ()
    spans: list[Any] = [item if isinstance(item, tuple | list) else (item, item) for item in items]
    if not spans or any(len(span) != 2 for span in spans):
        raise InputError("windows must be a list of years or months, or of pairs (start, end).")
    return list({Window.of(*span): (span[0], span[1]) for span in spans}.values())


def _months(length: object, name: str) -> int:
    if not (match := re.fullmatch(r"([1-9]\d{0,3})([ym])", str(length).lower())):
        raise InputError(f"{name} must be years or months, such as '3y' or '6m', not {length!r}.")
    return int(match[1]) * (12 if match[2] == "y" else 1)


def rolling_spans(prices: Prices, whole: Window, window: str, every: str | None) -> list[Span]:
    """Whole months, from the first of `whole` or else of the data. A window that would run past the end is left out."""
    length = _months(window, "window")
    step = _months(every or window, "every")
    dates = prices._quotes["date"]
    first = pd.Period(whole.first or dates.min(), "M")
    last = pd.Period(whole.last or dates.max(), "M")
    starts = pd.period_range(first, last - length + 1)[::step]
    if starts.empty:
        raise InputError(f"{prices.source}: no window of {window} fits between {first} and {last}.")
    spans: list[Span] = [(str(start), str(start + length - 1)) for start in starts]
    if whole.first and whole.first.day > 1:
        spans[0] = f"{whole.first:%Y-%m-%d}", spans[0][1]
    if whole.last and not whole.last.is_month_end and starts[-1] + length - 1 == last:
        spans[-1] = spans[-1][0], f"{whole.last:%Y-%m-%d}"
    return spans


def require_cover(prices: Prices, first: DateLike | None, last: DateLike | None) -> None:
    """For one of `rolling_spans`: if the data filled only some of its months, it would pass for one of full length."""
    dates = prices._quotes["date"]
    if str(first)[:7] < f"{dates.min():%Y-%m}" or str(last)[:7] > f"{dates.max():%Y-%m}":
        raise InputError(
            f"{prices.source}: the window reaches beyond the data, which run from {dates.min():%Y-%m-%d} to "
            f"{dates.max():%Y-%m-%d}."
        )
