"""Dates as people write them. The order of day, month and year is decided for a whole column, or not at all."""

import datetime
import re
from functools import lru_cache

import numpy as np

from zoo.data.contracts import MONTH_NAMES

Readings = dict[str, datetime.date]
"""The dates that a text could mean, by the order that gives each. The key "" means that the order is evident."""

_TIME = re.compile(
    r"(?:T|,? )\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AP]\.?M\.?)?(?: ?(?:Z|[A-Z]{3,4})?(?:[+-]\d\d:?(?:\d\d)?)?)$"
)
_WEEKDAY = re.compile(r"^(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*\.?,? ")
_PERIOD = re.compile(r"(\d{4})[ :-]?([MQ])(\d\d?)|Q([1-4])[ /-]?(\d{4})")
_YEARS = range(1800, 2200)
_SERIALS = range(10_000, 80_000)
"""Excel's day numbers from 1927 to 2119. Smaller ones look like years or prices."""
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_UNIX_EPOCH = datetime.datetime(1970, 1, 1)
_UNIX_SECONDS = range(10**8, 19 * 10**8)
"""From 1973 to 2030. Later ones look like a date with its hour, such as 1999123116."""
_EVENING = 15


class AmbiguousDatesError(ValueError):
    """A column's dates have no single reading. `index` is the text that shows it."""

    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


def _date(year: str, month: str | int, day: str | int = 1) -> datetime.date | None:
    if len(year) not in (2, 4) or len(str(day)) > 2 or len(str(month)) > 2:
        return None
    number = int(year)
    if len(year) == 2:
        number += 2000 if number < 50 else 1900
    try:
        return datetime.date(number, int(month), int(day)) if number in _YEARS else None
    except ValueError:
        return None


@lru_cache(maxsize=1 << 16)
def readings(text: str) -> Readings:
    """Every date that one cell could mean; none if it is no date."""
    if not 4 <= len(text) <= 60 or not text.isascii():
        return {}
    found = _candidates(_TIME.sub("", _WEEKDAY.sub("", text.upper())).strip())
    return {order: date for order, date in found.items() if date}


def _candidates(text: str) -> dict[str, datetime.date | None]:
    if period := _PERIOD.fullmatch(text):
        year, kind, number = period.group(1, 2, 3) if period[1] else (period[5], "Q", period[4])
        return {"": _date(year, int(number) if kind == "M" else 3 * int(number) - 2)}
    if period := re.fullmatch(r"(\d{4}):(\d\d?)", text):
        return {"quarter": _date(period[1], 3 * int(period[2]) - 2), "ym": _date(period[1], period[2])}
    if moment := _unix_time(text):
        return {"unix": moment.date()}
    if number := re.fullmatch(r"(\d{5})(?:[.,]\d+(?:E0)?)?|(\d{4}|\d{6}|\d{8})(?:\.0)?", text):
        if number[1]:
            return {"": _EXCEL_EPOCH + datetime.timedelta(int(number[1])) if int(number[1]) in _SERIALS else None}
        return _from_digits(number[2])
    if not re.fullmatch(r"[A-Z\d ,./'-]+", text):
        return {}
    parts = re.findall(r"[A-Z]+|\d+", re.sub(r"(?<=\d)(ST|ND|RD|TH)\b", "", text))
    numbers = [part for part in parts if part.isdigit()]
    words = [part for part in parts if not part.isdigit()]
    if words:
        month = MONTH_NAMES.get(words[0].lower())
        if len(words) > 1 or not month or len(numbers) not in (1, 2):
            return {}
        if len(numbers) == 1:
            return {"": _date(numbers[0], month)}
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return {"": _date(year, month, day)}
    if re.fullmatch(r"\d{4}[-/]\d\d?|\d\d?[-/]\d{4}", text):
        return {"": _date(*sorted(numbers, key=len, reverse=True))}
    if not re.fullmatch(r"\d+([-/. ]) ?\d+\1 ?\d+\.?", text):
        return {}
    a, b, c = numbers
    return (
        {"": _date(a, b, c)} if len(a) == 4 else {"dmy": _date(c, b, a), "mdy": _date(c, a, b), "ymd": _date(a, b, c)}
    )


def _unix_time(text: str) -> datetime.datetime | None:
    """From seconds, or thousandths, millionths or billionths of them, since 1970."""
    found = re.fullmatch(r"(\d{9,10})(?:\d{3}){0,3}(?:\.0+)?", text)
    return _UNIX_EPOCH + datetime.timedelta(seconds=int(found[1])) if found and int(found[1]) in _UNIX_SECONDS else None


