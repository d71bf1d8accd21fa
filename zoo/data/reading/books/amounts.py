"""Each leg's signed amount, and whether it is in lots or a weight."""

import re

import numpy as np
import pyarrow as pa

from zoo.data.markets import listed_market
from zoo.data.markets.units import how_many, lot_quantity, quantity_named, units_in
from zoo.data.reading.books import words
from zoo.data.reading.books.columns import Parts, require
from zoo.data.reading.books.contracts import Leg
from zoo.data.reading.numbers import is_missing
from zoo.data.reading.tables import Column, Table
from zoo.errors import InputError, some

KINDS = ("lots", "weights", "percent")
"""What amounts can be, beside quantities such as barrels."""
_PLAIN = re.compile(r"[-+(−–]? ?[\d.,'’ ]+(?:e[-+]?\d+)? ?%?[-)]?", re.IGNORECASE)
"""A price may carry a currency or a flag. In an amount, $10 and 10S would mean something else."""
_THOUSANDS = re.compile(r"[-+(]?[1-9]\d{0,2}\.\d{3}[-)]?")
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
    is_sided = column in parts["long"] + parts["short"]
    return column in parts["weight"] or (is_sided and bool(words.WEIGHT & set(words.words_in(column.name))))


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
        message = f"it does not agree with {first.name!r}. Choose with roles= (--role lots=NAME)."
        table.refuse(~np.isclose(other, amounts), column, message)
    return amounts + 0.0


def _numbers(table: Table, column: Column) -> np.ndarray:
    numbers = table.numbers(column)
    is_plain = [is_missing(text) or bool(_PLAIN.fullmatch(text)) for text in table.texts(column).tolist()]
    require(table, column, is_plain, "is not a plain number. Mend the cell.")
    if table.dot_is_doubtful and not table.options.get("decimal") and pa.types.is_string(table.cells(column).type):
        # Prices may be pasted in from elsewhere, so their decimal point does not show that lots are split.
        is_clear = (numbers % 1 == 0) | [not _THOUSANDS.fullmatch(text) for text in table.texts(column).tolist()]
        require(table, column, is_clear, "could be a fraction or thousands. State decimal= (--decimal).")
    return numbers


def _with_sides(table: Table, side: Column, column: Column, amounts: np.ndarray) -> np.ndarray:
    sides = np.array([words.side_of(text, is_labelled=True) or 0 for text in table.texts(side).tolist()])
    is_short = sides < 0
    require(table, side, (sides != 0) | (amounts == 0), "is neither buy nor sell, long nor short.")
    # Sales are either all signed already, or none is.
    is_signed = (amounts[is_short] <= 0).all()
    is_right = (amounts >= 0) | (is_short & is_signed)
    require(table, column, is_right, f"is negative, and {side.name!r} gives the side too. Keep one of the two.")
    return np.where(is_short, -abs(amounts), amounts)


def _long_less_short(table: Table, parts: Parts) -> np.ndarray:
    columns = parts["long"] + parts["short"]
    if parts["long"][1:] or parts["short"][1:] or (parts["side"] and not parts["lots"]):
        raise InputError(
            f"{table.sheet.name} has sides twice, in {some(repr(item.name) for item in columns + parts['side'])}. "
            "Choose with roles= (--role long=NAME --role short=NAME), or ignore= (--ignore)."
        )
    require(table, columns[0], np.any([table.texts(column) != "" for column in columns], axis=0), "")
    net = np.zeros(len(table.rows))
    for column in columns:
        amounts = _numbers(table, column)
        # Accountants write a dash for zero. #N/A is an amount that is not known.
        require(table, column, ~np.isnan(amounts) | np.isin(table.texts(column), ["", "-", "–", "—"]), "is no amount.")
        is_short = column in parts["short"]
        is_signed = is_short and not (amounts > 0).any()
        require(table, column, ~(amounts < 0) | is_signed, "is negative, against the column's name or cells.")
        net += np.nan_to_num(abs(amounts)) * (-1 if is_short else 1)
    return net


def in_lots_or_weights(
    table: Table, parts: Parts, amounts: np.ndarray, legs: list[Leg], stated: str | None
) -> tuple[np.ndarray, bool]:
    """The amounts as lots or as fractions, and whether they are lots. The user may have `stated` what they count."""
    columns = amount_columns(table, parts)
    column = columns[0]
    label = words.words_in(column.name)
    has_percent = np.any([np.char.count(table.texts(other), "%") > 0 for other in columns], axis=0)
    if words.SCALES & set(label) and stated not in KINDS:
        raise InputError(
            f"{table.sheet.name}: {column.name!r} seems to hold money, a rate or thousands. Give lots or weights. "
            'If they are lots or weights already, say so with units="lots" or units="weights" (--units).'
        )
    if stated in KINDS[1:] or (stated is None and _is_of_weights(column, parts)):
        for other in parts["units"]:
            has_percent |= np.isin(np.char.lower(table.texts(other)), ["%", *words.PERCENT])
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
    # A workbook keeps 150% as 1.5, and only shows the sign.
    if is_labelled and stated is None and abs(amounts).max() <= (1 if table.sheet.delimiter else 10):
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
    sizes = np.array([listed_market(leg.market).facts.size or _LEAST_DOUBTFUL_LOT for leg in legs])
    are_whole_lots = (sizes >= _LEAST_DOUBTFUL_LOT) & (amounts % sizes == 0) | (amounts == 0)
    are_quantities = amounts.any() and are_whole_lots.all() and not parts["size"]
    if column in parts["vague"] or (amounts % 1).any() or are_quantities:
        raise InputError(f"{table.sheet.name}: the amounts under {column.name!r} may not be lots. {_STATE_UNITS}")


def _in_lots(table: Table, row: int, column: Column, leg: Leg, unit: str) -> float:
    """The lots in one of the unit."""
    if unit in ("", "lots") or not leg.is_held:
        return 1.0
    market = leg.sized_market(table, row, column)
    lots = how_many(lot_quantity(market), unit) / (market.facts.size or np.nan)
    if np.isnan(lots) or len(market.sizes) > 1 or market.facts.size_units.endswith("of the month"):
        raise table.fault(row, column, f"an amount in {unit}s cannot be turned into lots of {market.code}. Give lots.")
    return lots
