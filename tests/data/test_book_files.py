"""Position files: each is read as its owner means it, or refused with the place and what settles it."""

from pathlib import Path

import pandas as pd
import pytest

import zoo

pytestmark = pytest.mark.smoke

CASES = Path(__file__).with_name("cases") / "books"
WINTER = {"winter": {"NGH20": 10, "NGJ20": -10}}


@pytest.fixture
def read(tmp_path):
    def read(text, **choices):
        (tmp_path / "book.csv").write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return zoo.read_book(tmp_path / "book.csv", **choices)

    return read


@pytest.fixture
def workbook(tmp_path):
    def workbook(sheets, **choices):
        with pd.ExcelWriter(tmp_path / "book.xlsx") as writer:
            for title, rows in sheets.items():
                pd.DataFrame(rows).to_excel(writer, sheet_name=title, header=False, index=False)
        return zoo.read_book(tmp_path / "book.xlsx", **choices)

    return workbook


def amounts(book):
    return book.to_pandas().iloc[:, 2].tolist()


@pytest.mark.parametrize(
    ("name", "choices", "positions", "lots"),
    [
        ("side.csv", {}, WINTER, True),
        ("two-sheets.xlsx", {}, WINTER | {"b": {"NGH20": 100}}, True),
        ("two-sheets.xlsx", {"sheet": "Desk A"}, WINTER, True),
        ("percent.csv", {}, {"winter": {"NGH20": 0.5, "NGJ20": -0.5}}, False),
        ("dot-thousands.csv", {"decimal": ","}, {"winter": {"NGH20": 1500, "NGJ20": -500}}, True),
        ("market-column.csv", {}, {"spark": {"NG 2020-03": 10, "CL 2020-04": -10}}, True),
        ("two-dates.csv", {"date": "2019-12-31"}, WINTER, True),
        ("closed-position.csv", {}, WINTER | {"closed": {"NGH20": 0}}, True),
        ("broker.csv", {}, {"ZCH3": {"ZCH3": 10}, "ZCK3": {"ZCK3": -10}}, True),
    ],
)
def test_the_cases_that_are_read(name, choices, positions, lots):
    book = zoo.read_book(CASES / name, **choices)
    assert (dict(book), book.lots) == (positions, lots)
    again = zoo.read_book(book.to_pandas())
    assert (dict(again), again.lots) == (positions, lots)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("dot-thousands.csv", "line 2, column 'lots': in '1.500' the mark could be .* decimal="),
        ("unquoted-thousands.csv", "line 2: .* unquoted ','"),
        ("option-leg.csv", "line 3, column 'type': 'put' is not a future"),
        ("two-dates.csv", "2 days, from 2019-12-30 to 2019-12-31. Choose one with date="),
    ],
)
def test_the_cases_that_are_refused(name, cause):
    with pytest.raises(zoo.InputError, match=f"{name}.*{cause}"):
        zoo.read_book(CASES / name)


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,B/S,Qty|NGH20,B,10|NGJ20,S,4",
        "Contract,Long/Short,Lots|NGH20,L,10|NGJ20,S,4",
        "Contract,Side,Lots|NGH20,Buy,10|NGJ20,Sell,-4",
        "Contract,Type,Quantity|NGH20,BOT,10|NGJ20,SLD,4",
        "Contract,Position,Quantity|NGH20,Long,10|NGJ20,Short,4",
        "Contract,Sign,Lots|NGH20,1,10|NGJ20,-1,4",
        "Kontrakt;Richtung;Anzahl|NGH20;Kauf;10|NGJ20;Verkauf;4",
        "Contract,Long,Short|NGH20,12,2|NGJ20,,4",
        "Contract,Bought Qty,Sold Qty,Net|NGH20,10,0,10|NGJ20,-,-4,-4",
        "Symbol,Position,Avg Px,Unrealized P&L,Mkt Value|NGH20,10,2.15,-300,215000|NGJ20,(4),2.1,20,-84000",
        "Account,Symbol,Sec Type,Strike,Put/Call,Net Qty,Ccy|U1,NGH20,FUT,0,,10,USD|U1,NGJ20,FUT,0,,4-,USD",
        "Contract,Volume (MMBtu)|NGH20,100000|NGJ20,-40000",
        'Contract,Quantity,UoM|NGH20,"100,000",MMBtu|NGJ20,-4,lots',
        "Trade ID,Trade Date,Contract,Lots|1,2019-12-02,NGH20,6|2,2019-12-13,NGH20,4|3,2019-12-13,NGJ20,-4",
        "As of,Trade Date,Contract,Lots|2020-01-02,2019-12-02,NGH20,6|"
        "2020-01-02,2019-12-13,NGH20,4|2020-01-02,,NGJ20,-4",
        "Long/short book||contract,lots|NGH20,10|NGH20 Total,10|NGJ20,-4|Grand total,6|Printed at noon",
        "Contract,Position,Lots|NGH20,L,10|NGJ20,S,4",
        "Contract,Leg,Lots|NGH20,Long leg,10|NGJ20,Net Short,4",
        "#,Contract,Client Side,Lots|1,NGH20,1,10|2,NGJ20,2,4",
        "Contract,Action,Lots|NGH20,Buy to Open,10|NGJ20,Sell to Open,4",
        "Margin Call Report|Row Labels,Sum of Lots|NGH20,10|NGJ20,-4|Grand Total,6",
        "contract,lots,status,delta|NGH20,10,open,1|NGJ20,-4,Open,-4",
    ],
)
def test_ten_lots_long_and_four_short(read, text):
    book = read(text)
    assert book.lots
    assert book.to_pandas()[["contract", "lots"]].to_numpy().tolist() == [["NGH20", 10], ["NGJ20", pytest.approx(-4)]]


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("Product,Month,Year,Lots|Natural Gas,Mar,2020,1", "NATURAL GAS 2020-03"),
        ("Exch,Sym,MMY,Long,Short|NYMEX,NG,202003,1,0", "NG 2020-03"),
        ("Symbol,Expiry,Quantity|NG,20200226,1", "NG 2020-03"),
        ("Symbol,Expiry,Quantity|NGH20,02/26/2020,1", "NGH20"),
        ("Symbol,Expiry,Quantity|ZC,Mar 20,1", "C H20"),
        ("Commodity,Delivery,Lots|E-mini natural gas,2020-03-01,1", "E-MINI NATURAL GAS 2020-03"),
        ("Description,Long,Short|MAR 20 NYMEX CRUDE,1,", "MAR 20 NYMEX CRUDE"),
        ("Product,Contract,Year,Lots|NG,3,2020,1", "NG 2020-03"),
        ("WTI positions|Month,Lots|2020-03,1", "CL 2020-03"),
        ("Product ID,Month,Lots|CL,2020-03,1", "CL 2020-03"),
        ("market,nearby,lots|HO,2,1", "HO 2"),
        ("date,contract,lots|2023-01-05,ZCH3,1", "C 2023-03"),
        ("Symbol,Description,Qty,Multiplier|MCLH23,Micro WTI Crude Oil,1,100", "MCLH23"),
        ("Symbol,Qty,Multiplier|ZCH23,1,50", "ZCH23"),
    ],
)
def test_a_contract_from_several_columns(read, text, code):
    assert dict(read(text)) == {code: {code: 1}}


