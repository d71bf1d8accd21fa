"""The units of prices: what their names mean, and which of them a market's prices are in."""

import dataclasses
import re
from typing import NamedTuple

import numpy as np

from zoo.data.markets.market import Market
from zoo.errors import InputError

_MONEY = {
    "US dollars": r"(?:us ?)?(?:\$|dollars?)|usd",
    "US cents": r"(?:usd? ?)?(?:¢|c|cents?)|usx|(?-i:USd)",
    "euros": r"€|eur|euros?",
    "pounds sterling": r"£|gbp|pounds(?: sterling)?",
    "pence": r"p|pence|gbx|(?-i:GBp)",
    "Canadian dollars": r"cad|ca?\$",
    "Australian dollars": r"aud|au?\$",
    "reais": r"brl|r\$",
    "rupees": r"inr|rs\.?|₹",
    "yuan": r"cny|rmb",
    "yen": r"jpy",
    "Swiss francs": r"chf",
    "rand": r"zar",
}
_HUNDREDTHS = {"US cents": "US dollars", "pence": "pounds sterling"}


class _Quantity(NamedTuple):
    spellings: str
    dimension: str
    amount: float = 1.0


_QUANTITIES = {
    "gallon": _Quantity(r"gal(?:lon)?s?", "volume"),
    "barrel": _Quantity(r"bbls?|barrels?", "volume", 42),
    "bushel": _Quantity(r"bu|bsh|bushels?", "grain"),
    "MMBtu": _Quantity(r"mmbtus?|million btu", "energy"),
    "therm": _Quantity(r"th|therms?", "energy", 0.1),
    "MWh": _Quantity(r"mwh", "energy", 3.412141633),
    "pound": _Quantity(r"lbs?|pounds?", "mass", 0.45359237),
    "hundredweight": _Quantity(r"cwt|hundredweights?", "mass", 45.359237),
    "short ton": _Quantity(r"st|short tons?", "mass", 907.18474),
    "kilogram": _Quantity(r"kg|kilo(?:gram)?s?", "mass"),
    "tonne": _Quantity(r"m?t|tonnes?|metric tons?", "mass", 1000),
    "troy ounce": _Quantity(r"(?:t ?|troy )?(?:oz|ounces?)|ozt", "mass", 0.0311034768),
    "thousand board feet": _Quantity(r"mbf|(?:thousand|1,?000) board feet", "lumber"),
}
_PER = r" ?/ ?| (?:per|an?) "


class Units(NamedTuple):
    """Such as US cents a bushel. Words that are not known here stay as they were written."""

    money: str
    quantity: str

    @property
    def currency(self) -> str:
        return _HUNDREDTHS.get(self.money, self.money)

    @property
    def coin(self) -> float:
        """What one of `money` is worth in the currency."""
        return 0.01 if self.money in _HUNDREDTHS else 1.0

    def __str__(self) -> str:
        article = "an" if self.quantity in ("MMBtu", "MWh") else "a"
        return f"{self.money} {article} {self.quantity}" if self.quantity else self.money


def units_named(text: str) -> Units:
    money, *quantity = re.split(_PER, text.strip(), maxsplit=1, flags=re.IGNORECASE)
    # Hundredths go first, since only their case tells USd from USD.
    known = [name for name in (*_HUNDREDTHS, *_MONEY) if re.fullmatch(f"{name}|{_MONEY[name]}", money, re.IGNORECASE)]
    return Units([*known, money][0], quantity_named("".join(quantity)) or "".join(quantity))


def quantity_named(text: str) -> str | None:
    """Such as "barrel", for "bbl"."""
    return next((name for name, kind in _QUANTITIES.items() if re.fullmatch(kind.spellings, text, re.IGNORECASE)), None)


