"""The built-in table of markets with the user's additions."""

import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import platformdirs

from zoo.data.markets import entries
from zoo.data.markets.calendars import require_holidays
from zoo.data.markets.entries import Entry
from zoo.data.markets.market import Market
from zoo.errors import InputError, unknown

_BUILT_IN = Path(__file__).with_name("markets.toml")
_SECTIONS = {"calendars": entries.CALENDAR, "markets": entries.MARKET}
_SMALL = frozenset(("micro_of", "mini_of"))
_SHARED = ("exchange", "calendar", "units", "size_units", "price_range", "also_quoted_in", "months", "not_counted")
"""What a small contract takes from the full one, unless it says otherwise."""
_OUTDATES = {"expiry": ("checked", "exceptions"), "units": ("price_range", "also_quoted_in")}
"""The keys of an entry that no longer hold once another is given anew."""


@dataclass(frozen=True)
class MarketTable:
    markets: dict[str, Market] = field(default_factory=dict)
    tickers: dict[str, str] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    """Phrases that mean one market wherever they stand."""
    commodities: dict[str, str] = field(default_factory=dict)
    """Phrases that mean it only if nothing says otherwise."""
    words: dict[str, set[str]] = field(default_factory=dict)
    """By code, every word of the market's names."""
    smaller: dict[tuple[str, str], str] = field(default_factory=dict)
    """The code of a small contract, by that of the full one and "micro" or "mini"."""


_preferred: ContextVar[MarketTable | None] = ContextVar("preferred", default=None)


@contextmanager
def preferring(markets: Iterable[Market]) -> Iterator[None]:
    """Within it, the codes, tickers and names of these markets mean them, whatever the table says."""
    table = MarketTable(**{part: dict(known) for part, known in vars(current_table()).items()})
    for market in markets:
        table.markets[market.code] = market
        table.tickers.update({ticker.upper(): market.code for ticker in (*market.facts.tickers, market.code)})
        name = words_of(market.facts.name)
        if name and table.commodities.get(name) != market.code:
            table.names[name] = market.code
        table.words[market.code] = table.words.get(market.code, set()) | set(name.split())
    token = _preferred.set(table)
    try:
        yield
    finally:
        _preferred.reset(token)


@lru_cache(1)
def _users_file(named: str | None) -> Path:
    """The file that ZOO_MARKETS has `named`, or else markets.toml in the platform's folder for settings."""
    return Path(named).expanduser() if named else Path(platformdirs.user_config_dir("commodity-zoo")) / "markets.toml"


def current_table() -> MarketTable:
    if (preferred := _preferred.get()) is not None:
        return preferred
    path = _users_file(os.environ.get("ZOO_MARKETS"))
    try:
        status = path.stat()
    except OSError as error:
        if os.environ.get("ZOO_MARKETS"):
            raise InputError(f"ZOO_MARKETS names {path}: {error.strerror}.") from error
        return _loaded(None, ())
    return _loaded(path, (status.st_mtime_ns, status.st_size))


@lru_cache(4)
def _loaded(path: Path | None, version: tuple[int, ...]) -> MarketTable:
    """`version` makes an edit take effect in a running notebook."""
    sections = _read(_BUILT_IN)
    _complete_small_contracts(sections["markets"])
    if path is not None:
        _add(sections, _read(path), path)
        _complete_small_contracts(sections["markets"])
    calendars = {name: entries.calendar_of(entry) for name, entry in sections["calendars"].items()}
    table = MarketTable()
    for code, entry in sections["markets"].items():
        table.smaller.update({(entry[key], key.removesuffix("_of")): code for key in _SMALL if key in entry})
        table.markets[code] = entries.market_of(code, entry, calendars)
        table.tickers.update({ticker.upper(): code for ticker in entry.get("tickers", ())})
        table.names.update({words_of(name): code for name in entry.get("names", ())})
        table.commodities.update({words_of(name): code for name in entry.get("commodity", ())})
        phrases = [entry.get("name", ""), *entry.get("names", ()), *entry.get("commodity", ())]
        table.words[code] = set(words_of(" ".join(phrases)).split())
    for (full, _), code in table.smaller.items():
        table.words[code] |= table.words[full]
    table.tickers.update({code: code for code in table.markets})
    return table