@pytest.mark.parametrize(
    ("text", "choices", "expected"),
    [
        ("contract,Weight (%)|2,60|3,-40", {}, [0.6, -0.4]),
        ("contract;weight|2;12,5 %|3;0", {}, [0.125, 0]),
        ("contract,weight_pct|2,0.5", {"units": "percent"}, [0.005]),
        ("contract,weight_pct|2,0.5", {"units": "weights"}, [0.5]),
        ("contract,weight|2,1.000|3,-1.500", {}, [1, -1.5]),
        ('contract,lots|2,"1,500"', {}, [1500]),
        ("contract;lots;price|2;1.500;2,15", {}, [1500]),
        ("contract,size|CLH20,3000", {"units": "bbl"}, [3]),
        ("contract,size|HOH20,3000", {"units": "barrels"}, [3]),
        ("contract,quantity|CLH20,3000", {"units": "lots"}, [3000]),
        ("contract,weight,lots|2,0.5,7", {"roles": {"lots": "lots"}}, [7]),
        ("what,way,many|2,sell,7", {"roles": {"contract": "what", "lots": "many"}}, [-7]),
        ("contract,lots,colour|2,7,red", {"ignore": "Colour"}, [7]),
        ("date,contract,lots|2019-12-02,2,7|2019-12-13,2,1", {"ignore": ["date"]}, [8]),
        ("Trade Date,contract,lots|2019-12-02,2,7|2019-12-13,2,1", {"date": "2019-12-13"}, [1]),
        (
            "Trade Date,Contract,Qty,Trade ID|2019-12-02,2,6,1|2019-12-13,2,4,2|2019-12-16,2,1,3",
            {"date": "2019-12-13"},
            [10],
        ),
        ("contract,weight,unit|2,50,%", {}, [0.5]),
        ("contract,short|2,5", {}, [-5]),
        ("contract,Qty (short tons)|ZMH20,1000", {}, [10]),
        ("contract,lots,mult|2020-03,7,10000", {"market": "NG"}, [7]),
    ],
)
def test_amounts_and_the_arguments_that_settle_them(read, text, choices, expected):
    assert amounts(read(text, **choices)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("contract,size|2,1", "may not be lots.*units="),
        ("contract,quantity|NGH20,100000|NGJ20,-50000", "may not be lots.*units="),
        ("contract,weight,lots|2,1,1", "both weights and lots"),
        ("position,weight|a,1", "no header with a column of contracts"),
        ("position,contract,weight|a,2,1|b,3,one|c,4,1", "line 3.*'one' is not a number. Mend the cell.$"),
        ("position,contract,weight|a,2,1|b,,1", "line 3.*missing"),
        ("position,contract,weight|a,2,1|b,CLH20,", "line 3.*missing"),
        ("contract,lots,retning|2,1,køb|3,1,salg", "meaning of the column 'retning'.*ignore="),
        ("contract,lots,hedge qty|2,1,3", "meaning of the column 'hedge qty'"),
        ("contract,lots (000s)|2,1", "money, a rate or thousands"),
        ("contract,side,lots|2,buy,1|3,,1", "line 3, column 'side'"),
        ("contract,side,lots|2,buy,-1", "line 2.*gives the side too"),
        ("contract,side,lots|2,sell,-1|3,sell,2", "line 2.*gives the side too"),
        ("contract,long,short,net|2,5,1,6", "line 2.*does not agree"),
        ("contract,long,short|2,#N/A,2", "'#N/A' is no amount"),
        ("CONTRACT  LONG  SHORT|NGH20     10|NGJ20           10", "line 2.*short of cells"),
        ("name,contract,lots|Long March,2,1|Short April,3,1", "line 3.*suggests a sale"),
        ("contract,lots|4,-1|Short|3,1", "line 3.*are sales"),
        ("contract,Position ($)|2,215800", "money, a rate or thousands"),
        ("contract,Volume (MMBtu/d)|NGH20,10000", "money, a rate or thousands"),
        ("All volumes in MMBtu|contract,net position|NGH20,155000", "line 1.*other units"),
        ("contract,position|2,0.5", "may not be lots"),
        ("contract,open position,close position|2,7,10", "meaning of the column 'close position'"),
        ("contract,lots,trader,notes|2,1,500,Bob|3,-500,Bob,roll", "line 2.*unquoted"),
        ("Value Date,contract,lots|2019-12-30,2,7|2019-12-31,2,7", "several dates"),
        ("contract,account,lots|NGH20,A,6|NGH20,B,4|NGH20,All accounts,10", "line 4.*total of other rows"),
        ("contract,lots|2,1|Trades today|2,1", "line 3.*counted already"),
        ("name,contract,lots|E-mini natural gas,NGH20,1", "is not the market of"),
        ("market,month,lots|MCX,2023-10,1", "names no market"),
        ("market,month,lots|CL,2023-10,1|,2023-11,1", "line 3.*missing"),
        ("contract,expiry,lots|NGH20,2020-02-30,1", "is not a date"),
        ("contract,delivery,lots|NGH20,2030-03,1", "is not the delivery of"),
        ("contract,lots,price|2,1.500,2.15", "a fraction or thousands"),
        ("product,prompt,lots|CL,2020-03-20,1", "not a delivery month"),
        ("symbol,qty,exchange|CZ23,1,IFLX", "not the exchange"),
        ("contract,lots|,1", "line 2.*missing"),
        ("contract,lots|2,10S", "'10S' is not a plain number"),
        ("contract,quantity|2,$1000", "not a plain number"),
        ("contract,lots|2,50%", "is a percentage"),
        ("contract,weight|2,50%|3,50", "line 3.*no % sign"),
        ("contract,weight %|2,0.5", 'units="percent"'),
        ("contract,lots|2,2.500", "could be a decimal mark"),
        ("contract,lots,comment|2,1,500", "line 2.*unquoted"),
        ("contract,lots,price|2,1,500,2.1|3,5,2.2", "line 2.*unquoted"),
        ("contract,lots,price|2,1,500,|3,5,2.2", "line 2.*unquoted"),
        ("contract,weight|2,0,5", "line 2.*unquoted"),
        ("contract,lots,strike|NGH20,1,2.5", "strike of an option"),
        ("contract,lots,C/P|NGH20,1,P", "may not be a future"),
        ("contract,lots|NGH20 (put),1", "is not a future"),
        ("contract,lots|NGH20 (short),1", "may change the leg"),
        ("contract,lots,description|NGH20,1,NG MAR20 2.0 P", "is not a future"),
        ("contract,lots,delta|NGH20,1,0.4", "would scale"),
        ("contract,lots,status|NGH20,1,Cancelled", "may not be held"),
        ("contract,lots,exit date|NGH20,1,2019-12-13", "closed trade"),
        ("market,contract,lots|CL,NGH20,1", "'CL' is not the market of 'NGH20'"),
        ("symbol,description,lots|NGH20,E-mini Natural Gas,1", "is not the market of"),
        ("symbol,qty,mult|SIH20,1,1000", "1000 is not the lot of SI, which is 5,000"),
        ("symbol,qty,mult|2020-03,1,1000", "names no market. State it with market="),
        ("symbol,month,qty,exchange|GOLD,2023-10,1,MCX", "'MCX' is not the exchange"),
        ("symbol,qty,currency|GCV23,1,INR", "'INR' is not the exchange or currency"),
        ("contract,delivery,lots|NGH20,2020-04,1", "is not the delivery of"),
        ("contract,expiry,lots|NGH20,2020-06-26,1", "is not the expiry of NG 2020-03"),
        ("symbol,maturity,lots|NG,2020-03-31,1", "no contract of NG is known to end on 2020-03-31"),
        ("symbol,month,lots|NG,3,1", "not a delivery month with its year"),
        ("symbol,lots|NG,1", "'NG' names no contract"),
        ("symbol,lots|NG SUM20,1", "names no contract"),
        ("Trade Date,contract,lots|2019-12-02,2,7|2019-12-13,2,7", "line 2.*several dates.*ignore=.*date="),
        ("contract,lots|Long positions|2,1|Short positions|3,1", "line 4.*are sales"),
        ("contract,lots|2,1|Options|3,1", "line 3.*no futures"),
        ("contract,lots|30 Dec 2019|2,1|31 Dec 2019|2,1", "of another day"),
        ("contract,lots|Natural gas|2,1|Crude oil|2,1", "of that market"),
        ("Positions in thousands|contract,lots|2,1", "line 1.*scaled"),
        ("position,contract,lots|a,NGH20,1|Total,NGH20,1", "line 3.*no leg"),
    ],
)
def test_a_doubtful_book_is_refused_with_its_place(read, text, cause):
    with pytest.raises(zoo.InputError, match=f"book.csv.*{cause}"):
        read(text)


