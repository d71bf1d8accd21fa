"""Contract codes: CLZ2, CLZ12, CLZ2012, 2012Z, C98Z, S F0 Comdty, Dec 12, and nearby positions such as CL01."""

import dataclasses
import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from zoo.data.markets import MONTH, MONTH_CODES, known_markets, market_code
from zoo.data.markets.recognition import is_ticker

_FULL_NAMES = "january february march april may june july august september october november december"
MONTH_NAMES = {name: number for number, full in enumerate(_FULL_NAMES.split(), 1) for name in (full, full[:3])}
MONTH_NAMES |= {"sept": 9, "jly": 7, "jne": 6}
MONTH_NAMES |= {"ene": 1, "abr": 4, "ago": 8, "dic": 12, "mrz": 3, "mai": 5, "okt": 10, "dez": 12}  # Spanish, German
_MONTH_LETTERS = {letter: number for number, letter in enumerate(MONTH_CODES, 1)}

_ROOT = r"(?P<root>[A-Z]{1,4})"
_LETTER = f"(?P<month>[{MONTH_CODES}])"
_NUMBER = "(?P<month>0[1-9]|1[0-2])"
_NAME = "|".join(MONTH_NAMES).upper()
_YEAR = r"(?P<year>(?:19|20)\d\d|\d\d)"
_ANY_YEAR = r"(?P<year>(?:19|20)\d\d|\d\d?)"
_DATED = [
    re.compile(pattern)
    for pattern in (
        rf"(?:{_ROOT}[ _-]?)?(?P<month>{_NAME})[ ._/-]*'?{_YEAR}",  # Dec 12
        rf"(?:{_ROOT}[ _.-]?)?{_LETTER}[ _]?{_ANY_YEAR}",  # CLZ12
        rf"(?:{_ROOT}[ _-]*)?{_YEAR}{_LETTER}",  # C98Z, and Norgate's CL-2019Z
        rf"{_ROOT} ?{_LETTER}(?P<digit>\d) (?P<year>\d(?P=digit))",  # Bloomberg's SMN8 08
        rf"(?:{_ROOT}[ _-]?)?(?P<year>(?:19|20)\d\d)[-/]?{_NUMBER}(?:00|-01(?: 00:00:00)?)?",  # 2012-12, 20121200
        rf"{_ROOT}(?P<century>19|20){_LETTER}(?P<year>\d\d)",  # CL20Z19
        rf"{_ROOT} {_NUMBER}-{_YEAR}",  # NinjaTrader's CL 12-19
        rf"{_ROOT} FM{_LETTER}00(?P<year>\d\d)!?",  # ICE's BRN FMZ0023!
        rf"(?P<root>[A-Z]\d|\d[A-Z]){_LETTER}{_ANY_YEAR}",  # CME's B0H16
        rf"(?P<root>[A-Z]+[\d.][A-Z\d]*)[ /](?P<month>{_NAME})[ -]?{_YEAR}",  # F1BM APR21, SOJ.ROS/NOV23
    )
]
_SPELT_MONTH = rf"(?P<delivery>(?:{_NAME})[ '-]*\d\d(?:\d\d)?|\d{{4}}-\d\d|[{MONTH_CODES}]\d\d?)"
_NAMED_MARKET = [
    re.compile(rf"(?P<name>.+?)[ ,-]+{_SPELT_MONTH}(?: FUTURES?)?"),
    re.compile(rf"{_SPELT_MONTH} (?P<name>.+)"),
]
"""Natural Gas Mar 20, and a statement's MAR 20 NYMEX CRUDE."""
_DATASTREAM = re.compile(rf"(?P<root>[A-Z]{{2}}[A-Z.]){_NUMBER}(?P<year>\d\d)")
_STRIP = re.compile(
    r"(?:.*[ _-])?(?:(?:CAL|YR?-|WK\d\d?|WIN(?:TER)?|SUM(?:MER)?|Q[1-4]|[1-4]Q)[ '/_-]*(?:20)?\d\d(?:/\d\d)?"
    r"|20\d\d[ -]?Q[1-4]|(?:CAL|[YQ]) ?\+\d|(?:TTF|NBP) Q[1-4])"
)
"""Delivery through a week, a quarter, a season or a year: Q4-21, WIN23, CAL-19."""
_DECORATION = re.compile(
    r"^(?:(?:CME|CBOT|NYMEX|COMEX|ICE(?:US|EUR)?|CHRIS|SHFE|DCE|CZCE|INE)[:/_ -])+|^[@/]"
    r"|(?: COMDTY| CMDTY|[ _]FUT|[.:-](?:X?(?:NYM|CBT|CMX|CME|CEC)|NYB))$"
    r"|\.(?:SHFE?|DCE|CZCE?|ZCE|INE|GFE|XSGE|XDCE|XZCE)$|(?<=\d) ?\(.*\)$"
    r"|^F\.US\.| @(?:NYMEX|COMEX|E?CBOT|CME|GLOBEX|NYBOT|IPE)$"
)
_DECADE = re.compile(rf"(.*[{MONTH_CODES}])(\d)\^(\d)")
"""Refinitiv's expired contracts: CLU3^2 is September 2023."""
_YEAR_MONTH = re.compile(rf"(?P<root>[A-Z]{{1,2}})(?P<year>\d\d?){_NUMBER}")
"""Chinese exchanges' codes: CU1912 is December 2019, and so is Zhengzhou's SR912."""
_CHINESE_ROOTS = ("B", "BZ", "C", "LC", "LH", "PL", "RB", "SI", "SM", "ZC")
"""Other products there than here: RB is rebar in Shanghai, and gasoline in New York."""
_POSITION = re.compile(r"(?P<root>[A-Z]*) ?(?P<position>\d{1,3})(?:!|ST|ND|RD|TH)?")
_ANY_MARKET = ("", "F", "M", "C", "B", "W", "N", "P", "T", "FUT", "PX")
"""Roots that only number a curve's columns, as in F1, F2."""
_SPELT_POSITION = re.compile(r"\b(?:CONTRACT|NEARBY|POSITION|MONTH)[ _#]*(\d{1,2})\b(?![-/.]\d)")
_REUTERS_POSITION = re.compile(r"([A-Z]{1,4})(?:c|\.c\.|=F)(\d{1,2})")
_GRACE_MONTHS = 3
"""A one-digit year may lie this far back, since files carry quotes for a while after expiry."""


