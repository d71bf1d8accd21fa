"""Tables of expiries and of an index's weights."""

from typing import Unpack

import numpy as np
import pandas as pd

from zoo.data import checks, expiry_checks
from zoo.data.contracts import delivery_months, month_number, parse_contract
from zoo.data.futures import periods
from zoo.data.markets import market_code
from zoo.data.reading import vocabulary
from zoo.data.reading.numbers import is_missing, is_number
from zoo.data.reading.options import Options
from zoo.data.reading.sources import Source
from zoo.data.reading.undated import complete, marked_table, required
from zoo.errors import InputError


def read_expiries(source: Source, **options: Unpack[Options]) -> pd.DataFrame:
    """Read last trading days.

    The table needs a column of expiries, and either contract codes or the delivery's year and month.

    Args:
        source: a file or DataFrame that holds the table.
        options: overrides of the reader's guesses, as for `read_futures`.

    Returns:
        A row for each contract, with its `market`, `delivery` and `expiry`, as `read_futures` takes for `expiries`.
    """
    table = marked_table(source, "expiry", options)
    column = required(table, table.find("expiry"), "expiries")
    expiry = complete(table, column, table.optional_dates(column))
    year = table.keyed("year", "deliveryyear")
    month = table.keyed("month", "deliverymonth")
    if year and month:
        names = table.texts(month).tolist()
        numbers = (
            table.numbers(month) if any(map(is_number, names)) else [month_number(name) or np.nan for name in names]
        )
        texts = [f"{y:.0f}-{m:02.0f}" for y, m in zip(table.numbers(year), numbers, strict=True)]
    else:
        month = required(table, table.find("contract") or month, "contracts, or of delivery years and months")
        texts = table.texts(month).tolist()
    contracts = []
    for row, text in enumerate(texts):
        if not (contract := parse_contract(text)) or not contract.month:
            raise table.fault(row, month, f"{text!r} is not a delivery month.")
        contracts.append(contract)
    parts = np.array([(item.month, item.year, item.year_digits) for item in contracts]).T
    named = table.find("market") or (table.find("contract") if year else None)
    markets = [item.market for item in contracts]
    if not named and not any(markets):
        named = next((item for item in table.columns if item.role[0] == "contract" and item is not month), None)
    if named:
        markets = [
            None if is_missing(name) else getattr(parse_contract(name), "market", None) or market_code(name)
            for name in table.texts(named).tolist()
        ]
    deliveries = periods(delivery_months(parts[0], parts[1], parts[2], expiry))
    frame = pd.DataFrame({"market": pd.array(markets, "str"), "delivery": deliveries, "expiry": expiry.astype("M8[s]")})
    frame = frame.drop_duplicates().sort_values(["market", "delivery", "expiry"], ignore_index=True)
    frame.attrs["notes"] = [*table.notes, *checks.digest(checks.collect(expiry_checks.of_table(frame)))]
    return frame


def read_weights(source: Source, **options: Unpack[Options]) -> pd.DataFrame:
    """Read an index's weights.

    Args:
        source: a file or DataFrame that holds the table.
        options: overrides of the reader's guesses, as for `read_futures`.

    Returns:
        `weight` (summing to one) and `base_price`, by the name of each `series`. A base price is the price at which a
        component stands at 100. It is NaN where the file has none.
    """
    table = marked_table(source, "weight", options)
    column = required(table, table.keyed(*vocabulary.WEIGHTS), "weights")
    key = table.find("contract") or table.keyed("name", "component") or table.find("market")
    others = [item for item in table.columns if item is not column]
    key = key or next((item for item in others if not all(map(is_number, table.opening(item)))), others[0])
    names = pd.Index(table.texts(key), name="series")
    weights = complete(table, column, table.numbers(column))
    if names.has_duplicates:
        raise table.fault(int(names.duplicated().argmax()), key, f"{names[names.duplicated()][0]!r} stands twice.")
    if not any(abs(weights.sum() / total - 1) < 0.005 for total in (1, 100)):
        raise InputError(f"{table.sheet.name}: the weights sum to {weights.sum():g}, not to 1 or 100.")
    base = next((item for item in table.columns if vocabulary.key(item.name).startswith(("base", "meanprice"))), None)
    frame = pd.DataFrame(
        {"weight": weights / weights.sum(), "base_price": table.numbers(base) if base else np.nan}, names
    )
    if weights.sum() != 1:
        table.notes.append(f"Divided the weights by their sum, {weights.sum():g}.")
    frame.attrs["notes"] = table.notes
    return frame
