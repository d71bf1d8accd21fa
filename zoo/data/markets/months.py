"""Delivery months and days, as NumPy counts them and as exchanges write them."""

from collections.abc import Iterable

import numpy as np

MONTH = np.timedelta64(1, "M")
DAY = np.timedelta64(1, "D")
NO_DAY = np.datetime64("NaT", "D")
NO_MONTH = np.datetime64("NaT", "M")
EVERY_MONTH = tuple(range(1, 13))
MONTH_CODES = "FGHJKMNQUVXZ"


def month_of_year(months: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[M]").view(np.int64) % 12 + 1


def month_numbers(letters: str) -> tuple[int, ...]:
    return tuple(sorted({MONTH_CODES.index(letter) + 1 for letter in letters}))


def month_letters(numbers: Iterable[int]) -> str:
    return "".join(MONTH_CODES[number - 1] for number in numbers)
