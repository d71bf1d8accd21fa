"""EIA's futures workbooks and chart downloads."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook

from zoo.data.futures import Futures, quotes_frame
from zoo.data.markets import find_market
from zoo.errors import InputError
from zoo.files import PathLike

_CRUDE_CONTRACT = re.compile(r"Crude Oil Future Contract (\d+)")


def read_futures(source: PathLike, market: str = "CL") -> Futures:
    """Read EIA's contracts 1 to 4 and label each price with its delivery month and expiry."""
    path, rules = Path(source), find_market(market)
    if not path.is_file():
        raise InputError(f"{source}: no such file.")
    if path.suffix == ".csv":
        tables = [pd.read_csv(path, skiprows=4)]
    else:
        book = CalamineWorkbook.from_path(path)
        sheets = [book.get_sheet_by_name(name).to_python() for name in book.sheet_names]
        tables = [pd.DataFrame(rows[3:], columns=rows[2]) for rows in sheets]
    frames = [
        pd.DataFrame({"date": pd.to_datetime(table.iloc[:, 0]), "nearby": int(found[1]), "price": pd.to_numeric(cells)})
        for table in tables
        for name, cells in table.items()
        if (found := _CRUDE_CONTRACT.search(str(name)))
    ]
    if not frames:
        raise InputError(f"{path.name}: no column holds crude oil futures.")
    quotes = pd.concat(frames).dropna()
    dates = quotes["date"].to_numpy("datetime64[D]")
    months = np.arange(dates.min(), dates.max() + np.timedelta64(400, "D"), dtype="datetime64[M]")
    expiries = rules.expiries(months)
    contract = np.searchsorted(expiries, dates) + quotes["nearby"].to_numpy() - 1
    frame = quotes_frame(
        date=dates,
        market=rules.code,
        delivery=months[contract],
        expiry=expiries[contract],
        price=quotes["price"].values,
    )
    return Futures(frame, path.name)
