"""Each leg's contract, from all the columns that tell of it. They must agree."""

import re
from typing import NamedTuple

import numpy as np

from zoo.data.contracts import Contract, in_market, month_code, month_number, parse_contract
from zoo.data.markets import DAY, MONTH, NO_MONTH, Market, listed_market, market_code, market_in
from zoo.data.markets.recognition import is_ticker, is_venue
from zoo.data.reading.books.columns import IGNORE, Parts, names_a_market, require, role_of
from zoo.data.reading.dates import readings
from zoo.data.reading.numbers import is_missing
from zoo.data.reading.tables import Column, Table

_NUMBERED = re.compile(r"([A-Za-z]*)[ _]?(\d{1,3})")
_SPOT = Contract(None, position=-1)
_EXPIRY_SLACK = 7 * DAY
_EXAMPLES = "Give a code such as NGH20, a month such as 2020-03, or a nearby number."


class Leg(NamedTuple):
    code: str
    """As a book in Python would name it."""
    market: str
    """Empty where only the fit can tell."""
    is_held: bool

    def sized_market(self, table: Table, row: int, column: Column) -> Market:
        market = listed_market(self.market)
        if not market.facts.size:
            cause = f"the lot of {self.market} is not known" if self.market else "the leg names no market"
            remedy = "the file that ZOO_MARKETS names" if self.market else "market= (--market)"
            raise table.fault(row, column, f"this needs the size of a lot, and {cause}. State it with {remedy}.")
        return market


def legs_of(table: Table, parts: Parts, amounts: np.ndarray, dates: np.ndarray, market: str | None) -> list[Leg]:
    """`dates` are those on which the rows were held, or NaT. `market` is that of the legs that name none."""
    markets = [market] * len(amounts)
    for column in parts["position"] + parts["remark"] if market is None else ():
        names = table.texts(column).tolist()
        if all(map(names_a_market, names)) and len(set(map(market_code, names))) > 1:
            markets = names
    roles = ("contract", "delivery", "market", "description", "expiry")
    cells = [(role, column, _texts(table, parts, role, column)) for role in roles for column in parts[role]]
    legs = []
    for row, (amount, date) in enumerate(zip(amounts.tolist(), dates, strict=True)):
        filled = [_Cell(role, column, texts[row]) for role, column, texts in cells if not is_missing(texts[row])]
        if not filled:
            raise table.fault(row, cells[0][1], "the value is missing.")
        try:
            legs.append(_leg(filled, date, markets[row], bool(amount)))
        except _CellError as error:
            if amount:
                raise table.fault(row, *error.args) from None
            legs.append(Leg(filled[0].text, "", is_held=False))
    has_a_market = [bool(leg.market) or not leg.is_held for leg in legs]
    for column in parts["market"]:
        require(table, column, (table.texts(column) != "") | has_a_market, "")
    for column in parts["description"] if any(leg.market for leg in legs) else ():
        require(table, column, has_a_market, "names no known market, though other legs do. Give market= (--market).")
    return legs


class _Cell(NamedTuple):
    role: str
    column: Column
    text: str


class _CellError(Exception):
    """With the column and the message."""


def _texts(table: Table, parts: Parts, role: str, column: Column) -> list[str]:
    """With bare months joined to their years, and days in ISO form."""
    texts = table.texts(column).tolist()
    has_months = role in ("delivery", "expiry") or (role == "contract" and not parts["delivery"] + parts["expiry"])
    if parts["year"] and has_months:
        pairs = list(zip(texts, table.texts(parts["year"][0]).tolist(), strict=True))
        agrees = [not (found := parse_contract(text)) or year.endswith(str(found.year)) for text, year in pairs]
        require(table, parts["year"][0], agrees, f"is not the year of the delivery. {IGNORE}")
        texts = [month_code(month_number(text), year) or text for text, year in pairs]
    if role not in ("delivery", "expiry") or all(is_missing(text) or parse_contract(text) for text in texts):
        return texts
    days = table.dates_in(column)[0]
    if role == "delivery":
        # Another day than the first may be an expiry, or what a spreadsheet has made of Mar-20.
        is_month = (days == days.astype("datetime64[M]")) | (role_of(column.name) != "delivery")
        days = np.where(is_month, days.astype("datetime64[M]"), NO_MONTH)
    both = zip(texts, days.astype(str).tolist(), strict=True)
    return [text if day == "NaT" or parse_contract(text) else day for text, day in both]