def is_evening(text: str) -> bool:
    """Whether a date comes with a time of 15:00 or later, which is midnight in Tokyo if the clock is UTC."""
    if moment := _unix_time(text):
        return moment.hour >= _EVENING
    found = re.search(r"(?:T| )(\d{1,2}):\d\d(?::[\d.]+)?( ?[AP])?", text.upper())
    if not found:
        return False
    hour = int(found[1]) % 12 + 12 * found[2].endswith("P") if found[2] else int(found[1])
    return hour >= _EVENING


def _from_digits(text: str) -> dict[str, datetime.date | None]:
    if len(text) == 4:
        return {"year": _date(text, 1)}
    first = text[:2]
    second = text[2:4]
    rest = text[4:]
    year_last = {"dmy": _date(rest, second, first), "mdy": _date(rest, first, second)}
    if len(text) == 6:
        return {"ymd": _date(first, second, rest), "ym": _date(first + second, rest), **year_last}
    return {"ymd": _date(first + second, rest[:2], rest[2:]), **year_last}


def parse_dates(texts: list[str], date_format: str | None = None) -> np.ndarray:
    """The date of each distinct text of one column, with NaT for what is no date."""
    if date_format and "%" in date_format:
        return np.array([_by_pattern(text, date_format) for text in texts], "datetime64[D]")
    _check_years_present(texts)
    found = [readings(text) for text in texts]
    open_cells = {index: cell for index, cell in enumerate(found) if cell and "" not in cell}
    orders = {order for cell in open_cells.values() for order in cell}
    if "year" in orders and (len(orders) > 1 or any("" in cell for cell in found)):
        # A bare year among fuller dates is a heading or a slip.
        open_cells = {index: cell for index, cell in open_cells.items() if "year" not in cell}
    order = date_format or (_settle_order(open_cells, texts) if open_cells else "")
    dates = [cell.get("") or cell.get(order) for cell in found]
    return np.array([date.isoformat() if date else "NaT" for date in dates], "datetime64[D]")


def _check_years_present(texts: list[str]) -> None:
    """12-Jan is a month of 2012, unless its neighbours are 11-Jan and 13-Jan."""
    months = [re.fullmatch(r"\d\d[ -]([A-Za-z]{3})|([A-Za-z]{3}) \d\d", text) for text in texts[:3]]
    if len(months) == 3 and len({found and (found[1] or found[2]) for found in months}) == 1 and months[0]:
        advice = 'Save the dates with their years, or state a pattern such as date_format="%y-%b" (--date-format).'
        raise AmbiguousDatesError(0, f"{texts[0]!r} seems to be a day without its year. {advice}")


def _by_pattern(text: str, pattern: str) -> datetime.date | None:
    try:
        return datetime.datetime.strptime(text, pattern).date()
    except ValueError:
        return readings(text).get("") if re.fullmatch(r"\d{4}-\d\d-\d\d", text) else None


def _settle_order(cells: dict[int, Readings], texts: list[str]) -> str:
    candidates = ("ymd", "dmy", "mdy", "ym", "year", "quarter", "unix")
    votes = {order: sum(order in cell for cell in cells.values()) for order in candidates}
    orders = [order for order, count in votes.items() if count == len(cells)]
    if "quarter" in orders:
        return "quarter"
    advice = 'State the order with date_format= (--date-format): "dmy", "mdy", "ymd" or "ym".'
    if not orders:
        usual = max(votes, key=votes.__getitem__)
        index = next(index for index, cell in cells.items() if usual not in cell)
        raise AmbiguousDatesError(
            index, f"{texts[index]!r} does not follow the order of the other dates ({usual}). {advice}"
        )
    if len(cells) >= 10 and len(orders) > 1:
        # Taking the day for a two-digit year scatters a few years of dates over three decades.
        spans = {order: np.ptp([cell[order].toordinal() for cell in cells.values()]) for order in orders}
        year_first = [order for order in orders if order.startswith("y")]
        for these, those in ((year_first, set(orders) - set(year_first)), (set(orders) - set(year_first), year_first)):
            if these and those and min(spans[order] for order in these) > 3 * max(spans[order] for order in those):
                orders = sorted(those)
    for index, cell in cells.items():
        if len(meanings := sorted({cell[order] for order in orders})) > 1:
            raise AmbiguousDatesError(
                index,
                f"{texts[index]!r} could be {' or '.join(map(str, meanings))}, and no other date settles it. {advice}",
            )
    return orders[0]


def has_short_year(text: str) -> bool:
    return not re.search(r"\d{4}", text) or bool(re.fullmatch(r"\d{6}", text) and not readings(text).get("ym"))
