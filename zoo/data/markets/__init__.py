"""Markets as data: `markets.toml` and the user's additions say what each is called, lists, and when it expires."""

from zoo.data.markets.market import DAY, EVERY_MONTH, MONTH, MONTH_CODES, NO_DAY, NO_MONTH, Market, month_of_year
from zoo.data.markets.table import find_market, known_markets, market_code, market_in

__all__ = [
    "DAY",
    "EVERY_MONTH",
    "MONTH",
    "MONTH_CODES",
    "NO_DAY",
    "NO_MONTH",
    "Market",
    "find_market",
    "known_markets",
    "market_code",
    "market_in",
    "month_of_year",
]
