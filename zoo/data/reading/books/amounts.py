"""Each leg's signed amount, and whether it is in lots or a weight."""

import re

import numpy as np

from zoo.data.markets import listed_market
from zoo.data.markets.units import how_many, quantity_named, units_in, units_named
from zoo.data.reading.books import words
from zoo.data.reading.books.columns import IGNORE, Parts, require
from zoo.data.reading.books.contracts import Leg
from zoo.data.reading.numbers import is_missing
from zoo.data.reading.tables import Column, Table
from zoo.errors import InputError, some

KINDS = ("lots", "weights", "percent")
"""What amounts can be, beside quantities such as barrels."""
_PLAIN = re.compile(r"[-+(−–]? ?[\d.,'’ ]+(?:e[-+]?\d+)? ?%?[-)]?", re.IGNORECASE)
"""A price may carry a currency or a flag. In an amount, $10 and 10S would mean something else."""
_STATE_UNITS = 'Say what they count with units= (--units): "lots", "weights", or a quantity such as "barrels".'
_LEAST_DOUBTFUL_LOT = 1000


def amount_columns(table: Table, parts: Parts) -> list[Column]:
    """Those of the signed amounts, then those of the long and the short ones."""
    columns = [column for role in ("lots", "weight", "vague", "long", "short") for column in parts[role]]
    if not columns:
        raise InputError(
            f"{table.sheet.name}: found no lots or weights among {some(item.name for item in table.columns)}. "
            'Name it with roles={"lots": NAME} (--role lots=NAME).'
        )
    if parts["weight"] and len({_is_of_weights(column, parts) for column in columns}) > 1:
        raise InputError(
            f"{table.sheet.name} has both weights and lots. Choose with roles= (--role lots=NAME, or weight=NAME)."
        )
    return columns


def _is_of_weights(column: Column, parts: Parts) -> bool:
    return column in parts["weight"] or bool(
        words.WEIGHT & set(words.words_in(column.name)) and column not in parts["lots"]
    )


def signed_amounts(table: Table, parts: Parts) -> np.ndarray:
    """As written, but negative for a sale. Columns that say the same thing must agree."""
    columns = amount_columns(table, parts)
    is_of_weights = _is_of_weights(columns[0], parts)
    # Lots are whole, so 1.500 is as likely to be 1500.
    table.dot_is_doubtful = table.sheet.delimiter == ";" or not is_of_weights
    table.comma_groups_thousands = table.sheet.delimiter == "," and not is_of_weights
    table.may_lack_values = False
    found = {column: _numbers(table, column) for column in columns if column not in parts["long"] + parts["short"]}
    for column, amounts in found.items():
        require(table, column, ~np.isnan(amounts), "is no amount.")
        for side in parts["side"]:
            found[column] = _with_sides(table, side, column, found[column])
    if parts["long"] or parts["short"]:
        found[columns[-1]] = _long_less_short(table, parts)
    (first, amounts), *others = found.items()
    for column, other in others:
        if (differs := ~np.isclose(other, amounts)).any():
            message = f"it does not agree with {first.name!r}. Choose with roles= (--role lots=NAME)."
            raise table.fault(int(differs.argmax()), column, message)
    return amounts + 0.0


def _numbers(table: Table, column: Column) -> np.ndarray:
    numbers = table.numbers(column)
    is_plain = [is_missing(text) or bool(_PLAIN.fullmatch(text)) for text in table.texts(column).tolist()]
    require(table, column, is_plain, "is not a plain number. Mend the cell.")
    return numbers


def _with_sides(table: Table, side: Column, column: Column, amounts: np.ndarray) -> np.ndarray:
    cells = np.char.lower(table.texts(side))
    is_short = np.isin(cells, list(words.SHORT))
    is_long = np.isin(cells, list(words.LONG))
    require(table, side, is_long | is_short | (amounts == 0), f"is neither buy nor sell, long nor short. {IGNORE}")
    # Sales are either all signed already, or none is.
    is_signed = (amounts[is_short] <= 0).all()
    is_right = (amounts >= 0) | (is_short & is_signed)
    require(table, column, is_right, f"is negative, and {side.name!r} gives the side too. Keep one of the two.")
    return np.where(is_short, -abs(amounts), amounts)


def _long_less_short(table: Table, parts: Parts) -> np.ndarray:
    if len(parts["long"]) != 1 or len(parts["short"]) != 1:
        names = some(repr(column.name) for column in parts["long"] + parts["short"])
        raise InputError(
            f"{table.sheet.name} has {names}, and needs one column of long amounts and one of short ones. Choose with "
            "roles= (--role long=NAME --role short=NAME, or lots=NAME)."
        )
    long, short = (_numbers(table, parts[side][0]) for side in ("long", "short"))
    require(table, parts["long"][0], ~(np.isnan(long) & np.isnan(short)) | _has_a_dash(table, parts), "is no amount.")
    require(table, parts["long"][0], ~(long < 0), "is negative, though the column is of long amounts.")
    require(
        table, parts["short"][0], ~(short < 0) | ~(short > 0).any(), "is negative, and other short amounts are not."
    )
    return np.nan_to_num(long) - np.nan_to_num(abs(short))


