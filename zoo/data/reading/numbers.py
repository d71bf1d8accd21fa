"""Numbers as people write them. The decimal mark is decided for a whole table, or not at all."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zoo.data.reading.cells import distinct

_MISSING_MARKS = r". .. ... … - -- --- – — : na n/a n.a. nan nat null none <na> nd (na) (s) (d) #n/a #na #nv \n"
MISSING = frozenset(["", "#n/a n/a", *_MISSING_MARKS.split()])

_ADORNED = re.compile(
    r"(?P<before>[-+(]?) ?(?:US\$|USD ?|[$€£¥] ?)?(?P<sign>[-+]?)(?P<digits>[\d.,][\d.,' ]*?)"
    r"(?: ?(?P<scale>[KMB])|(?P<exponent>E[-+]?\d+)| ?(?:[PRS*%€£¢$]|USD|EUR))?(?P<after>[-)]?)",
    re.ASCII,
)
_EIGHTHS = re.compile(r"(-?)(\d+|\d{1,3},\d{3})['-]([0-7])S?", re.ASCII)
_ONLY_A_POINT = re.compile(r"-?\d{1,20}\.(?:\d{1,2}|\d{4,})", re.ASCII)
"""The usual price, whose dot cannot group thousands. Knowing it at once saves a third of a workbook's reading."""
_PLAIN = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+)(?:\{mark}(\d*))?")
    for mark, other in ((".", ","), (",", "."))
}


def is_missing(text: str) -> bool:
    return text.lower() in MISSING or text.startswith("#N/A")


def parse_number(text: str, decimal: str) -> float | None:
    """The value of a cleaned cell, NaN if it says that there is none, and None if it is not a number."""
    if is_missing(text):
        return math.nan
    text = text.upper().replace("−", "-").replace("–", "-").replace("’", "'")
    if eighths := _EIGHTHS.fullmatch(text):
        return float(eighths[1] + "1") * (int(eighths[2].replace(",", "")) + int(eighths[3]) / 8)
    found = _ADORNED.fullmatch(text)
    # 110'165 is thirty-seconds in Chicago and thousands in Zurich.
    if not found or re.fullmatch(r"-?\d+'\d+", text) or (found["before"] == "(") != (found["after"] == ")"):
        return None
    mark = "." if found["exponent"] and "," not in found["digits"] else decimal
    plain = _PLAIN[mark].fullmatch(found["digits"])
    signs = [sign for sign in (found["before"], found["sign"], found["after"].strip(")")) if sign]
    if not plain or not (plain[1] or plain[2]) or len(signs) > 1:
        return None
    exponent = found["exponent"] or {"K": "E3", "M": "E6", "B": "E9", None: ""}[found["scale"]]
    value = float(f"{re.sub(r'[^0-9]', '', plain[1])}.{plain[2] or 0}{exponent}")
    if math.isinf(value):
        return None
    return -value if signs and signs[0] != "+" else value


def is_number(text: str) -> bool:
    """Whether a cell holds a number under either decimal mark."""
    return not is_missing(text) and any(parse_number(text, mark) is not None for mark in ".,")


def decimal_evidence(texts: Iterable[str]) -> tuple[dict[str, int], str | None]:
    """How many cells demand each decimal mark, and one that allows both with different values."""
    votes = {".": 0, ",": 0}
    either = None
    for text in texts:
        if _ONLY_A_POINT.fullmatch(text):
            votes["."] += 1
        elif "," in text or "." in text:
            values = {mark: parse_number(text, mark) for mark in votes}
            valid = [mark for mark, value in values.items() if value is not None and not math.isnan(value)]
            if len(valid) == 1:
                votes[valid[0]] += 1
            elif valid and values["."] != values[","]:
                either = either if either and "," in either else text
    return votes, either


def parse_numbers(column: Any, decimal: str, missing: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """A column's values, and a mask of the cells that are not numbers."""
    values = _plain_values(column, decimal)
    if values is None:
        codes, texts = distinct(column)
        parsed = [math.nan if text in missing else parse_number(text, decimal) for text in texts]
        values = np.array([math.inf if value is None else value for value in parsed])[codes]
    placeholders = [value for text in missing if (value := parse_number(text, ".")) is not None]
    bad = np.isinf(values)
    return np.where(bad | np.isin(values, placeholders), np.nan, values), bad


def _plain_values(column: Any, decimal: str) -> np.ndarray | None:
    """The quick way, for columns of nothing but plain numbers and blanks."""
    if pa.types.is_string(column.type):
        if decimal == ",":
            if pc.any(pc.match_substring(column, ".")).as_py():
                return None
            column = pc.replace_substring(column, ",", ".")
        # Not if_else with a null, which garbles the last cell of a sliced column on pyarrow 18.
        filled = pc.not_equal(column, "").fill_null(False)
    else:
        filled = column.is_valid()
    values = np.full(len(column), np.nan)
    try:
        values[np.asarray(filled)] = np.asarray(column.filter(filled).cast(pa.float64(), safe=False))
    except pa.ArrowInvalid:
        return None
    return values
