"""What `zoo markets` prints."""

from collections.abc import Sequence
from typing import Any

from zoo.data.markets.market import Market
from zoo.data.markets.months import month_letters
from zoo.data.markets.recognition import market_code
from zoo.data.markets.table import known_markets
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
            "months": month_letters(market.months),
            "sizes": dict(market.sizes),
            "expiry": str(market.rule or ""),
            "option_expiry": str(market.option_rule or ""),
            "spread_option_expiry": str(market.spread_option_rule or ""),
        }
        for market in chosen
    ]


def lot_in_words(market: Market) -> str:
    """Such as "1,000 barrels", with any earlier sizes. Empty if the size is not known."""
    units = market.facts.size_units or "units"
    if market.sizes:
        return ", ".join(f"{size:,} {units} from the {first} contract" for first, size in market.sizes)
    return f"{market.facts.size:,} {units}" if market.facts.size else ""


def _by_clause(rule: str) -> str:
    return rule.replace("; ", ";\n" + " " * 12) or "not known"


def as_text(record: dict[str, Any]) -> str:
    size = lot_in_words(known_markets()[record["code"]])
    lines = {
        "tickers": ", ".join(record["tickers"]),
        "contract": ", ".join(filter(None, (size, record["units"] and f"priced in {record['units']}"))),
        "months": " ".join(record["months"]),
        "expiry": _by_clause(record["expiry"]),
        "checked": record["checked"] or "never",
        "options": _by_clause(record["option_expiry"]),
        "spreads": record["spread_option_expiry"] and f"their options: {_by_clause(record['spread_option_expiry'])}",
    }
    heading = f"{record['code']}  {', '.join(filter(None, (record['name'], record['exchange'])))}"
    return "\n".join([heading, *(f"  {label + ':':<10}{text}" for label, text in lines.items() if text)])
