"""What brokers, clearing houses and spreadsheets write in a position file."""

import re
import unicodedata

from zoo.data.markets.table import word_set
from zoo.data.reading import vocabulary

_NAMES = {
    "position": "position name positionname strategy strategyname book bookname portfolio",
    "contract": "contract nearby symbol localsymbol contractcode contractsymbol contractname ticker bloombergticker "
    "bbgticker ric code instrument financialinstrument security future futures kontrakt contrato contrat",
    "market": "market product productname productcode productsymbol sym commodity commoditycode root underlying "
    "underlyingsymbol tradingclass",
    "delivery": "delivery deliverymonth contractmonth month monthyear mmy maturitymonthyear prompt promptmonth period "
    "contractperiod deliveryperiod tenor",
    "year": " ".join(vocabulary.YEARS),
    "expiry": "expirymonth exp lasttradedateorcontractmonth",
    "description": "description desc symboldescription contractdescription productdescription securitydescription "
    "instrumentname",
    "side": "side direction action buysell buyorsell bs longshort longorshort ls sign",
    "kind": "sectype sectyp securitytype instrumenttype producttype contracttype assettype assetclass assetcategory "
    f"kind {' '.join(vocabulary.OPTION_TYPES)}",
    "strike": " ".join(vocabulary.STRIKES),
    "status": "status state openclosed active",
    "closing": "closedate closingdate closed dateclosed closetime exitdate exitprice",
    "date": "date asof asofdate businessdate bizdt reportdate positiondate statementdate valuationdate cob cobdate "
    "day datum fecha",
    "trade date": "tradedate tradingday tradingdate time timestamp datetime",
    "size": "multiplier mult contractmultiplier contractsize lotsize pointvalue",
    "factor": "delta ratio factor leverage",
    "units": " ".join((*vocabulary.UNITS, "quantityunit", "qtyunit", "volumeunit")),
    "venue": " ".join((*vocabulary.EXCHANGES, *vocabulary.CURRENCIES)),
    "remark": "comment comments note notes remark remarks memo tag label sector category group leg "
    "opendate openingdate opendatetime entrydate opened dateopened firstnotice firstnoticedate firstnoticeday fnd "
    "daystoexpiry dte",
}
ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
"""By a label's key. The columns of amounts are known by their words instead."""

LOTS = word_set("lot lots contracts kontrakte contratos contrats lotes")
QUANTITY = word_set("quantity qty position positions pos net holding anzahl menge cantidad quantite")
VAGUE = word_set("size volume amount units")
"""These may count barrels, or money."""
WEIGHT = word_set("weight weights wt allocation")
PERCENT = word_set("percent pct percentage")
FILLER = word_set("of in no num number total open end eod current signed portfolio nav")
LONG = word_set("long longs buy bought bot b l purchase kauf achat compra + 1 +1")
SHORT = word_set("short shorts sell sold sld s sale verkauf vente venta venda - -1")

HARMLESS = word_set(
    "price px cost basis mark settle settlement last close bid ask avg average pnl pl profit loss gain unrealized "
    "unrealised realized realised value mtm ote notional exposure margin fee fees commission commissions tick "
    "trader broker account acct desk firm client clearer counterparty owner user id ref reference ticket conid isin "
    "cusip figi preis kurs precio prix konto kommentar"
)
"""A label with one of these words, and none for an amount, tells nothing of what is held."""
FUTURES = word_set("f fut futs future futures futcom outright commodity commodities cmdty comdty")
OPEN = word_set("open o active live filled confirmed cleared yes true")
NOT_A_FUTURE = re.compile(r"\b(?:puts?|calls?|options?|opt|swaps?)\b|\d ?[PC]$|\b[PC]\d+\.\d", re.IGNORECASE)
NOT_HELD = re.compile(r"\b(?:closed|cancell?ed|expired|void|pending)\b", re.IGNORECASE)
SOLD = re.compile(r"\b(?:shorts?(?![ -](?:term|dated))|sells?|sold|sales)\b", re.IGNORECASE)
SCALED = re.compile(r"\bin (?:thousands|hundreds|millions)|\b000'?s\b|'000", re.IGNORECASE)


def words_in(label: str) -> list[str]:
    """Those of "NetQty (%)" are net, qty and percent."""
    plain = unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode()
    plain = re.sub(r"(?i)p ?[&/n] ?l\b", " pnl ", plain).replace("%", " percent ")
    return re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower())
