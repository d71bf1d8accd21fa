"""Exchanges' and vendors' layouts, and which market a file is of."""

from pathlib import Path

import pandas as pd
import pytest

import zoo
from zoo.data.markets import find_market, market_code

pytestmark = pytest.mark.smoke

CASES = Path(__file__).with_name("cases")


@pytest.fixture
def write(tmp_path):
    def write(text, name="prices.csv"):
        (tmp_path / name).write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return tmp_path / name

    return write


def rows(futures):
    return [f"{row.date:%F} {row.market} {row.delivery} {row.price:g}" for row in futures.to_pandas().itertuples()]


@pytest.mark.parametrize(
    ("name", "choices", "count", "first", "expiry"),
    [
        ("mcx-gold.csv", {}, 8, ["2023-08-21 GOLD 2023-10 59000"], "2023-10-05"),
        ("mcx-gold.csv", {"market": "gold"}, 8, ["2023-08-21 GOLD 2023-10 59000"], "2023-10-05"),
        ("yyyymm00", {}, 12, [f"2024-02-05 C 2024-{end}" for end in ("05 430", "07 440", "09 450")], "2024-05-14"),
        ("datastream.csv", {}, 9, ["2021-01-11 CL 2021-04 52"], "2021-03-22"),
        (
            "clearing-settlements.csv",
            {"market": "OQD"},
            3,
            [f"2023-05-09 OQD 2023-{end}" for end in ("07 75.1", "08 74.6", "09 74.2")],
            "2023-05-31",
        ),
        ("power-results.csv", {}, 6, [f"2021-03-15 FXBM 2021-{end}" for end in ("04 48", "05 46", "06 51")], "NaT"),
        (
            "padded-tabs.txt",
            {"quote_date": "2023-03-01"},
            3,
            [f"2023-03-01 M 2023-{end}" for end in ("05 3810", "07 3720", "09 3690")],
            "NaT",
        ),
        (
            "spanish-settlement.csv",
            {"market": "SOJ", "contract": "2019-11"},
            4,
            [f"2019-08-{12 + day} SOJ 2019-11 {price}" for day, price in enumerate((240.5, 241, 242, 243.5))],
            "NaT",
        ),
    ],
)
def test_the_cases_of_futures(name, choices, count, first, expiry):
    futures = zoo.read_futures(CASES / name, **choices)
    assert (len(futures), rows(futures)[: len(first)]) == (count, first)
    assert str(futures.to_pandas()["expiry"][0])[:10] == expiry
    assert futures.problems().empty


