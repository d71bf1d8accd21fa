"""Check the entries of a table of markets, and make calendars and markets of them."""

import dataclasses
import datetime
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from zoo.data.markets.calendars import Calendar
from zoo.data.markets.expiry_rules import WEEKDAYS, Clause, ExpiryRule
from zoo.data.markets.market import Facts, Market
from zoo.data.markets.months import MONTH_CODES, month_letters, month_numbers
from zoo.errors import InputError, unknown

Entry = dict[str, Any]
"""Keys and values as TOML gives them."""


class _Kind(NamedTuple):
    holds: Callable[[Any], object]
    description: str


def _matching(pattern: str, description: str) -> _Kind:
    return _Kind(lambda value: isinstance(value, str) and re.fullmatch(pattern, value), description)


def _whole(least: int, most: int) -> _Kind:
    return _Kind(lambda value: type(value) is int and least <= value <= most, f"a whole number from {least} to {most}")


def _list_of(kind: _Kind) -> _Kind:
    return _Kind(
        lambda value: isinstance(value, list) and all(map(kind.holds, value)), f"a list, each {kind.description}"
    )


def _by_month(kind: _Kind, description: str) -> _Kind:
    return _Kind(
        lambda value: (
            isinstance(value, dict) and all(map(_MONTH.holds, value)) and all(map(kind.holds, value.values()))
        ),
        description,
    )


_TEXT = _matching(r".*\S.*", "text in quotes")
_DATE = _Kind(lambda value: type(value) is datetime.date, "a date such as 2024-03-28, without quotes")
_MONTH = _matching(r"\d{4}-(0[1-9]|1[0-2])", 'a month such as "2016-03"')
_LETTERS = _matching(f"[{MONTH_CODES}]+", f'month letters, from "{MONTH_CODES}"')
_TRUTH = _Kind(lambda value: isinstance(value, bool), "true or false")
_WEEKDAY = _matching("|".join(WEEKDAYS), f"one of {', '.join(WEEKDAYS)}")
_SIZE = _Kind(lambda value: type(value) in (int, float) and 0 < value < math.inf, "a positive number")
_SIZES = _by_month(_SIZE, "sizes by their first delivery, such as { 2000-01 = 110, 2023-07 = 27.5 }")
_RULE = _list_of(_Kind(lambda value: isinstance(value, dict), "a clause such as { business_days = -1 }"))
CALENDAR = {
    "holidays": _TEXT,
    "expiry_holidays": _TEXT,
    **dict.fromkeys(("open", "closed"), _list_of(_DATE)),
}
_CLAUSE = {
    "month": _whole(-12, 12),
    "day": _whole(1, 28),
    "days": _whole(-60, 60),
    "business_days": _Kind(lambda value: value and _whole(-60, 60).holds(value), "a whole number to ±60, other than 0"),
    "weekday": _WEEKDAY,
    "back_to": _WEEKDAY,
    "not_before_a_closure": _TRUTH,
    "not_on_eve_of": _list_of(_matching(r"(0[1-9]|1[0-2])-[0-3]\d", 'a day such as "12-25"')),
    "first_delivery": _MONTH,
    "only_months": _LETTERS,
}
_OPTION_CLAUSE = _CLAUSE | {"from_futures": _TRUTH}
_RULES = {"expiry": _CLAUSE, "option_expiry": _OPTION_CLAUSE, "spread_option_expiry": _OPTION_CLAUSE}
MARKET = {
    **dict.fromkeys(("name", "exchange", "calendar", "units", "size_units", "checked", "micro_of", "mini_of"), _TEXT),
    **dict.fromkeys(("tickers", "names", "commodity", "also_quoted_in"), _list_of(_TEXT)),
    "price_range": _Kind(
        lambda value: _list_of(_SIZE).holds(value) and len(value) == 2 and value[0] < value[1],
        "a least and a greater price, such as [80, 2000]",
    ),
    "size": _Kind(
        lambda value: _SIZE.holds(value) or _SIZES.holds(value), f"a positive number, or {_SIZES.description}"
    ),
    **dict.fromkeys(("months", "active_months"), _LETTERS),
    "serial_months": _TRUTH,
    **dict.fromkeys(_RULES, _RULE),
    "not_counted": _list_of(_DATE),
    "exceptions": _by_month(_DATE, "last trading days by delivery month, such as { 2002-12 = 2002-11-26 }"),
}


