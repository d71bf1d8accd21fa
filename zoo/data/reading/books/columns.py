"""The part that each column of a position file plays."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np

from zoo.data.contracts import parse_contract
from zoo.data.markets import known_markets, market_code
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
    own = words.words_in(label)
    key = vocabulary.key(label) or "".join(own)
    if role := words.ROLES.get(key) or _role_of_amounts(set(own)):
        return role
    if vocabulary.role(label)[0] == "expiry":
        return "expiry"
    for role, pattern in words.BY_WORDS.items():
        if re.search(pattern, " ".join(own)):
            return role
    is_amount = set(own) & {*words.LOTS, "qty", "quantity"} or set(own[-1:]) & {"position", "pos"}
    return "remark" if set(own) & words.HARMLESS and not is_amount else ""


def _role_of_amounts(own: set[str]) -> str:
    rest = {word for word in own - words.FILLER - words.PERCENT - words.SCALES if not quantity_named(word)}
    measure = rest & (words.LOTS | words.QUANTITY | words.VAGUE | words.WEIGHT)
    sides = [side for side, marks in (("long", words.LONG), ("short", words.SHORT)) if rest & marks]
    if rest - measure - words.LONG - words.SHORT or not (measure or len(sides) == 1):
        return ""
    if own & words.SCALES:
        return "vague"
    if len(sides) == 1:
        return sides[0]
    if measure & words.WEIGHT:
        return "vague" if any(map(quantity_named, own)) else "weight"
    is_vague = own & words.PERCENT or (measure & words.VAGUE and measure <= {*words.VAGUE, "net", "position"})
    return "vague" if is_vague else "lots"


def is_header(row: list[str], stated: Mapping[str, str]) -> bool:
    chosen = {name.lower(): role for role, name in stated.items()}
    roles = {chosen.get(label.lower()) or role_of(label) for label in row if label}
    has_amounts = bool(roles & {*AMOUNTS, "units"}) or "position" in map(vocabulary.key, row)
    return has_amounts and bool(roles & {*NAMING, "description"}) and not could_be_a_leg(row)


def could_be_a_leg(row: list[str]) -> bool:
    return any(map(is_number, row)) and any(map(parse_contract, row))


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
        elif role in (*AMOUNTS, "contract") or not table.is_empty(column):
            parts["remark" if role in stated else role].append(column)
    for role, other in (("position", "lots"), ("units", "vague")):
        for column in parts[role]:
            may_count = vocabulary.key(column.name) == role and column not in chosen and not _has_amounts(parts)
            if may_count and _holds_numbers(table, column):
                _move(parts, column, role, other)
    for role, key in (("lots", "contracts"), ("description", None)):
        for column in parts[role]:
            is_needed = not (parts["contract"] or parts["delivery"] or parts["expiry"])
            if is_needed and key in (None, vocabulary.key(column.name)):
                _move(parts, column, role, "contract")
    for column in parts["vague"] if _has_amounts(parts) else ():
        _move(parts, column, "vague", "size" if vocabulary.key(column.name) == "size" else "remark")
    return parts


def _has_amounts(parts: Parts) -> bool:
    return any(parts[role] for role in AMOUNTS if role != "vague")


def _holds_numbers(table: Table, column: Column) -> bool:
    return 2 * sum(map(is_number, table.opening(column))) > len(table.opening(column))


def _move(parts: Parts, column: Column, old: str, new: str) -> None:
    parts[old] = [other for other in parts[old] if other is not column]
    parts[new].append(column)


def account_for_the_rest(table: Table, parts: Parts) -> None:
    """Once the rows are the legs alone: find sides under other labels, and refuse a column of unknown meaning."""
    for role in ("", "kind", "remark", "comment", "description", "position", "lots"):
        for column in parts[role]:
            cells = {text for text in table.texts(column).tolist() if not is_missing(text) and text.lower() != "flat"}
            sides = set(map(words.side_of, cells))
            # A position may well be named S, and a comment of Buy changes nothing.
            is_plain = role in ("", "kind") or (-1 in sides and cells not in ({"S"}, {"s"}))
            if cells and None not in sides and is_plain:
                if role == "position":  # Long and Short still name the positions.
                    parts["side"].append(column)
                else:
                    _move(parts, column, role, "side")
            elif not role and not {text.lower() for text in cells} <= words.FUTURES:
                raise InputError(
                    f"{table.sheet.name}: the meaning of the column {column.name!r} is not known. State it with roles= "
                    f"(--role ROLE=COLUMN). {IGNORE}"
                )
    for column in parts["position"]:
        if vocabulary.key(column.name) == "name" and all(map(names_a_market, table.texts(column).tolist())):
            parts["description"].append(column)


def names_a_market(text: str) -> bool:
    """One letter is more likely to be a desk's."""
    return len(text) > 1 and market_code(text) in known_markets()


def require(table: Table, column: Column, is_right: np.ndarray | list[bool], complaint: str) -> None:
    """Refuse the first row that is not right. The complaint follows the text of its cell."""
    if not np.all(is_right):
        row = int(np.argmin(is_right))
        text = str(table.texts(column)[row])
        raise table.fault(row, column, f"{text[:40]!r} {complaint}" if text else "the value is missing.")