@dataclass(frozen=True)
class Contract:
    """A delivery month, with the year as it was written, or else a nearby position."""

    market: str | None
    month: int = 0
    year: int = 0
    year_digits: int = 4
    position: int = 0
    otherwise: "Contract | None" = field(default=None, compare=False)
    """A second reading, for quotes that rule out the first: CU2012 is corn for 2012 or copper for December 2020."""
    word: str = ""
    """What the file calls the market, if that is no ticker but a word that other exchanges use too, such as GOLD."""

    def delivery(self, quoted: np.datetime64) -> np.datetime64:
        """The delivery month that the code means on a day."""
        return delivery_months(*(np.array([part]) for part in (self.month, self.year, self.year_digits, quoted)))[0]


def in_market(contract: Contract, name: str | None) -> Contract:
    """The contract in the market of a ticker or a name."""
    if not name:
        return contract
    code = market_code(name)
    is_word = code in known_markets() and not is_ticker(name)
    return dataclasses.replace(contract, market=code, word=name.upper() if is_word else "")


def _bare(text: str) -> str:
    code = _DECORATION.sub("", " ".join(text.upper().split()))
    return _DECADE.sub(r"\1\3\2", code)


def parse_contract(text: str, nearby: bool | None = None) -> Contract | None:
    """The contract that a code names, if any.

    Args:
        text: the code.
        nearby: whether its neighbours show it to be a position or a month. NG1 could be the first gas contract, or
            February 2021 in a market N. By default only a known market makes it a position.
    """
    code = _bare(text)
    if found := _REUTERS_POSITION.fullmatch(text.strip()):
        return in_market(Contract(None, position=int(found[2]) + (".c." in text)), found[1])
    if (found := re.fullmatch(r"([A-Z]{2,3})C(\d\d?)", code)) and is_ticker(found[1]) and not is_ticker(f"{found[1]}C"):
        return in_market(Contract(None, position=int(found[2])), found[1])  # CLc1, in capitals.
    if found := _SPELT_POSITION.search(code):
        return Contract(None, position=int(found[1])) if int(found[1]) else None
    if is_strip(text):
        return None
    found = _POSITION.fullmatch(code)
    if found and nearby and not int(found["position"]):
        return None
    if found and int(found["position"]) and nearby is not False:
        bloomberg = "COMDTY" in text.upper()
        if nearby and found["root"] in _ANY_MARKET and not bloomberg:
            return Contract(None, position=int(found["position"]))
        if nearby or _is_position(found["root"], found["position"], bloomberg, code):
            # Bloomberg's XW is Newcastle coal, and not mini wheat.
            root = f"{found['root']}.ICE" if bloomberg and found["root"] == "XW" else found["root"]
            return in_market(Contract(None, position=int(found["position"])), root)
    by_year_and_month = _year_and_month(code)
    for pattern in _DATED:
        if found := pattern.fullmatch(code):
            month = month_number(found["month"]) or 0
            year = found.groupdict().get("century", "") + found["year"]
            return in_market(Contract(None, month, int(year), len(year), otherwise=by_year_and_month), found["root"])
    if (found := _DATASTREAM.fullmatch(code)) and is_ticker(found["root"]):
        return in_market(Contract(None, int(found["month"]), int(found["year"]), 2), found["root"])
    for found in filter(None, (pattern.fullmatch(code) for pattern in _NAMED_MARKET)):
        if market_code(found["name"]) in known_markets() and (delivery := parse_contract(found["delivery"])):
            return in_market(delivery, found["name"])
    return by_year_and_month