def test_the_other_cases():
    assert zoo.read_futures(CASES / "clearing-settlements.csv").markets == ("OQD", "XAB", "XDY")
    traders = zoo.read_series(CASES / "cftc.txt").to_pandas()
    assert traders.shape == (3, 9)
    assert traders["OATS - CHICAGO BOARD OF TRADE Open_Interest_All"]["2022-01-18"] == 5000
    with pytest.raises(zoo.InputError, match=r"strips, such as 'CAL-19', and those are not supported"):
        zoo.read_futures(CASES / "power-years.csv")
    options = zoo.read_options(CASES / "options-prefixed.csv").set_index(["strike", "type"])
    assert (len(options), options["price"][70].to_dict()) == (6, {"call": 6.2, "put": 1.2})
    assert options["open_interest"][70].to_dict() == {"call": 270, "put": 170}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("dsmnem,lasttrddate,date_,settlement|NNG0521,2021-04-28,2021-01-11,2.7", "NG 2021-05 2.7"),
        ("dsmnem,contrdate,trade_date,settlement|XYZ0521,521,2021-01-11,7", "XYZ 2021-05 7"),
        ("Date,CC.0521(PS)|2021-01-11,490", "C 2021-05 490"),
        (
            "BizDt,Sym,StrkPx,MMY,PutCall,SettlePrice|2021-01-11,CL,,202105,,52|2021-01-11,CL,60,202105,0,9",
            "CL 2021-05 52",
        ),
        ('BizDt,Sym,MMY,SettlePrice|2021-01-11,OQD,"202,105",55.5', "OQD 2021-05 55.5"),
        ("BizDt,Sym,MMY,Exch,SettlePrice|2021-01-11,W,202105,IFEU,420", "W.IFEU 2021-05 420"),
        ("Date,Product Symbol,Settle|2021-01-11,F1BM MAY21,40|2021-01-11,F1BQ Q321,45", "F1BM 2021-05 40"),
        (
            "Date,Product,Delivery Start,Delivery End,Settle|2021-01-11,Base 05-21,2021-05-01,2021-05-31,40|"
            "2021-01-11,Base week,2021-05-03,2021-05-09,45",
            "BASE 2021-05 40",
        ),
        ("Date,TTF May21,TTF Sum21,TTF Win21,TTF Cal22|2021-01-11,20,19,21,18", "TTF 2021-05 20"),
        ("Date,Symbol,Expiry,Close|2021-01-11,COPPER,2021-01-29,612", "COPPER 2021-01 612"),
        ("Date,Symbol,Expiry,Close|2021-01-11,copper,2021-01-27,360", "HG 2021-01 360"),
        ("Date,Commodity,Contract,Close,Currency|2021-01-11,corn,2021-05,2700,CNY", "CORN 2021-05 2700"),
        ("Date,Commodity,Contract,Close|2021-01-11,mini corn,2021-05,490", "XC 2021-05 490"),
        ("Code,NCL0521(PS),NCL0521(OI),NCL0621(OI)|2021-01-11,52,9000,9001", "CL 2021-05 52"),
        ("Date,Symbol,Exchange,Contract,Settle|2021-01-11,C,IFLX,May 21,1700", "C.IFLX 2021-05 1700"),
        (
            "Date,Symbol,Exchange,Ccy,Contract,Settle|2021-01-11,C,Chicago Board of Trade,USX,May 21,490",
            "C 2021-05 490",
        ),
        ("Date,Product,Contract,Settle|2021-01-11,Micro WTI,CLK21,52", "MCL 2021-05 52"),
        ("Date,Root Symbol,Contract Month,Settle|2021-01-11,BZ,202105,55", "BZ 2021-05 55"),
        ("Date,Contract,Last,Settl. Price|2021-01-11,CLK21,0,52", "CL 2021-05 52"),
        ("Fecha,Contrato,Ajuste|2021-01-11,SOJ.ROS/ABR21,340", "SOJ.ROS 2021-04 340"),
        ("Date,Product,Settle|2021-01-11,ENOFUTBLMMAY-21,44", "ENOFUTBLM 2021-05 44"),
        ("Date,Product,Settle|2021-01-11,FTB M May-21,44", "FTB M 2021-05 44"),
        ("Date,Product,Delivery Start,Delivery End,Settle|11.01.2021,B1,01.05.2021,31.05.2021,40", "B1 2021-05 40"),
        ("Data;Contrato;Último;Ajuste|2021-01-11;CCMK21;0;81,5", "CCM 2021-05 81.5"),
        ("日期,合约,收盘价,结算价|2021-01-11,sc2105,0,340", "SC 2021-05 340"),
    ],
)
def test_other_files_of_those_kinds(write, text, expected):
    assert rows(zoo.read_futures(write(text))) == [f"2021-01-11 {expected}"]


def test_a_row_that_lacks_a_cell_among_padded_tabs_is_refused(write):
    text = (CASES / "padded-tabs.txt").read_text().replace("3,711", "")
    with pytest.raises(zoo.InputError, match="line 3: the row is short of cells"):
        zoo.read_futures(write(text), quote_date="2023-03-01")


@pytest.mark.parametrize(
    "header",
    ["Call,Strike,Put", "CallLast,Strike,PutLast", "Settle (C),Strike,Settle (P)", "Calls,,Puts|Last,Strike,Last"],
)
def test_calls_and_puts_side_by_side(write, header):
    options = zoo.read_options(write(f"{header}|6.2,70,1.2|3.1,75,3.1"))
    assert options[["type", "strike", "price"]].iloc[[0, 2]].to_numpy().tolist() == [
        ["call", 70, 6.2],
        ["put", 70, 1.2],
    ]


ONE_QUOTE = "Date,Dec 23|2023-08-21,80"


