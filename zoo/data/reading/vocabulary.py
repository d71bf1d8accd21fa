"""What publishers call their columns. Within each role, an earlier name is preferred."""

import re

_NAMES = {
    "date": "tradingday tradedate tradingdate date dates pricedate quotedate settledate settlementdate businessdate "
    "asofdate observationdate tday day weekof weekending week month quarter period timeperiod datetime time timestamp "
    "tsevent dtyyyymmdd year datum fecha refdate",
    "expiry": "lasttradedate lasttrade lasttradingday lasttradingdate lasttradeday expiry expirydate expiration "
    "expirationdate lasttradeabledt maturitydate expdate maturity",
    "contract": "delivery deliverymonth contractmonth contract contractcode contractsymbol symbol rawsymbol ticker "
    "instrument ric code productcode security series seriesid",
    "position": "nearby position contractnumber",
    "market": "market productsymbol tickprefix root product commodity underlying",
    "price": "settle settlement settlementprice settleprice pxsettle settlementpx close closeprice closingprice "
    "pxlast last lastprice latest price closelast value obsvalue adjclose",
    "volume": "volume vol totalvolume pxvolume estvolume estvol",
    "open_interest": "openinterest openint oi prevdayopeninterest previousdayopeninterest priordayoi priorint",
    "bar": "open high low pxopen pxhigh pxlow change chg wave",
    "key": "sourcekey mnemonic",
}
_ROLES = {name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())}
FIELDS = ("price", "volume", "open_interest", "bar")
"""Roles that say what is measured, not of what."""
_UNIT = re.compile(
    r"[-.]|\(.*\)|\[.*\]|(?:(?:us ?)?[$€£¥¢%]|usd|eur|gbp|cents?|dollars?|percent)(?: ?/ ?\w+| per .*)?|lots|contracts",
    re.IGNORECASE,
)
_ABOUT = re.compile(r"units?(multiplier)?|multiplier|scale|decimals|currency|frequency|source|comment|lastupdated?")


def key(label: str) -> str:
    """A label without case, punctuation, or a remark in brackets."""
    return re.sub(r"\(.*?\)|\[.*?\]|[^a-z0-9]", "", label.lower())


def role(label: str) -> tuple[str, int]:
    """A label's role and its rank there, or an empty role."""
    return _ROLES.get(key(label), ("", 99))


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
    cuts = [(label[: cut.start()], label[cut.end() :]) for cut in re.finditer(r"[ _.:-]+", label)]
    for subject, field in (*cuts, *((right, left) for left, right in cuts[::-1])):
        if role(field)[0] in FIELDS and key(field) == re.sub(r"[^a-z0-9]", "", field.lower()):
            return subject, field
    return label, ""