def _is_position(root: str, number: str, bloomberg: bool, code: str) -> bool:
    """For a code without telling neighbours."""
    if bloomberg:
        # It pads a root of one letter, so its HG1 is never a February.
        return market_code(root) in known_markets() or (len(root) == 2 and not re.match(f"[SC]{_LETTER}", code))
    if len(number) > 2 or market_code(root) not in known_markets() or root in ("B", "G", "O", "W") or code == "CO2":
        return False
    stem = market_code(root[:-1])
    could_be_dated = root[-1] in MONTH_CODES and root != "SM" and (stem in known_markets() or len(root) > 2)
    return not (could_be_dated and int(number) > 1 and not number.startswith("0"))


def _year_and_month(code: str) -> Contract | None:
    if not (found := _YEAR_MONTH.fullmatch(code)):
        return None
    market = f"{found['root']}.CN" if found["root"] in _CHINESE_ROOTS else market_code(found["root"])
    return Contract(market, int(found["month"]), int(found["year"]), len(found["year"]))


def settled(contract: Contract | None, first_quote: np.datetime64) -> Contract | None:
    """A code's second reading, if it was first quoted after the delivery of the first and before that of the second."""
    if contract is None or contract.otherwise is None:
        return contract
    month = first_quote.astype("datetime64[M]")
    passed = contract.delivery(first_quote) + _GRACE_MONTHS * MONTH < month
    return contract.otherwise if passed and month <= contract.otherwise.delivery(first_quote) else contract


def month_number(text: str) -> int | None:
    """The month that a number, an exchange's letter or an English name stands for."""
    if text.isdecimal():
        return int(text) if 1 <= int(text) <= 12 else None
    return _MONTH_LETTERS.get(text.upper()) or MONTH_NAMES.get(text.lower())


def month_code(month: int | None, year: str) -> str:
    """Such as H20; empty without a month."""
    return f"{MONTH_CODES[month - 1]}{year}" if month else ""


def parse_columns(names: list[str], quoted: np.datetime64 | None = None) -> list[Contract | None]:
    """The contracts of codes that stand together, as a wide table's columns do. `quoted` is their first date."""
    counted = [_POSITION.fullmatch(_bare(name)) for name in names]
    numbers: dict[str, set[int]] = {}
    examples = {}
    for name, found in zip(names, counted, strict=True):
        if found:
            numbers.setdefault(found["root"], set()).add(int(found["position"]))
            if int(found["position"]) == 1:
                examples[found["root"]] = name
    stems = Counter(root[:-1] for root in numbers if root[-1:] and root[-1] in MONTH_CODES)
    nearby = {
        root: _counts(root, numbers[root], stems[root[:-1]] > 1, examples.get(root, ""), quoted) for root in numbers
    }
    return [
        parse_contract(name, nearby[found["root"]] if found else None)
        for name, found in zip(names, counted, strict=True)
    ]