@pytest.mark.parametrize(
    ("title", "code", "size", "expiry"),
    [
        ("Micro WTI Crude Oil Futures", "MCL", 100, "2023-11-17"),
        ("E-mini Crude Oil", "QM", 500, "2023-11-17"),
        ("E-mini Natural Gas Futures", "QG", 2500, "2023-11-27"),
        ("Micro Henry Hub Natural Gas", "MNG", 1000, "2023-11-27"),
        ("gold_micro", "MGC", 10, "2023-12-27"),
        ("Crude Oil (MCL)", "MCL", 100, "2023-11-17"),
        ("sugar_14_08_2023", "SB", 112_000, "2023-11-30"),
        ("GC_micro", "MGC", 10, "2023-12-27"),
        ("Mini-sized corn", "XC", 1000, "2023-12-14"),
        ("Crude Oil WTI Futures", "CL", 1000, "2023-11-20"),
        ("US Sugar #11 Futures", "SB", 112_000, "2023-11-30"),
        ("London Gas Oil Futures", "QS", 100, "2023-12-12"),
    ],
)
def test_a_title_gives_its_own_contract(write, title, code, size, expiry):
    futures = zoo.read_futures(write(ONE_QUOTE, f"{title}.csv"))
    assert (futures.markets, find_market(code).facts.size) == ((code,), size)
    assert futures.to_pandas()["expiry"][0] == pd.Timestamp(expiry)


@pytest.mark.parametrize(
    "title",
    [
        "MCX gold",
        "gold INR",
        "INE crude",
        "SAFEX corn",
        "Sugar No. 5",
        "sugar#16",
        "ICE WTI",
        "mini coffee",
        "SI_moex",
        "1-Ounce Gold",
        "Cocoa (£)",
        "B3 corn",
        "Sugar_5_2023",
    ],
)
def test_another_exchanges_contract_is_not_taken_for_ours(write, title):
    with pytest.raises(zoo.InputError, match="does not say which market"):
        zoo.read_futures(write(ONE_QUOTE, f"{title}.csv"))
    assert market_code(title) == title.upper()


def test_a_title_can_show_that_a_code_is_another_contracts(write):
    micro = write("Date,CL1,CL2|2023-08-21,80,81", "Micro WTI Crude Oil Futures.csv")
    assert (zoo.read_futures(micro).markets, zoo.read_futures(micro, "CL").markets) == (("MCL",), ("CL",))
    assert zoo.read_futures(write("Date,CZ23|2023-08-21,2700", "London cocoa.csv")).markets == ("C.CC",)


def test_a_title_is_not_believed_against_the_expiries(write):
    path = write("Date,Expiry,Close|2023-08-21,2023-10-05,59000", "gold.csv")
    with pytest.raises(zoo.InputError, match="suggests the market GC, but its expiries are another's"):
        zoo.read_futures(path)


@pytest.mark.parametrize(("label", "market"), [("MCLZ23", "CL"), ("XYZZ23", "CL"), ("CLZ23", "XYZ"), ("RS1,RS2", "S")])
def test_market_never_relabels_a_product(write, label, market):
    with pytest.raises(zoo.InputError, match=f"has no quotes of '{market}'. It holds"):
        zoo.read_futures(write(f"Date,{label}|2023-08-21{',80' * len(label.split(','))}"), market)
    with pytest.raises(zoo.InputError, match="It holds GOLD"):
        zoo.read_futures(CASES / "mcx-gold.csv", "GC")


@pytest.mark.parametrize("name", ["W", "ZW", "zw", "wheat", '"chicago wheat"'])
def test_a_users_entry_under_any_name_of_wheat_changes_wheat(write, monkeypatch, name):
    monkeypatch.setenv("ZOO_MARKETS", str(write(f'[markets.{name}]|size = 7|tickers = ["XYZ"]', "markets.toml")))
    futures = zoo.read_futures(write("Date,ZWZ23,XYZH24|2023-08-21,600,610"))
    assert (futures.markets, find_market("W").facts.size) == (("W",), 7)
    assert futures.to_pandas()["expiry"][0] == pd.Timestamp("2023-12-14")


def test_two_entries_for_one_market_are_refused(write, monkeypatch):
    monkeypatch.setenv("ZOO_MARKETS", str(write("[markets.W]|size = 7|[markets.ZW]|size = 8", "markets.toml")))
    with pytest.raises(zoo.InputError, match="both the market W"):
        find_market("W")
