import datetime
import math

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zoo.data.contracts import Contract, delivery_months, is_spread, parse_columns, parse_contract
from zoo.data.markets.months import MONTH_CODES
from zoo.data.reading.dates import AmbiguousDatesError, parse_dates, readings
from zoo.data.reading.numbers import parse_number, parse_numbers

DATES = st.dates(datetime.date(1950, 1, 1), datetime.date(2049, 12, 31))
EVIDENT = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%d-%b-%y",
    "%d%b%Y",
    "%B %d, %Y",
    "%a, %d %b %Y",
    "%Y-%m-%dT23:00:00-06:00",
    "%Y-%m-%d 00:00:00",
]
ORDERED = {
    "%d/%m/%Y": "dmy",
    "%m/%d/%Y": "mdy",
    "%d.%m.%y": "dmy",
    "%m-%d-%y": "mdy",
    "%y%m%d": "ymd",
    "%Y%m%d": "ymd",
    "%m/%d/%Y 1:30 PM": "mdy",
}


@given(st.lists(DATES, min_size=1, max_size=20), st.sampled_from(EVIDENT))
def test_evident_dates(dates, pattern):
    assert parse_dates([date.strftime(pattern) for date in dates]).tolist() == dates


@given(DATES, st.lists(st.integers(0, 400), min_size=1, max_size=30, unique=True), st.sampled_from(list(ORDERED)))
def test_other_dates_are_right_or_refused(first, offsets, pattern):
    dates = [min(first + datetime.timedelta(offset), datetime.date(2049, 12, 31)) for offset in offsets]
    texts = [date.strftime(pattern) for date in dates]
    assert parse_dates(texts, ORDERED[pattern]).tolist() == dates
    try:
        found = parse_dates(texts).tolist()
    except AmbiguousDatesError as error:
        found = dates if "date_format" in str(error) else None
    assert found == dates


@given(DATES)
def test_serials_and_periods(date):
    texts = [
        str(date.toordinal() - 693594),
        f"{date.year}M{date.month}",
        f"{date.year}Q{(date.month + 2) // 3}",
        f"{date:%b %Y}",
    ]
    month, quarter = date.replace(day=1), date.replace(day=1, month=(date.month - 1) // 3 * 3 + 1)
    assert parse_dates(texts).tolist() == [date, month, quarter, month]


@given(st.text(alphabet="0123456789-/.,: 'TMQJanEKe+()$%²٣", max_size=14))
def test_no_text_crashes_a_parser(text):
    assert all(1800 <= date.year < 2200 for date in readings(text).values())
    assert (value := parse_number(text, ".")) is None or not math.isinf(value)
    assert (contract := parse_contract(text)) is None or contract.month or contract.position


@given(
    st.integers(-(10**11), 10**11),
    st.integers(0, 4),
    st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", " ")]),
)
def test_numbers_in_any_locale(units, places, marks):
    value = units / 10**places
    text = f"{value:,.{places}f}".translate({ord("."): marks[0], ord(","): marks[1]})
    assert parse_number(text, marks[0]) == value
    assert parse_numbers(pa.array([text, ""]), marks[0], [])[0][0] == value


@given(st.integers(0, 2000), st.integers(0, 7))
def test_grain_eighths(cents, eighths):
    assert parse_number(f"{cents}'{eighths}", ".") == parse_number(f"{cents}-{eighths}s", ".") == cents + eighths / 8


@pytest.mark.parametrize(
    ("text", "value"),
    [("197.07K", 197070), ("(1.5)", -1.5), ("−2", -2), ("$1,003.50", 1003.5), ("31,428 p", 31428), ("1'003.5", 1003.5)],
)
def test_adorned_numbers(text, value):
    assert parse_number(text, ".") == value


@pytest.mark.parametrize(
    "text", ["110'16", "110'165", "1003'8", "1,23", "12,34.5", "1.2.3", "--1", "(3", "inf", "1e999", "#DIV/0!", "0x10"]
)
def test_what_is_not_a_number(text):
    assert parse_number(text, ".") is None


@given(DATES, st.integers(0, 110), st.sampled_from(["CL", "NG", "S", "SM", "C", "GC"]), st.integers(0, 7))
def test_contract_codes_resolve_against_the_quote(date, ahead, root, style):
    delivery = np.datetime64(date, "M") + np.timedelta64(ahead, "M")
    month, letter = delivery.item(), MONTH_CODES[delivery.item().month - 1]
    code = [
        f"{root:<2}{letter}{month.year % 10} Comdty",
        f"{root:<2}{letter}{month:%y}",
        f"{root}{letter}{month:%Y}".lower(),
        f"{month:%Y}{letter}",
        f"{root}{month:%y}{letter}",
        f"{month:%b %y}",
        f"{month:%Y-%m}",
        f"CME/{root}{letter}{month:%Y}",
    ][style]
    found = parse_contract(code)
    parts = (np.array([part]) for part in (found.month, found.year, found.year_digits, np.datetime64(date)))
    assert delivery_months(*parts)[0] == delivery
    assert found.market == (None if style in (3, 5, 6) else root)


@pytest.mark.parametrize(
    ("names", "first"),
    [
        (["NG1", "NG2"], Contract("NG", position=1)),
        (["SM1 Comdty"], Contract("SM", position=1)),
        (["HG1", "HG2", "HG3"], Contract("HG", position=1)),
        (["CLc1"], Contract("CL", position=1)),
        (["M1", "M2", "M3"], Contract(None, position=1)),
        (["CLZ1", "CLZ2"], Contract("CL", 12, 1, 1)),
        (["GCZ1", "GCZ2"], Contract("GC", 12, 1, 1)),
        (["CZ1", "CZ2"], Contract("C", 12, 1, 1)),
        (["BETA1", "BETA2"], None),
    ],
)
def test_positions_and_months_are_told_apart(names, first):
    assert parse_columns(names)[0] == first


def test_spreads():
    assert all(map(is_spread, ["GCV0-GCZ0", "CL:BF F1-G1-H1", "Dec 12/Jan 13"]))
    assert not any(map(is_spread, ["GCV0", "S F0 Comdty"]))


def test_the_last_cell_of_a_sliced_column_keeps_its_digits():
    column = pa.array(["a header", "61.5", "", "62.71"])[1:]
    np.testing.assert_array_equal(parse_numbers(column, ".", [])[0], [61.5, np.nan, 62.71])
