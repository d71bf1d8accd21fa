"""The market that a ticker, a name or a title means. Words of another exchange, grade or size rule one out."""

import re
from collections.abc import Mapping

from zoo.data.markets.market import Market
from zoo.data.markets.table import current_table, listed_market, word_set, words_of
from zoo.data.markets.units import units_named

_CME = "cme cbot comex nymex globex cbt cmx nym xcme xcbt xcec xnym"
_AT_HOME = {
    **dict.fromkeys(("CBOT", "CME", "COMEX", "NYMEX"), _CME),
    "ICE US": "ice iceus ifus nybot",
    "ICE Europe": "ice iceeu ifeu ipe gbp gbx pence",
    "ICE Endex": "ice endex ndex ifeu eur euro euros",
}
"""By exchange, the words for it and for its currency, if that is not the dollar."""
_ALSO_AT_HOME = word_set("chicago york intercontinental ecbot nyme nyb smart")
_VENUES = word_set(
    *_AT_HOME.values(),
    "mcx futcom ncdex nse ine shfe dce czce zce gfex tocom jpx ose sgx safex jse matba rofex bmf bvmf euronext matif "
    "liffe lme lbma eex pxe moex dme dgcx asx bursa mgex tfex krx taifex hkex midland houston singapore inr rupee "
    "rupees cny rmb yuan jpy yen zar rand brl ars rub aud cad myr chf",
)
"""Exchanges, delivery points and currencies. Beside one that is not a market's own, no name means that market."""
_VARIETIES = word_set(
    "india indian china chinese shanghai dalian zhengzhou japan japanese tokyo osaka ldn africa african brazil "
    "brazilian argentina argentine rosario paris french german london uk europe european eu moscow russian ukraine "
    "australian canadian minneapolis black dubai oman murban urals wcs jkm lng ttf nbp waha aeco palm robusta white "
    "domestic spring hrs durum milling feed regular conventional peg"
)
"""Beside one of these, a commodity's common name means some other market than ours."""
_OTHER_CONTRACTS = re.compile(
    r"sugar[\W_]*(?:no|nr|number)?[\W_]*(?:5|14|16)(?!\d|[\W_]\d\d?(?!\d))|(?<![a-z\d])b3\b|[£€]"
    r"|(?<![\d,])(?!100\D|5,?000\D)[\d,]+[ -]?(?:oz|ounce)",
    re.IGNORECASE,
)
_INNOCENT = re.compile(r"\b(ice data|\w+ time|regular (session|trading|hours))\b")
_SIZES = {"micro": "micro", "mini": "mini", "emini": "mini", "miny": "mini", "nano": "nano", "kilo": "kilo"}
_FILLER = word_set("futures future fut contract e sized us ny harbor")


def market_code(name: str) -> str:
    """The standard code of a ticker or a name, such as ZS or micro gold. Other names are kept, in capitals."""
    table = current_table()
    upper = name.strip().upper()
    if upper in table.tickers:
        return table.tickers[upper]
    words = words_of(name)
    if " " not in words and words not in table.names and words not in table.commodities:
        return upper
    code = market_in(name)
    return code if code and set(words.split()) <= table.words[code] | _own_words(code) | _FILLER | {*_SIZES} else upper


def is_ticker(name: str) -> bool:
    return name.strip().upper() in current_table().tickers


def is_venue(name: str) -> bool:
    return words_of(name) in _VENUES


def market_in(text: str, context: str = "") -> str | None:
    """The one market that a title or a file name mentions, unless it or the `context` rules that out."""
    table = current_table()
    named, _ = _mentioned(words_of(text), table.names)
    found = named or _mentioned(words_of(text), table.commodities)[0]
    if len(found) != 1:
        return None
    _, rest = _mentioned(_INNOCENT.sub("", words_of(f"{text} {context}")), table.names)
    if not named and (_VARIETIES & set(rest.split()) or _OTHER_CONTRACTS.search(f"{text} {context}")):
        return None
    return qualified(found.pop(), rest)


def mentioned_in(text: str) -> set[str]:
    """Every market whose name or commodity a text has, whatever stands beside it."""
    table = current_table()
    return _mentioned(words_of(text), table.commodities | table.names)[0]


def qualified(code: str, text: str) -> str | None:
    """The market itself, or the small contract that the text makes of it; or None if the text means neither."""
    table = current_table()
    if is_elsewhere(code, text):
        return None
    words = set(words_of(text).split()) - table.words[code]
    sizes = {_SIZES[word] for word in words if word in _SIZES}
    sizes |= {size for (full, size), small in table.smaller.items() if full == code and small.lower() in words}
    if not sizes:
        return code
    return table.smaller.get((code, "micro" if "micro" in sizes else min(sizes)))


def is_elsewhere(code: str, text: str) -> bool:
    """Whether a text names an exchange or a currency that is not the market's."""
    own = _own_words(code)
    return bool(own and _VENUES & set(words_of(text).split()) - own)


def is_at_home(code: str, venue: str) -> bool:
    """For a cell that is known to name an exchange or a currency: whether it can be the market's."""
    words = set(words_of(venue).split()) - {"n", "a", "na", "nan"}
    if not (words and _own_words(code)):
        return True
    is_its_currency = units_named(venue).currency == units_named(listed_market(code).facts.units).currency
    own = _own_words(code) | current_table().words[code] | _ALSO_AT_HOME
    return is_its_currency or (bool(words & own) and not is_elsewhere(code, venue))


def _own_words(code: str) -> set[str]:
    """Those for the market's exchange and currency. There are none if its exchange is not known here."""
    return set(_AT_HOME.get(listed_market(code).facts.exchange, "").split())


def _mentioned(words: str, phrases: Mapping[str, str]) -> tuple[set[str], str]:
    """The markets, and the other words. Longer phrases go first, so that soybean oil is not also soybeans."""
    codes = set()
    words = f" {words} "
    for phrase in sorted(phrases, key=len, reverse=True):
        if f" {phrase} " in words:
            codes.add(phrases[phrase])
            words = words.replace(f" {phrase} ", " | ")
    return codes, words


def find_market(name: str) -> Market:
    """The market of a ticker or a name."""
    return listed_market(market_code(name))