def test_sheets_add_up_unless_they_may_be_the_same_holdings(workbook):
    one = [["contract", "lots"], ["NGH20", 1.5]]
    other = [["contract", "lots"], ["NGJ20", 2]]
    assert amounts(workbook({"A": one, "read me": [["Ask the desk"]], "B": other})) == [1.5, 2]
    assert amounts(workbook({"today": one, "yesterday": one}, sheet=["today", "yesterday"])) == [3]
    by_month = [["contract", "lots"], ["2020-03", 1]]
    assert list(workbook({"NG": by_month, "CL": by_month})) == ["NG 2020-03", "CL 2020-03"]
    for sheets, cause in (
        ({"today": one, "yesterday": one}, "'today' and .*'yesterday' may show the same holdings twice.*sheet="),
        ({"2019-12-30": one, "2019-12-31": other}, "twice"),
        ({"Positions": one, "Trades": other}, "twice"),
        ({"A": [["book", *one[0]], ["a", *one[1]], ["a", *other[1]]], "B": one}, "twice"),
        ({"A": [["contract", "weight (%)"], ["NGH20", 1.5]]}, 'units="percent"'),
        ({"Longs": one, "Shorts": other}, "'Shorts' suggests that the rows under it are sales"),
        ({"A": one, "B": [["what", "many"], ["NGJ20", 2]]}, "sheet 'B': found no header"),
        ({"A": one, "B": [["contract", "weight"], ["NGJ20", 2]]}, "both weights and lots"),
    ):
        with pytest.raises(zoo.InputError, match=cause):
            workbook(sheets)


def test_legs_whose_names_look_alike_are_joined_or_named(read):
    book = read("position,contract,weight|\u00e9t\u00e9,2,1|e\u0301te\u0301,3,-1|winter,4,1|Winter,5,-1")
    assert dict(book) == {"\u00e9t\u00e9": {"2": 1, "3": -1}, "winter": {"4": 1}, "Winter": {"5": -1}}
    assert book.notes == ("book.csv: 'winter' and 'Winter' are read as separate positions.",)


def test_a_name_stays_text_in_a_notebook(read):
    assert "&lt;b&gt;" in read("position,contract,lots|<b>,2,1")._repr_html_()