def _complete_small_contracts(markets: dict[str, Entry]) -> None:
    for code, entry in markets.items():
        for key in entry.keys() & _SMALL:
            shared = {name: value for name, value in markets[entry[key]].items() if name in _SHARED}
            markets[code] = _overridden(shared, entry)


def _read(path: Path) -> dict[str, dict[str, Entry]]:
    try:
        sections = tomllib.loads(path.read_text("utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as a table of markets, which is TOML in UTF-8: {error}.") from error
    for name, section in sections.items():
        if name not in _SECTIONS or not isinstance(section, dict):
            raise InputError(f"{path}: {unknown('section', name, _SECTIONS)} A market begins with [markets.CODE].")
        for key, entry in section.items():
            entries.checked(entry, _SECTIONS[name], f"{path}, [{name}.{key}]")
    return {name: sections.get(name, {}) for name in _SECTIONS}


def _add(sections: dict[str, dict[str, Entry]], additions: dict[str, dict[str, Entry]], path: Path) -> None:
    """An entry under a built-in name changes only the keys that it gives."""
    for name, entry in additions["calendars"].items():
        sections["calendars"][name] = sections["calendars"].get(name, {}) | entry
        for key in entry.keys() & {"holidays", "expiry_holidays"}:
            require_holidays(entry[key], f"{path}, [calendars.{name}]")
    changed: dict[str, str] = {}
    for name, entry in additions["markets"].items():
        place = f"{path}, [markets.{name}]"
        if "calendar" in entry and entry["calendar"] not in sections["calendars"]:
            require_holidays(entry["calendar"], place)
        code = _built_in_code(name)
        if changed.setdefault(code, name) != name:
            raise InputError(f"{place} and [markets.{changed[code]}] are both the market {code}. Keep one.")
        for key in entry.keys() & _SMALL:
            entry[key] = _built_in_code(entry[key])
            if entry[key] not in {*sections["markets"], *changed}:
                raise InputError(f"{place}: {unknown('market', entry[key], sections['markets'])}")
        sections["markets"][code] = _overridden(sections["markets"].pop(code, {}), entry)


def _overridden(earlier: Entry, entry: Entry) -> Entry:
    outdated = {key for stated in entry if entry[stated] != earlier.get(stated) for key in _OUTDATES.get(stated, ())}
    if "price_range" in outdated and "size" in entry:  # The new size is in the quantity of the new units.
        outdated.add("size_units")
    added = {
        key: [*earlier[key], *entry[key]]
        for key in ("tickers", "names", "commodity")
        if key in earlier and key in entry
    }
    return {key: value for key, value in earlier.items() if key not in outdated} | entry | added


def _built_in_code(name: str) -> str:
    """In capitals, a common word is a code of its own, as Mumbai's GOLD is."""
    table = _loaded(None, ())
    own = {words_of(market.facts.name): code for code, market in table.markets.items()}
    common = {} if name.isupper() else own | table.commodities
    return table.tickers.get(name.upper()) or (common | table.names).get(words_of(name)) or name.upper()


def words_of(text: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+", text.lower()))


def word_set(*texts: str) -> frozenset[str]:
    return frozenset(" ".join(texts).split())


def known_markets() -> Mapping[str, Market]:
    """Every market of the table, by code."""
    return current_table().markets


def built_in_markets() -> Mapping[str, Market]:
    """The markets by code, without the user's additions and changes."""
    return _loaded(None, ()).markets


def listed_market(code: str) -> Market:
    """The market of a standard code. One that the table lacks has no expiries."""
    return known_markets().get(code) or Market(code)
