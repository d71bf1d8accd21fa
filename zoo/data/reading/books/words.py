"""What brokers, clearing houses and spreadsheets write in a position file."""

import re
import unicodedata

from zoo.data.markets.table import word_set
from zoo.data.reading import vocabulary

_NAMES = {
    "position": "position name positionname strategy strategyname book bookname portfolio",
    "contract": "contract nearby symbol localsymbol contractcode contractsymbol contractname ticker bloombergticker "
    "bbgticker ric code instrument financialinstrument security future futures rowlabels kontrakt contrato contrat",
    "market": "market product productname productcode productsymbol sym commodity commoditycode root underlying "
    "underlyingsymbol tradingclass",
    "delivery": "delivery deliverymonth contractmonth month monthyear mmy maturitymonthyear prompt promptmonth period "
    "contractperiod deliveryperiod periodcode tenor",
    "year": " ".join(vocabulary.YEARS),
    "expiry": "expirymonth exp lasttradedateorcontractmonth",
    "description": "description desc symboldescription contractdescription productdescription securitydescription "
    "instrumentname",
    "side": "side direction action buysell buyorsell bs longshort longorshort ls sign",
    "kind": "sectype sectyp securitytype instrumenttype producttype contracttype assettype assetclass assetcategory "
    f"kind {' '.join(vocabulary.OPTION_TYPES)}",
    "strike": " ".join(vocabulary.STRIKES),
    "status": "status state openclosed active",
    "closing": "closed exitprice",
    "date": "date asof asofdate businessdate bizdt reportdate positiondate statementdate valuationdate cob cobdate "
    "day datum fecha",
    "stamp": "tradingday time timestamp datetime",
    "size": "multiplier mult contractmultiplier contractsize lotsize pointvalue",
    "factor": "delta ratio factor leverage",
    "units": " ".join((*vocabulary.UNITS, "quantityunit", "qtyunit", "volumeunit")),
    "venue": " ".join((*vocabulary.EXCHANGES, *vocabulary.CURRENCIES)),
    "comment": "comment comments note notes remark remarks memo trader broker user owner kommentar",
    "remark": "no row line index tag label sector category group leg "
    "opendate openingdate opendatetime entrydate opened dateopened firstnotice firstnoticedate firstnoticeday fnd "
    "daystoexpiry dte",
}
ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
"""By a label's key. The columns of amounts are known by their words instead."""
BY_WORDS = {
    "side": r"\b(side|direction)\b|\b(b s|l s|buy sell|long short|kauf verkauf|compra venta|achat vente)$",
    "status": r"\bstatus\b",
    "size": r"\bmultiplier\b",
    "closing": r"(?=.*\b(close|closing|closed|exit)\b(?! of business)).*\b(date|time)\b",
    "stamp": r"\b(date|time)\b",
    "market": r"^(product|commodity|market) (id|code)$",
}
"""For a label that is not among those, the first that its words match."""

LOTS = word_set("lot lots contracts kontrakte contratos contrats lotes")
QUANTITY = word_set("quantity qty position positions pos net holding anzahl menge cantidad quantite")
VAGUE = word_set("size volume amount units")
"""These may count barrels, or money."""
WEIGHT = word_set("weight weights wt allocation")
PERCENT = word_set("percent pct percentage")
FILLER = word_set("of in no num number total sum open end eod current signed portfolio nav")
SCALES = word_set("money usd eur gbp k m mm 000 thousand thousands million millions per d day daily")
"""Beside one of these, an amount is no number of lots, and no plain quantity."""
LONG = word_set("long longs buy bought bot b l purchase kauf achat compra")
SHORT = word_set("short shorts sell sold sld s sale verkauf vente venta venda")
_SIGNS = {**dict.fromkeys(("+", "1", "+1", "k", "c", "a"), 1), **dict.fromkeys(("-", "-1", "2", "v"), -1), "flat": 0}
"""What only a column that is known to hold sides can mean. FIX writes 1 and 2."""

HARMLESS = word_set(
    "price px cost basis mark settle settlement last close bid ask avg average pnl pl profit loss gain unrealized "
    "unrealised realized realised value mtm ote notional exposure margin fee fees commission commissions tick "
    "trader broker account acct desk firm client clearer counterparty id ref reference ticket conid isin "
    "cusip figi preis kurs precio prix konto"
)
"""A label with one of these words, and none for an amount, tells nothing of what is held."""
FUTURES = word_set("f fut futs future futures futcom outright commodity commodities cmdty comdty")
OPEN = word_set("open o active live filled confirmed cleared yes true")
NOT_A_FUTURE = re.compile(
    r"(?<!margin )\b(?:puts?|calls?|options?|opt|swaps?|straddles?|strangles?|collars?)\b"
    r"|(?-i:\d ?[PC]\b|\b[PC]\d+(?:\.|\d\d)\d?)",
    re.IGNORECASE,
)
NOT_HELD = re.compile(r"\b(?:closed|cancell?ed|rejected|expired|void|pending|orders)\b", re.IGNORECASE)
SOLD = re.compile(r"\b(?:shorts?(?![ -](?:term|dated|tons?))|sells?|sold)\b", re.IGNORECASE)
ANOTHER_VIEW = re.compile(
    r"\b(?:trades|fills|yesterday|previous|prior|old|copy|totals?|summary|consolidated|combined)\b", re.IGNORECASE
)
"""Rows under such a heading may be the same holdings again, or changes that those already have."""


def words_in(label: str) -> list[str]:
    """Those of "NetQty (%)" are net, qty and percent."""
    plain = re.sub(r"(?i)p ?[&/n] ?l\b", " pnl ", label).replace("%", " percent ").replace("#", " no ")
    plain = unicodedata.normalize("NFKD", re.sub("[$€£¥]", " money ", plain)).encode("ascii", "ignore").decode()
    plain = re.sub(r"(?i)\b(s)hort tons?|\b(m)etric tons?", r"\1\2t", plain)
    return re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower())


def side_of(text: str, is_labelled: bool = False) -> int | None:
    """1 for Buy, Net Long or Buy to Open; −1 for a sale; and None for any other text."""
    own = set(words_in(text)) - {"net", "to", "open", "close", "leg"}
    if own and (own <= LONG or own <= SHORT):
        return 1 if own <= LONG else -1
    return _SIGNS.get(text.lower()) if is_labelled else None