def _leg(cells: list[_Cell], date: np.datetime64, stated: str | None, is_held: bool) -> Leg:
    claims = [(cell, _claim(cell)) for cell in cells if cell.role != "expiry"]
    named = [(cell, claim) for cell, claim in claims if claim.market]
    for cell, claim in named[1:]:
        if claim.market != named[0][1].market:
            raise _CellError(cell.column, f"{cell.text[:40]!r} is not the market of {named[0][0].text!r}. {IGNORE}")
    owner = named[0][1] if named else in_market(Contract(None), stated)
    market = listed_market(owner.market or "")
    timed = [(cell, claim) for cell, claim in claims if claim.month or claim.position]
    expiries = [cell for cell in cells if cell.role == "expiry"]
    timed = timed or [(cell, _expiring(cell, market)) for cell in expiries]
    if not timed:
        raise _CellError(cells[0].column, f"{cells[0].text[:40]!r} names no contract. {_EXAMPLES}")
    first, contract = max(timed, key=lambda pair: pair[1].year_digits)
    for cell, claim in timed:
        if not _agree(claim, contract):
            raise _CellError(cell.column, f"{cell.text!r} is not the delivery of {first.text!r}. {IGNORE}")
    for cell in expiries:
        _require_expiry(cell, contract, market)
    code = first.text
    needs_its_decade = contract.year_digits == 1 and not np.isnat(date)
    if contract.market != owner.market or first.role != "contract" or needs_its_decade:
        code = f"{owner.word or owner.market or ''} {_spelt(contract, date)}".strip()
    return Leg(code, market.code, is_held)


def _claim(cell: _Cell) -> Contract:
    """What one cell says: a market, a delivery, both or nothing."""
    text = cell.text
    if cell.role == "description":
        return Contract(market_in(text))
    if cell.role == "market" and is_venue(text):
        return Contract(None)
    if cell.role == "contract" and text.lower() == "spot":
        return _SPOT
    if cell.role != "delivery" and is_ticker(text):
        return in_market(Contract(None), text)
    numbered = _NUMBERED.fullmatch(text)
    if numbered and cell.role == "contract" and (not numbered[1] or is_ticker(numbered[1])) and int(numbered[2]):
        return in_market(Contract(None, position=int(numbered[2])), numbered[1])
    if cell.role == "delivery" and re.fullmatch(r"M\d", text):
        raise _CellError(cell.column, f"{text!r} could be a June, or count months. Write a month or a nearby number.")
    if found := parse_contract(text):
        return found
    if cell.role == "delivery":
        raise _CellError(
            cell.column, f"{text[:40]!r} is not a delivery month with its year, such as 2020-03 or Mar 20."
        )
    if numbered and cell.role == "contract" and int(numbered[2]):
        return in_market(Contract(None, position=int(numbered[2])), numbered[1])
    return in_market(Contract(None), text)


def _agree(one: Contract, other: Contract) -> bool:
    cycle = 10 ** min(one.year_digits, other.year_digits)
    return (one.position, one.month, one.year % cycle) == (other.position, other.month, other.year % cycle)


def _expiring(cell: _Cell, market: Market) -> Contract:
    """A month under Expiry is the delivery. A day must be some contract's last to the day."""
    if (found := parse_contract(cell.text)) and found.month:
        return found
    day = _day(cell)
    months = day.astype("datetime64[M]") + np.arange(-1, 4) * MONTH
    for month in months[market.expiries(months) == day]:
        return Contract(None, month.item().month, month.item().year)
    cause = f"no contract of {market.code} is known to end on {day}" if market.code else "the leg names no market"
    raise _CellError(
        cell.column, f'{cause}. If these are delivery months, say so with roles={{"delivery": NAME}} (--role).'
    )


def _day(cell: _Cell) -> np.datetime64:
    if not (re.fullmatch(r"\d{4}-\d\d-\d\d", cell.text) and readings(cell.text)):
        raise _CellError(cell.column, f"{cell.text[:40]!r} is not a date. {IGNORE}")
    return np.datetime64(cell.text)


def _require_expiry(cell: _Cell, contract: Contract, market: Market) -> None:
    """It must fall in the delivery month, or about the last trading day."""
    named = parse_contract(cell.text)
    if not contract.month or (named and _agree(named, contract)):
        return
    day = np.datetime64(f"{2000 + named.year % 100}-{named.month:02}-15") if named and named.month else _day(cell)
    delivery = contract.delivery(day - 31 * DAY)
    gap = abs(market.expiries([delivery])[0] - day)
    if gap > _EXPIRY_SLACK + bool(named) * 9 * DAY and day.astype("datetime64[M]") != delivery:
        raise _CellError(cell.column, f"{cell.text!r} is not the expiry of {market.code} {delivery}. {IGNORE}")


def _spelt(contract: Contract, date: np.datetime64) -> str:
    if contract is _SPOT:
        return "spot"
    if contract.position:
        return str(contract.position)
    if contract.year_digits < 4 and np.isnat(date):
        return month_code(contract.month, str(contract.year).zfill(contract.year_digits))
    return str(contract.delivery(date))
