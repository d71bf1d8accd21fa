"""The part that each column of a position file plays."""

from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np

from zoo.data.markets.units import quantity_named
from zoo.data.reading import vocabulary
from zoo.data.reading.books import words
from zoo.data.reading.numbers import is_missing, is_number
from zoo.data.reading.tables import Column, Table
from zoo.errors import InputError

Parts = dict[str, list[Column]]
"""Columns by role. A role that has none gives an empty list."""

STATED_ROLES = ("position", "contract", "market", "delivery", "lots", "weight", "long", "short", "side", "date")
AMOUNTS = ("lots", "weight", "long", "short", "vague")
NAMING = ("contract", "market", "delivery", "expiry")
IGNORE = "If it does not change what is held, name it in ignore= (--ignore)."


def role_of(label: str) -> str:
    """By the label alone; empty if that is not known."""
    own = set(words.words_in(label))
    role = words.ROLES.get(vocabulary.key(label)) or ("expiry" if vocabulary.role(label)[0] == "expiry" else "")
    if role:
        return role
    rest = {word for word in own - words.FILLER - words.PERCENT if not quantity_named(word)}
    measure = rest & (words.LOTS | words.QUANTITY | words.VAGUE | words.WEIGHT)
    sides = [side for side, marks in (("long", words.LONG), ("short", words.SHORT)) if rest & marks - {"1"}]
    if rest - measure - words.LONG - words.SHORT or not (measure or sides):
        is_amount = own & (words.LOTS | {"qty", "quantity"})
        return "remark" if own & words.HARMLESS and not is_amount else ""
    if len(sides) == 1:
        return sides[0]
    if not measure:
        return "side"
    if measure & words.WEIGHT or own & words.PERCENT:
        return "weight" if measure & words.WEIGHT else "remark"
    return (
        "vague"
        if measure & words.VAGUE and not measure & (words.LOTS | words.QUANTITY - {"net", "position"})
        else "lots"
    )


def is_header(row: list[str], stated: Mapping[str, str]) -> bool:
    chosen = {name.lower(): role for role, name in stated.items()}
    roles = {chosen.get(label.lower()) or role_of(label) for label in row if label}
    has_amounts = bool(roles & {*AMOUNTS, "units"}) or "position" in map(vocabulary.key, row)
    return has_amounts and bool(roles & {*NAMING, "description"})


def parts_of(table: Table, stated: Mapping[str, str], ignored: Collection[str]) -> Parts:
    """By the user's word, the labels, and where a label can mean several things, the first cells."""
    chosen = {table.named(name): role for role, name in stated.items()}
    takes_amounts = bool(stated.keys() & set(AMOUNTS))
    parts: Parts = defaultdict(list)
    for column in table.columns:
        role = role_of(column.labels[0])
        if column in chosen:
            parts[chosen[column]].append(column)
        elif column.name.lower() in ignored or table.counts_rows(column) or (takes_amounts and role in AMOUNTS):
            continue
        elif role in AMOUNTS or not table.is_empty(column):
            parts["remark" if role in stated else role].append(column)
    for role, key, other in (("position", "position", "lots"), ("units", "units", "vague")):
        for column in parts[role]:
            counts = vocabulary.key(column.name) == key and column not in chosen and _holds_numbers(table, column)
            if counts and not any(parts[amount] for amount in ("lots", "weight", "long", "short")):
                _move(parts, column, role, other)
    for column in list(parts["lots"]):
        if vocabulary.key(column.name) == "contracts" and not (
            parts["contract"] or parts["delivery"] or parts["expiry"]
        ):
            _move(parts, column, "lots", "contract")
    if not (parts["contract"] or parts["delivery"]) and parts["description"]:
        _move(parts, parts["description"][0], "description", "contract")
    if any(parts[amount] for amount in ("lots", "weight", "long", "short")):
        for column in list(parts["vague"]):
            _move(parts, column, "vague", "size" if vocabulary.key(column.name) == "size" else "remark")
    return parts


def _holds_numbers(table: Table, column: Column) -> bool:
    return 2 * sum(map(is_number, table.opening(column))) > len(table.opening(column))


def _move(parts: Parts, column: Column, old: str, new: str) -> None:
    parts[old] = [other for other in parts[old] if other is not column]
    parts[new].append(column)


def account_for_the_rest(table: Table, parts: Parts) -> None:
    """Once the rows are the legs alone: find sides under other labels, and refuse a column of unknown meaning."""
    for role in ("", "kind", "remark", "position", "lots"):
        for column in list(parts[role]):
            cells = {text.lower() for text in table.texts(column).tolist() if not is_missing(text)}
            if cells <= words.LONG | words.SHORT and any(len(cell) > 2 or cell.isalpha() for cell in cells):
                is_spelt = role in ("", "kind") or not any(len(cell) == 1 for cell in cells)
                if is_spelt and role == "position":
                    parts["side"].append(column)
                elif is_spelt:
                    _move(parts, column, role, "side")
            elif not role and cells <= words.FUTURES:
                _move(parts, column, role, "remark")
            elif not role:
                raise InputError(
                    f"{table.sheet.name}: the meaning of the column {column.name!r} is not known. State it with roles= "
                    f"(--role ROLE=COLUMN). {IGNORE}"
                )


def require(table: Table, column: Column, is_right: np.ndarray | list[bool], complaint: str) -> None:
    """Refuse the first row that is not right. The complaint follows the text of its cell."""
    if not np.all(is_right):
        row = int(np.argmin(is_right))
        text = str(table.texts(column)[row])
        raise table.fault(row, column, f"{text[:40]!r} {complaint}" if text else "the value is missing.")
