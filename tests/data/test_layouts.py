"""Layouts that look like another one, and arguments of an unexpected kind."""

import io

import numpy as np
import pandas as pd
import pytest

import zoo
from zoo.data.contracts import Contract, contract_in_name, parse_columns

pytestmark = pytest.mark.smoke

WIDE = pd.DataFrame(
    {"CLH12": [90.0, 91.0], "CLZ12": [80.0, 81.0]}, pd.bdate_range("2012-01-03", periods=2, name="Date")
)
BLOCKS = "Date,CLH12,Date,CLZ12\n2012-01-03,90,2012-01-04,81\n2012-01-04,91,2012-01-03,80\n"
BLOOMBERG = "CLH12 Comdty,,,CLZ12 Comdty,\nDate,PX_LAST,,Date,PX_LAST\n2012-01-03,90,,2012-01-04,81\n"
BLOOMBERG += "2012-01-04,91,,2012-01-03,80\n"


@pytest.fixture
def saved(tmp_path):
    def saved(content):
        if isinstance(content, pd.DataFrame | pd.Series):
            return content
        (tmp_path / "prices.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "prices.csv"

    return saved


def long(header, march, december):
    rows = [f"{day:%Y-%m-%d},{march},{a}\n{day:%Y-%m-%d},{december},{b}\n" for day, a, b in WIDE.itertuples()]
    return f"Date,{header},Settle\n{''.join(rows)}"


LAYOUTS = {
    "year and month": long("Year,Month", "2012,3", "2012,12"),
    "month letters": long("Symbol,Contract Month,Contract Year", "CL,H,12", "CL,Z,12"),
    "codes and bare months": long("Symbol,Contract Month", "CLH12,H", "CLZ12,Z"),
    "months named expiry": long("Expiry", "Mar 12", "Dec 12"),
    "codes and expiry months": long("Symbol,Expiry", "CLH12,201203", "CLZ12,201212"),
    "years to maturity": long("Symbol,Maturity", "CLH12,0.13", "CLZ12,0.87"),
    "no header": long("Symbol", "CLH12", "CLZ12").partition("\n")[2],
    "angle brackets": long("<TICKER>", "CLH12", "CLZ12").replace("Date", "<DTYYYYMMDD>"),
    "stacked": WIDE.stack(),
    "melted": WIDE.reset_index().melt("Date"),
    "sparse": WIDE.astype("Sparse[float]"),
    "lists in cells": WIDE.assign(tags=[[1], [2]]),
    "header among the rows": pd.read_csv(io.StringIO(WIDE.to_csv()), header=None),
    "blocks through pandas": pd.read_csv(io.StringIO(BLOCKS)),
    "blocks without field names": BLOOMBERG.replace("Date,PX_LAST,,Date,PX_LAST\n", ""),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_give_the_same_quotes(saved, name):
    found = zoo.read_futures(saved(LAYOUTS[name]), "CL").to_pandas()
    pd.testing.assert_frame_equal(found, zoo.read_futures(WIDE).to_pandas())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (long("Contract Month", "3", "12"), "has no year"),
        ('Date,CLZ12\n13/01/2012,"3,125"\n16/01/2012,"3,250"\n', "decimal="),
        ("Date,CLH12\n2012-01-03,90\nDate,CLZ12\n2012-01-04,81\n", "line 3: a second table"),
        ("CLH12\nDate,Close\n2012-01-03,90\nCLZ12\nDate,Close\n2012-01-04,81\n", "line 4: a second table"),
        ("Date CLH12 CLZ12\n2012-01-03 90 80\n2012-01-04    81\n2012-01-05 92 82\n", "line 3.*short of cells"),
        ("Date,CLH12\n03-Jan,1\n04-Jan,2\n05-Jan,3\n", "without its year"),
    ],
)
def test_doubtful_layouts_are_refused(saved, content, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.read_futures(saved(content), "CL")


def test_the_quotes_own_month_is_no_contract(saved):
    futures = zoo.read_futures(saved("Date,Year,Month,Close\n2012-03-05,2012,3,90\n2012-04-03,2012,4,91\n"), "CL")
    assert futures.to_pandas()["delivery"].isna().all()


def test_expiries_in_a_header_row_win(run, saved):
    output = run("read", saved("Date,CLH12,CLZ12\nExpiry,2012-02-17,\n2012-01-03,90,80\n"))[1]
    assert [line.split(",")[3] for line in output.splitlines()[1:]] == ["2012-02-17", "2012-11-16"]


def test_positions_and_file_names():
    assert [item.position for item in parse_columns(["F1", "F5", "F13"])] == [1, 5, 13]
    assert [item.month for item in parse_columns(["Z1", "Z2"])] == [12, 12]
    assert parse_columns(["M0", "M1", "M2"])[0] is None
    assert parse_columns(["HG3 Comdty", "SB1 Comdty"]) == [Contract("HG", position=3), Contract("SB", position=1)]
    assert contract_in_name("wti_2012-10-01") is contract_in_name("wti 2") is None
    assert contract_in_name("2012Z") == Contract(None, 12, 2012)


@pytest.mark.parametrize("swap", [False, True])
def test_merged_headers_over_many_tickers(saved, swap):
    tickers = [f"{root}=F" for root in ("BO", "CL", "GC", "HG", "NG", "SM")]
    columns = pd.MultiIndex.from_product(
        [["Close", "High", "Low", "Open", "Volume"], tickers], names=["Price", "Ticker"]
    )
    frame, buffer = pd.DataFrame(np.arange(60.0).reshape(2, 30) + 0.5, WIDE.index, columns), io.BytesIO()
    (frame.swaplevel(axis=1).sort_index(axis=1) if swap else frame).to_excel(buffer)
    table = zoo.read_series(saved(buffer.getvalue())).to_pandas()
    assert table.to_dict("list") == frame["Close"].to_dict("list")
    assert zoo.read_futures(saved(buffer.getvalue())).to_pandas()["price"].tolist() == table.values.ravel().tolist()


def test_series_are_told_apart(run, saved):
    def values(content, **options):
        return zoo.read_series(saved(content), **options).to_pandas().to_dict("list")

    assert values(BLOOMBERG) == {"CLH12 Comdty": [90, 91], "CLZ12 Comdty": [80, 81]}
    assert values(WIDE.set_axis(["oil", "gas"], axis=1).stack()) == {"oil": [90, 91], "gas": [80, 81]}
    assert values("Series ID,Year,Period,Value\nW,2012,M01,1.5\nW,2012,M02,2\n") == {"W": [1.5, 2]}
    assert values("Date,a\n2012-01-03,0\n2012-01-04,2\n", missing=0) == {"a": [2]}
    assert values(",a,released,b\n2012-01-01,1,2012-02-15,2\n") == {"a": [1], "b": [2]}
    assert list(values(WIDE.set_axis([0.25, 0.5], axis=1))) == ["0.25", "0.5"]
    assert run("read", saved("Year,Share\n1990,1.5\n1991,2\n"))[1].splitlines()[1] == "1990-01-01,Share,1.5"


def test_reference_tables_lose_nothing_silently(saved):
    with pytest.raises(zoo.InputError, match=r"line 3.*not a date"):
        zoo.read_expiries(saved("contract,expiry\nCLH12,2012-02-21\nCLJ12,2012-03-32\nCLK12,2012-04-20\n"))
    table = zoo.read_expiries(saved("Contract Month,Product Code,Last Trade\nMar 2012,CLH12,21 Feb 2012\n"))
    assert table["market"].tolist() == ["CL"]
    weights = zoo.read_weights(saved(",item,weight\n0,a,50\n1,b,50\nSource: none\n"))
    assert list(weights.index) == ["a", "b"]
    assert "Set aside 1 row" in weights.attrs["notes"][0]
    assert len(zoo.read_weights(pd.Series({"a": 0.5, "b": 0.5}, name="weight"))) == 2
    with pytest.raises(zoo.InputError, match="several contracts"):
        zoo.read_options(saved("contract,type,strike,settle\nCLZ12,C,90,5\nCLF13,P,90,2\n"))


@pytest.mark.parametrize("market", [None, "CL"])
def test_a_file_whose_every_row_is_set_aside_says_why(saved, market):
    daily = saved("date,symbol,mmy,settle\n2020-01-02,CL,20200203,61\n2020-01-02,CL,20200204,62\n")
    with pytest.raises(zoo.InputError, match=r"prices.csv has no prices.*2 rows of contracts for single days"):
        zoo.read_futures(daily, market)


def test_odd_arguments():
    futures, series = zoo.read_futures(WIDE), zoo.read_series(WIDE)
    assert (len(futures.select(deliveries=2012)), len(futures.select(deliveries=pd.Period("2012-03")))) == (4, 2)
    assert series.select(["clh12", "CLH12"]).to_pandas().shape == (2, 1)
    for call in (
        lambda: futures.select(["CL"]),
        lambda: futures.select(start=pd.NaT),
        lambda: series.select([]),
        lambda: series.zero_yields(12),
        lambda: zoo.read_futures(WIDE.set_axis(["CLH11", "CLJ11"], axis=1)).nearby(),
        lambda: zoo.read_futures(WIDE, roles={"price": 3}),
        lambda: zoo.read_futures(WIDE, expiries=lambda month: "soon"),
        lambda: zoo.read_futures(WIDE, expiries={"HGH12": "2012-03-28"}),
        lambda: zoo.read_futures(WIDE.stack(), contract="CLH12"),
        lambda: zoo.read_options(pd.DataFrame({"type": ["C"], "strike": [1], "price": [1]}), strike_scale=0),
    ):
        with pytest.raises(zoo.InputError):
            call()