def _counts(root: str, numbers: set[int], siblings: bool, first: str, quoted: np.datetime64 | None) -> bool | None:
    """True if a root's numbers are positions, as in HG1, HG2 and F1, F5; False if they are years; None if in doubt.

    Args:
        root: the letters before the number.
        numbers: all that follow it.
        siblings: whether another root differs only in its month letter.
        first: the code with the number 1, if any.
        quoted: the first date of the table.
    """
    run = bool(first) and (2 in numbers or (len(numbers) > 1 and (len(root) != 1 or root in "FMC")))
    if not root or root[-1] not in MONTH_CODES:
        return (run and len(root) <= 3) or None
    if len(root) == 1:
        return (run and root in "FMNQ") or None
    if market_code(root) in known_markets():
        return run or (False if siblings and not first else None)
    if not run or siblings or market_code(root[:-1]) in known_markets():
        return None
    dated = parse_contract(first)
    if len(root) == 2 or dated is None or quoted is None:
        return len(root) == 2 or None
    # ABZ1 and ABZ2 are two Decembers only around 2021.
    months_ahead = (dated.delivery(quoted) - quoted.astype("datetime64[M]")) / MONTH
    return not (len(numbers) <= 3 and -_GRACE_MONTHS <= months_ahead <= 36) or None


def contract_in_name(stem: str) -> Contract | None:
    """The contract in a file or sheet name, such as CME_CLZ2012 or clz12_daily_history."""
    if re.fullmatch(rf"{_LETTER}\d\d(\d\d)?|\d{{4}}[{MONTH_CODES}]", stem):
        return parse_contract(stem)
    if found := re.search(rf"(?<!\d)(?:19|20)\d\d{_NUMBER}00(?!\d)", stem):  # No date has the day 00.
        return parse_contract(stem) or parse_contract(found[0])
    # The day of a download and the number of a copy are not part of a code.
    stem = re.sub(r"\d{4}-\d\d-\d\d|(?<=[A-Za-z]{3}) \d$", "", stem)
    is_chinese = re.fullmatch(r"[a-z]{1,2}\d{4}", stem)  # Shanghai and Dalian write small letters, as in cu2101.
    for part in (stem, *re.split(r"[^A-Za-z0-9]+", stem)):
        contract = parse_contract(part)
        if not contract or not contract.market or (contract.position and len(part.rstrip("0123456789")) < 2):
            continue  # S1 or C2 in a name is seldom soybeans or corn.
        if contract.market in known_markets() or (contract.month and (part.isupper() or is_chinese)):
            return contract
    return None


def is_spread(text: str) -> bool:
    """Whether a symbol names a combination of contracts, such as GCV0-GCZ0 or CL:BF F1-G1-H1."""
    legs = re.findall(rf"[{MONTH_CODES}]\d{{1,4}}(?!\d)|(?:{_NAME}) ?\d\d", text.upper())
    return len(legs) > 1 or bool(re.match(r"[A-Z]{1,3}:[A-Z0-9]{2}[: ]", text.strip()))


def is_strip(text: str) -> bool:
    """Whether a symbol names delivery over several months, such as CAL-19 or Q4 21."""
    return bool(_STRIP.fullmatch(text.strip().upper()))


def delivery_months(month: np.ndarray, year: np.ndarray, digits: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """Complete each year from the date of its quote.

    One digit means the first such delivery that has not long passed. Two mean the one from 30 years back to 70 ahead.
    """
    earliest = dates.astype("datetime64[M]").view(np.int64) - np.where(digits == 1, _GRACE_MONTHS, 30 * 12)
    written = (year - 1970) * 12 + month - 1
    return np.where(digits == 4, written, earliest + (written - earliest) % (12 * 10**digits)).view("datetime64[M]")