def units_in(label: str) -> Units | None:
    """The units that a label states, as "Settle ($/bbl)" and "Close (EUR)" do."""
    money = "|".join([*_MONEY, *_MONEY.values()])
    quantities = "|".join(kind.spellings for kind in _QUANTITIES.values())
    # A lone c or p is money only before a known quantity.
    known = rf"(?<![a-z])(?:{money})(?:{_PER})(?:{quantities})\b"
    other = rf"(?<![a-z])(?![cp]\b[^$])(?:{money})(?:(?: ?/ ?| per )(?!(?:{money})\b)\w+|(?=[])]))"
    found = re.search(known, label, re.IGNORECASE) or re.search(other, label, re.IGNORECASE)
    return units_named(found[0]) if found else None


def how_many(quantity: str, in_one: str) -> float:
    """The gallons in one barrel, say; or NaN where the two do not measure the same thing."""
    if quantity == in_one or (quantity.lower() in ("ton", "tons") and in_one in ("short ton", "tonne")):
        return 1.0
    small, large = _QUANTITIES.get(quantity), _QUANTITIES.get(in_one)
    return large.amount / small.amount if small and large and small.dimension == large.dimension else np.nan


def lot_quantity(market: Market) -> str:
    """What the size of a lot counts."""
    priced = units_named(market.facts.units).quantity
    return (priced in _QUANTITIES and quantity_named(market.facts.size_units)) or priced


def worth(units: Units, market: Market) -> float:
    """The currency that a price of one in these units puts on one of the quantity that the market's lot counts."""
    return units.coin * how_many(units.quantity, lot_quantity(market) or units.quantity)


def with_stated_units(market: Market, text: str) -> Market:
    """The market, with prices in the units that the user gives. Those may leave out the quantity."""
    usual = units_named(market.facts.units)
    units = units_named(str(text))
    units = units._replace(quantity=units.quantity or usual.quantity)
    if market.facts.units and (units.money not in (*_MONEY, usual.money) or np.isnan(worth(units, market))):
        raise InputError(
            f"units={text!r} cannot be converted to those of {market.code}, which are {market.facts.units}. Write them "
            "in that form, or give the market's units and size in the file that ZOO_MARKETS names."
        )
    return dataclasses.replace(market, quoted_in=str(units))


def customary_units(market: Market) -> list[Units]:
    """Those that vendors use in place of the exchange's."""
    usual = units_named(market.facts.units)
    whole = [usual._replace(money=usual.currency)] if usual.money != usual.currency else []
    return [*whole, *map(units_named, market.also_quoted_in)]


def possible_units(market: Market, prices: np.ndarray) -> list[Units]:
    """The exchange's own units, if the prices are at their level. Otherwise those customary ones that explain all."""
    usual = units_named(market.facts.units)
    prices = prices[prices > 0]
    if not market.price_range or not len(prices):
        return [usual]
    low, high = market.price_range
    if 2 * np.count_nonzero((low <= prices) & (prices <= high)) > len(prices):
        return [usual]
    extremes = np.quantile(prices, [0.01, 0.99])
    converted = {units: extremes * worth(units, market) / worth(usual, market) for units in customary_units(market)}
    return [units for units, (least, most) in converted.items() if low <= least and most <= high]


def with_known_units(market: Market, prices: np.ndarray) -> Market:
    """The market, with the units that these prices are in.

    Raises:
        InputError: if nothing has stated them, and the level of the prices does not tell.
    """
    if market.quoted_in:
        return market
    possible = possible_units(market, prices)
    if len(possible) == 1:
        is_usual = possible[0] == units_named(market.facts.units)
        return market if is_usual else dataclasses.replace(market, quoted_in=str(possible[0]))
    low, high = market.price_range
    doubt = f"They could be in {' or '.join(map(str, possible))}." if possible else "It may be another market."
    raise InputError(
        f"The prices of {market.code} are near {np.nanmedian(prices):.5g}, so they are not in {market.facts.units}, in "
        f"which they lie between {low:g} and {high:g}. {doubt} For results in money, state their units with units= "
        "(--units) when you read them."
    )
