"""What publishers call their columns. Within each role, an earlier name is preferred."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_NAMES = {
    "date": "tradingday tradedate tradingdate date dates pricedate quotedate settledate settlementdate businessdate "
    "bizdt asofdate reportdate observationdate tday day weekof weekending week month quarter period timeperiod "
    "datetime time timestamp tsevent dtyyyymmdd year datum handelstag fecha refdate 日期 交易日期",
    "expiry": "lasttradedate lasttrade lasttradingday lasttradingdate lasttradeday expiry expirydate expiration "
    "expirationdate lasttradeabledt lasttrddt lasttrddate expirydt xprydt maturitydate expdate matdt maturity",
    "contract": "delivery deliverymonth contractmonth mmy contrdate contract contractcode contractsymbol symbol "
    "rawsymbol ticker instrument ric code productcode security series seriesid dsmnem contrato kontrakt 合约 合约代码",
    "position": "nearby position contractnumber",
    "market": "market productsymbol sym tickprefix root product commodity underlying",
    "price": "settle settlement settlementprice settleprice pxsettle settlementpx settlepx sttlmpric ajuste "
    "preciodeajuste precodeajuste ajusteatual abrechnungspreis coursdecompensation compensation 结算价 今结算 "
    "close closeprice closingprice cierre preciodecierre fechamento schluss schlusskurs cloture chiusura 收盘价 "
    "pxlast last lastprice ltp latest price closelast value obsvalue adjclose ultimo dernier zuletzt",
    "volume": "volume vol totalvolume pxvolume estvolume estvol volumen volope 成交量 prevdayvol",
    "open_interest": "openinterest openint oi interesabierto oivol 持仓量 prevdayopeninterest previousdayopeninterest "
    "priordayoi priorint prevdayoi",
    "bar": "open high low pxopen pxhigh pxlow change chg wave",
    "key": "sourcekey mnemonic",
}
_ROLES = {name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())}
FIELDS = ("price", "volume", "open_interest", "bar")
"""Roles that say what is measured, not of what."""

# These names mean something only in a table of contracts. Elsewhere they may be a series' own.
YEARS = ("deliveryyear", "contractyear", "expiryyear", "year")
MONTHS = ("deliverymonth", "contractmonth", "expirymonth", "month")
DELIVERY_STARTS = ("deliverystart", "deliverystartdate", "deliveryfrom", "deliverybegin", "startofdelivery")
DELIVERY_ENDS = ("deliveryend", "deliveryenddate", "deliveryto", "deliveryuntil", "endofdelivery")
EXCHANGES = ("exchange", "exch", "exchangecode", "listingexchange", "venue", "mic")
CURRENCIES = ("currency", "ccy", "cur", "curr", "isocurrcode", "currencycode", "currencyprimary")
UNITS = ("units", "unit", "uom", "unitofmeasure", "priceunit")
STRIKES = ("strike", "strikeprice", "exerciseprice", "strkpx", "strikepx", "strikepr", "strikes")
OPTION_TYPES = ("optiontype", "optiontyp", "callput", "putcall", "cp", "pc", "cpflag", "right", "type")
WEIGHTS = ("weight", "weights", "weightpct", "weightpercent", "share")
RIGHTS = dict.fromkeys(("c", "call", "calls", "ce"), "call") | dict.fromkeys(("p", "put", "puts", "pe"), "put")

_SETTLEMENT = re.compile(
    r"(daily|official|final|todays?|precio)?(sett(l|le|lement)?|ajuste)(price|px|pr)?|officialclose"
)
_DATASTREAM_FIELDS = {"PS": "settle", "P": "price", "OI": "oi", "VM": "volume", "PO": "open", "PH": "high", "PL": "low"}
_SPELT_ORDER = re.compile(r"(?:as|inform)?(yy(?:yy)?mmdd|mmddyy(?:yy)?|ddmmyy(?:yy)?)$")
"""As in the CFTC's Report_Date_as_YYYY-MM-DD."""
_TOTAL = re.compile(
    r"(?:.* )?(?:grand |sub ?-?)?totals?:?|(?:grand |sub ?-?)?totals? .*|sum|.*[小总合]计", re.IGNORECASE
)
_UNIT = re.compile(
    r"[-.]|\(.*\)|\[.*\]|(?:(?:us ?)?[$€£¥¢%]|usd|eur|gbp|cents?|dollars?|percent)(?: ?/ ?\w+| per .*)?|lots|contracts",
    re.IGNORECASE,
)
_ABOUT = re.compile(r"units?(multiplier)?|multiplier|scale|decimals|currency|frequency|source|comment|lastupdated?")


@lru_cache(maxsize=1 << 14)
def key(label: str) -> str:
    """A label without case, accents, punctuation, or a remark in brackets. Latin letters go before any others."""
    bare = re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", unicodedata.normalize("NFKD", label).lower())
    return re.sub(r"[^a-z0-9]", "", bare) or bare


def role(label: str) -> tuple[str, int]:
    """A label's role and its rank there, or an empty role."""
    if label[:1].isdigit() and label[-1].isdigit():  # Most cells that are tried hold numbers.
        return "", 99
    name = key(label)
    if name not in _ROLES:
        name = "settlepx" if _SETTLEMENT.fullmatch(name) else _SPELT_ORDER.sub("", name)
    return _ROLES.get(name, ("", 99))


def best_role(labels: Iterable[str]) -> tuple[str, int]:
    """The role and rank of the most preferred among one column's labels."""
    return min(map(role, labels), key=lambda found: found[1], default=("", 99))


def spelt_order(label: str) -> str | None:
    """Such as "ymd", for a label that ends in YYMMDD."""
    found = _SPELT_ORDER.search(re.sub(r"[^a-z]", "", label.lower()))
    return "".join(dict.fromkeys(found[1])) if found else None


def is_total(text: str) -> bool:
    return bool(_TOTAL.fullmatch(text))


def marks_an_option(text: str) -> bool:
    return text.lower() in RIGHTS


def is_unit(label: str) -> bool:
    """Whether a header cell says how its column is measured, and so cannot name it."""
    return bool(_UNIT.fullmatch(label))


def heads_remarks(label: str) -> bool:
    """Whether the first cell of a header row says that the row has no names, as "last update" does."""
    return bool(_ABOUT.fullmatch(key(label)))


def split_field(label: str) -> tuple[str, str]:
    """Part a label such as "CLZ12 Settle" or "Volume_CLZ12" into its subject and its field."""
    if role(label)[0] in FIELDS:
        return "", label
    if (found := re.fullmatch(r"(\S+\d{4})\((\w+)\)", label)) and found[2] in _DATASTREAM_FIELDS:
        return found[1], _DATASTREAM_FIELDS[found[2]]
    cuts = [(label[: cut.start()], label[cut.end() :]) for cut in re.finditer(r"[ _.:-]+", label)]
    for subject, field in (*cuts, *((right, left) for left, right in cuts[::-1])):
        if role(field)[0] in FIELDS and key(field) == re.sub(r"[^a-z0-9]", "", field.lower()):
            return subject, field
    return label, ""
