"""Contract codes: CLZ2, CLZ12, CLZ2012, 2012Z, C98Z, S F0 Comdty, Dec 12, and nearby positions such as CL01."""

import re
from dataclasses import dataclass

import numpy as np

from zoo.data.markets import MARKETS, market_code

MONTH_CODES = "FGHJKMNQUVXZ"
_FULL_NAMES = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
MONTH_NAMES = {name: number for number, full in enumerate(_FULL_NAMES, 1) for name in (full, full[:3])} | {"sept": 9}

_ROOT = r"(?P<root>[A-Z]{1,4})"
_LETTER = f"(?P<month>[{MONTH_CODES}])"
_NAME = "|".join(MONTH_NAMES).upper()
_YEAR = r"(?P<year>(?:19|20)\d\d|\d\d)"
_DATED = [
    re.compile(pattern)
    for pattern in (
        rf"(?:{_ROOT}[ _-]?)?(?P<month>{_NAME})[ ._/-]*'?{_YEAR}",
        rf"(?:{_ROOT}[ _]?)?{_LETTER}[ _]?(?P<year>(?:19|20)\d\d|\d\d?)",
        rf"(?:{_ROOT}[ _]?)?{_YEAR}{_LETTER}",
        rf"{_ROOT} ?{_LETTER}(?P<digit>\d) (?P<year>\d(?P=digit))",  # Bloomberg's SMN8 08
        rf"(?:{_ROOT}[ _-]?)?(?P<year>(?:19|20)\d\d)[-/]?(?P<month>0[1-9]|1[0-2])(?:-01(?: 00:00:00)?)?",
    )
]
_DECORATION = re.compile(
    r"^(?:(?:CME|CBOT|NYMEX|COMEX|ICE|CHRIS)[:/_ -])+|^[@/]|(?: COMDTY| CMDTY|\.(?:NYM|CBT|CMX|CME))$"
)
_POSITION = re.compile(r"(?P<root>[A-Z]*) ?(?P<position>\d{1,3})(?:!|ST|ND|RD|TH)?")
_SPELT_POSITION = re.compile(r"\b(?:CONTRACT|NEARBY|POSITION|MONTH)[ _#]*(\d{1,2})\b(?![-/.]\d)")
_REUTERS_POSITION = re.compile(r"([A-Z]{1,3})(?:c|\.c\.|=F)(\d{1,2})")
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


def parse_contract(text: str, nearby: bool = False) -> Contract | None:
    """The contract that a code names, if any.

    NG1 could be the first gas contract, or February 2021 in a market N. A known market settles that. For other
    markets it is read as a position only if `nearby` says that its neighbours count 1, 2, 3.
    """
    code = _DECORATION.sub("", " ".join(text.upper().split()))
    if found := _REUTERS_POSITION.fullmatch(text.strip()):
        return Contract(market_code(found[1]), position=int(found[2]) + (".c." in text))
    if found := _SPELT_POSITION.search(code):
        return Contract(None, position=int(found[1])) if int(found[1]) else None
    found = _POSITION.fullmatch(code)
    if found and nearby and not int(found["position"]):
        return None
    if found and int(found["position"]):
        root = market_code(found["root"])
        # Bloomberg pads a root of one letter, so its HG1 is never a February.
        padded = "COMDTY" in text.upper() and len(found["root"]) == 2 and not re.match(f"[SC]{_LETTER}", code)
        if nearby and found["root"] in ("", "F", "M", "C") and "COMDTY" not in text.upper():
            return Contract(None, position=int(found["position"]))
        if root in MARKETS or nearby or padded:
            return Contract(root, position=int(found["position"]))
    for pattern in _DATED:
        if found := pattern.fullmatch(code):
            name = found["month"]
            month = int(name) if name.isdigit() else MONTH_NAMES.get(name.lower()) or MONTH_CODES.index(name) + 1
            return Contract(found["root"] and market_code(found["root"]), month, int(found["year"]), len(found["year"]))
    return None


def month_number(text: str) -> int | None:
    """The month that a number, an exchange's letter or an English name stands for."""
    if text.isdecimal():
        return int(text) if 1 <= int(text) <= 12 else None
    return MONTH_CODES.find(text.upper()) + 1 or None if len(text) == 1 else MONTH_NAMES.get(text.lower())


def parse_columns(names: list[str]) -> list[Contract | None]:
    """The contract of each column of a wide table."""
    counted = [_POSITION.fullmatch(_DECORATION.sub("", " ".join(name.upper().split()))) for name in names]
    positions: dict[str, list[int]] = {}
    for found in filter(None, counted):
        positions.setdefault(found["root"], []).append(int(found["position"]))
    # GCZ1, GCZ2 are two Decembers; HG1, HG2 and F1, F5 are positions. Beside other months, a letter is a month.
    stems = [root[:-1] for root in positions]
    runs = {
        root
        for root, numbers in positions.items()
        if 1 in numbers and (2 in numbers or (len(set(numbers)) > 1 and (len(root) != 1 or root in "FMC")))
        if root not in list("GHJKUVXZ") and len(root) <= 2 + (root[-1:] not in MONTH_CODES)
        if not (root and root[-1] in MONTH_CODES and (stems.count(root[:-1]) > 1 or market_code(root[:-1]) in MARKETS))
    }
    return [
        parse_contract(name, bool(found and found["root"] in runs)) for name, found in zip(names, counted, strict=True)
    ]


def contract_in_name(stem: str) -> Contract | None:
    """The contract in a file or sheet name, such as CME_CLZ2012 or clz12_daily_history."""
    if re.fullmatch(rf"{_LETTER}\d\d(\d\d)?|\d{{4}}[{MONTH_CODES}]", stem):
        return parse_contract(stem)
    # The day of a download and the number of a copy are not part of a code.
    stem = re.sub(r"\d{4}-\d\d-\d\d|(?<=[A-Za-z]{3}) \d$", "", stem)
    for part in (stem, *re.split(r"[^A-Za-z0-9]+", stem)):
        contract = parse_contract(part)
        if not contract or not contract.market or (contract.position and len(part.rstrip("0123456789")) < 2):
            continue  # S1 or C2 in a name is seldom soybeans or corn.
        if contract.market in MARKETS or (contract.month and part.isupper()):
            return contract
    return None


def is_spread(text: str) -> bool:
    """Whether a symbol names a combination of contracts, such as GCV0-GCZ0 or CL:BF F1-G1-H1."""
    legs = re.findall(rf"[{MONTH_CODES}]\d{{1,4}}(?!\d)|(?:{_NAME}) ?\d\d", text.upper())
    return len(legs) > 1 or bool(re.match(r"[A-Z]{1,3}:[A-Z0-9]{2}[: ]", text.strip()))


def delivery_months(month: np.ndarray, year: np.ndarray, digits: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """Complete each year from the date of its quote: the first such delivery that has not long passed."""
    earliest = dates.astype("datetime64[M]").view(np.int64) - np.where(digits == 1, _GRACE_MONTHS, 30 * 12)
    written = (year - 1970) * 12 + month - 1
    return np.where(digits == 4, written, earliest + (written - earliest) % (12 * 10**digits)).view("datetime64[M]")