def _has_a_dash(table: Table, parts: Parts) -> np.ndarray:
    """Accountants write a dash for zero."""
    return (table.texts(parts["long"][0]) == "-") & (table.texts(parts["short"][0]) == "-")


def in_lots_or_weights(
    table: Table, parts: Parts, amounts: np.ndarray, legs: list[Leg], stated: str | None
) -> tuple[np.ndarray, bool]:
    """The amounts as lots or as fractions, and whether they are lots. The user may have `stated` what they count."""
    columns = amount_columns(table, parts)
    column = columns[0]
    label = words.words_in(column.name)
    has_percent = np.any([np.char.count(table.texts(other), "%") > 0 for other in columns], axis=0)
    if stated in KINDS[1:] or (stated is None and _is_of_weights(column, parts)):
        return amounts / _hundreds(table, column, amounts, has_percent, stated), False
    require(table, column, ~has_percent, f"is a percentage, and not a number of lots. {_STATE_UNITS}")
    in_label = next(filter(None, map(quantity_named, [*label, "".join(label[-2:])])), None)
    counted = [stated or in_label or ("lots" if words.LOTS & set(label) else "")] * len(legs)
    if not counted[0] and parts["units"]:
        counted = _counted_by_row(table, parts)
    if not all(counted):
        _require_plausible_lots(table, column, parts, amounts, legs)
    lots = [_in_lots(table, row, column, leg, unit) for row, (leg, unit) in enumerate(zip(legs, counted, strict=True))]
    return amounts * lots, True


def _hundreds(table: Table, column: Column, amounts: np.ndarray, has_percent: np.ndarray, stated: str | None) -> float:
    """100 for percentages, and otherwise 1."""
    if has_percent.any():
        require(table, column, has_percent | (amounts == 0), "has no % sign, though other weights do.")
        return 100
    is_labelled = bool(words.PERCENT & set(words.words_in(column.name)))
    if is_labelled and stated is None and (abs(amounts) <= 1).all():
        raise InputError(
            f"{table.sheet.name}: under {column.name!r}, {abs(amounts).max():g} could be a percentage, or a fraction "
            'that a spreadsheet shows as one. State units="percent" or units="weights" (--units).'
        )
    return 100 if stated == "percent" or (is_labelled and stated is None) else 1


def _counted_by_row(table: Table, parts: Parts) -> list[str]:
    """From a column of units. One that has the prices' units says nothing of the amounts."""
    column = parts["units"][0]
    texts = ["" if is_missing(text) or units_in(text) else text for text in table.texts(column).tolist()]
    counted = ["lots" if text.lower() in {*words.LOTS, "contract"} else quantity_named(text) or "" for text in texts]
    is_known = [bool(unit) or not text for unit, text in zip(counted, texts, strict=True)]
    require(table, column, is_known, f"is not a known unit of the amounts. {_STATE_UNITS}")
    if parts["size"]:
        is_lots = [unit in ("", "lots") for unit in counted]
        require(table, column, is_lots, f"may be the unit of the amounts, or of a lot's size. {_STATE_UNITS}")
    return counted


def _require_plausible_lots(table: Table, column: Column, parts: Parts, amounts: np.ndarray, legs: list[Leg]) -> None:
    """Where nothing says that the amounts are lots."""
    sizes = np.array([listed_market(leg.market).facts.size or np.nan for leg in legs])
    are_whole_lots = (sizes >= _LEAST_DOUBTFUL_LOT) & (amounts % sizes == 0) | (amounts == 0)
    if column in parts["vague"] or (amounts.any() and are_whole_lots.all() and not parts["size"]):
        raise InputError(f"{table.sheet.name}: the amounts under {column.name!r} may not be lots. {_STATE_UNITS}")


def _in_lots(table: Table, row: int, column: Column, leg: Leg, unit: str) -> float:
    """The lots in one of the unit."""
    if unit in ("", "lots") or not leg.is_held:
        return 1.0
    market = leg.sized_market(table, row, column)
    lots = how_many(units_named(market.facts.units).quantity, unit) / (market.facts.size or np.nan)
    if np.isnan(lots) or len(market.sizes) > 1 or market.facts.size_units.endswith("of the month"):
        raise table.fault(row, column, f"an amount in {unit}s cannot be turned into lots of {market.code}. Give lots.")
    return lots
