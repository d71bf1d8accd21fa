"""The arguments that override the readers' guesses."""

import codecs
from collections.abc import Mapping, Sequence
from typing import Literal, TypedDict

from zoo.data.window import DateLike, period
from zoo.errors import InputError, require_count, unknown

ROLES = ("date", "contract", "market", "expiry", "price", "volume", "open_interest")


class Options(TypedDict, total=False):
    """The keyword arguments that every reader takes. Each overrides one of its guesses."""

    sheet: str | None
    """The one sheet of a workbook to read."""
    encoding: str | None
    """Of a text file, such as "utf-16" or "cp1252"."""
    delimiter: str | None
    """The one character between a text file's cells."""
    decimal: str | None
    """The decimal mark: "." or ","."""
    date_format: str | None
    """The order "dmy", "mdy", "ymd" or "ym", or a pattern such as "%d.%m.%Y"."""
    header: int | None
    """The line of the column names, from 1; or 0 if there is none."""
    roles: Mapping[str, str] | None
    """The column that holds the date, contract, market, expiry, price, volume or open_interest."""
    missing: Sequence[str | float] | str | float | None
    """Further values that mean "no value"."""
    duplicates: Literal["first", "last"] | None
    """Which of several different values on one date to keep. By default all are kept and reported."""
    quote_date: DateLike | None
    """The day of a table that has one day's curve, and no column to say so."""


def check(options: Options) -> None:
    for name in options:
        if name not in Options.__annotations__:
            raise unknown("reading option", name, Options.__annotations__)
    roles = options.get("roles") or {}
    if not isinstance(roles, Mapping) or not all(isinstance(name, str) for name in roles.values()):
        raise InputError(f'roles must map roles to the names of columns, as in {{"price": "Last"}}, not {roles!r}.')
    for role in roles:
        if role not in ROLES:
            raise unknown("role", role, ROLES)
    if options.get("decimal") not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {options['decimal']!r}.")
    if options.get("duplicates") not in (None, "first", "last"):
        raise unknown("choice of duplicates", options["duplicates"], ("first", "last"))
    if (pattern := options.get("date_format")) and "%" not in pattern and pattern not in ("dmy", "mdy", "ymd", "ym"):
        raise InputError(f"date_format must be dmy, mdy, ymd, ym or a pattern such as %d.%m.%Y, not {pattern!r}.")
    if (
        (delimiter := options.get("delimiter"))
        and delimiter != "\\t"
        and (len(delimiter.encode()) > 1 or delimiter in '"\r\n')
    ):
        raise InputError(f"delimiter must be one plain character, not {delimiter!r}.")
    if (day := options.get("quote_date")) is not None and period(day, "quote_date").freqstr != "D":
        raise InputError(f"quote_date must be a day, such as 2024-01-31, not {day!r}.")
    if options.get("header") is not None:
        require_count("header", options["header"], 0)
    try:
        "".encode(codecs.lookup(options.get("encoding") or "utf-8").name)
    except LookupError:
        raise InputError(f"Unknown encoding {options['encoding']!r}. Examples are utf-8, utf-16 and cp1252.") from None
