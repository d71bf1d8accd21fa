"""The error that bad input raises, and the wording that such errors share."""

import difflib
from collections.abc import Iterable
from numbers import Real
from typing import SupportsInt


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names the place and the cause."""


class ConvergenceWarning(UserWarning):
    """A fit ended without meeting the standard of convergence."""


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest valid one.

    Args:
        kind: what was named, such as "column".
        name: as the user gave it.
        choices: the valid names.
    """
    choices = list(choices)
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    hint = f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} The choices are: {some(choices, 30) or 'none'}.")


def require_rate(rate: object) -> None:
    if not isinstance(rate, Real) or not -0.1 < float(rate) < 0.5:
        raise InputError(f"rate must be an annual fraction such as 0.03, not {rate!r}.")


def some(items: Iterable[object], most: int = 6) -> str:
    """The first few items, and a count of the rest."""
    items = list(items)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


def counted(number: SupportsInt, noun: str) -> str:
    """A number with its noun, such as "1 date" or "1,200 dates"."""
    return f"1 {noun}" if int(number) == 1 else f"{int(number):,} {noun}s"


def require_count(name: str, value: object, least: int, most: int | None = None) -> None:
    """Refuse anything but a whole number within the bounds."""
    whole = None if isinstance(value, bool) or not hasattr(value, "__index__") else value.__index__()
    if whole is None or whole < least or (most is not None and whole > most):
        bounds = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number {bounds}, not {value!r}.")
