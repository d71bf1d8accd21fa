"""Markets as data: `markets.toml` and the user's additions say what each is called, lists, and when it expires."""

from zoo.data.markets.market import Market
from zoo.data.markets.months import DAY, EVERY_MONTH, MONTH, MONTH_CODES, NO_DAY, NO_MONTH, month_of_year
from zoo.data.markets.recognition import find_market, market_code, market_in
from zoo.data.markets.table import built_in_markets, known_markets, listed_market, preferring

__all__ = [
    "DAY",
    "EVERY_MONTH",
    "MONTH",
    "MONTH_CODES",
    "NO_DAY",
    "NO_MONTH",
    "Market",
    "built_in_markets",
    "find_market",
    "known_markets",
    "listed_market",
    "market_code",
    "market_in",
    "month_of_year",
    "preferring",
]