def checked(entry: object, kinds: Mapping[str, _Kind], place: str) -> Entry:
    """The entry, if it has only these keys with values of their kinds. `place` begins any message."""
    if not isinstance(entry, dict):
        raise InputError(f"{place} must be a table of keys and values, not {entry!r}.")
    for key, value in entry.items():
        if key not in kinds:
            raise InputError(f"{place}: {unknown('key', key, kinds)}")
        if not kinds[key].holds(value):
            raise InputError(f"{place}: {key} must be {kinds[key].description}, not {value!r}.")
    for key, clause_kinds in _RULES.items():
        for clause in entry.get(key, ()):
            checked(clause, clause_kinds, f"{place}, {key}")
    return entry


def calendar_of(entry: Entry) -> Calendar:
    return Calendar(**_frozen(entry))


def market_of(code: str, entry: Entry, known: Mapping[str, Calendar]) -> Market:
    name = entry.get("calendar", entry.get("exchange"))
    calendar = known.get(name or "") or Calendar(entry.get("calendar", "NYSE"))
    calendar = dataclasses.replace(calendar, not_counted=tuple(map(str, entry.get("not_counted", ()))))
    sizes: tuple[tuple[str, float], ...] = ()
    if isinstance(entry.get("size"), dict):
        sizes = tuple(sorted(entry["size"].items()))
        entry = entry | {"size": sizes[-1][1] if sizes else None}
    market = Market(
        code,
        calendar,
        _rule(entry.get("expiry", ())),
        month_numbers(entry.get("months", MONTH_CODES)),
        serial_months=entry.get("serial_months", False),
        facts=Facts(**_frozen({key: entry[key] for key in Facts._fields if key in entry})),
        sizes=sizes,
        option_rule=_rule(entry.get("option_expiry", ())),
        spread_option_rule=_rule(entry.get("spread_option_expiry", ())),
        active_months=month_numbers(entry.get("active_months", MONTH_CODES)),
        price_range=tuple(entry.get("price_range", ())),
        also_quoted_in=tuple(entry.get("also_quoted_in", ())),
        quoted_in=entry.get("quoted_in", ""),
    )
    exceptions = entry.get("exceptions", {})
    return market.with_table(list(exceptions), list(exceptions.values()))


def entry_of(market: Market) -> Entry:
    """The inverse of `market_of`, with the calendar spelt out. A rule that is a function is left out."""
    rules = zip(_RULES, (market.rule, market.option_rule, market.spread_option_rule), strict=True)
    stated = () if market.table is None else zip(*(part.astype(str).tolist() for part in market.table), strict=True)
    return {
        **market.facts._asdict(),
        "size": dict(market.sizes) or market.facts.size,
        "calendar": _stated(market.calendar),
        "months": month_letters(market.months),
        "active_months": month_letters(market.active_months),
        "price_range": market.price_range,
        "also_quoted_in": market.also_quoted_in,
        "quoted_in": market.quoted_in,
        "serial_months": market.serial_months,
        **{key: list(map(_stated, rule.clauses)) for key, rule in rules if isinstance(rule, ExpiryRule)},
        "exceptions": dict(stated),
    }


def market_of_stored(code: str, entry: Entry) -> Market:
    """The market of an entry from `entry_of`, which needs no table."""
    own = {"calendar": code, "not_counted": entry["calendar"].get("not_counted", ())}
    return market_of(code, entry | own, {code: calendar_of(entry["calendar"])})


def _rule(clauses: Sequence[Entry]) -> ExpiryRule | None:
    return ExpiryRule(tuple(Clause(**_frozen(clause)) for clause in clauses)) if clauses else None


def _stated(part: Calendar | Clause) -> Entry:
    defaults = vars(type(part)())
    return {key: value for key, value in vars(part).items() if value != defaults[key]}


def _frozen(entry: Entry) -> Entry:
    return {key: tuple(map(str, value)) if isinstance(value, list) else value for key, value in entry.items()}
