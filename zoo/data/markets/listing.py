"""What `zoo markets` prints."""

from collections.abc import Sequence
from typing import Any

from zoo.data.markets.market import MONTH_CODES
from zoo.data.markets.table import known_markets, market_code
from zoo.errors import unknown


def records(names: Sequence[str]) -> list[dict[str, Any]]:
    """The facts, listed months and rule of the named markets, or without names of all."""
    markets = known_markets()
    for name in names:
        if market_code(name) not in markets:
            raise unknown("market", name, markets)
    chosen = [markets[code] for code in map(market_code, names or markets)]
    return [
        {
            "code": market.code,
            **market.facts._asdict(),
            "months": "".join(MONTH_CODES[month - 1] for month in market.months),
            "expiry": str(market.rule or ""),
        }
        for market in chosen
    ]


def as_text(record: dict[str, Any]) -> str:
    size = f"{record['size']:,} {record['size_units']}" if record["size"] else ""
    lines = {
        "tickers": ", ".join(record["tickers"]),
        "contract": ", ".join(filter(None, (size, record["units"] and f"priced in {record['units']}"))),
        "months": " ".join(record["months"]),
        "expiry": record["expiry"].replace("; ", ";\n" + " " * 12) or "not known",
        "checked": record["checked"] or "never",
    }
    heading = f"{record['code']}  {', '.join(filter(None, (record['name'], record['exchange'])))}"
    return "\n".join([heading, *(f"  {label + ':':<10}{text}" for label, text in lines.items() if text)])
