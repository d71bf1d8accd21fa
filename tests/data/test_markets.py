import datetime
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import zoo
from zoo.data.markets import find_market, known_markets, market_in

pytestmark = pytest.mark.smoke

RICE = """
[markets.RR]
name = "rough rice"
exchange = "CBOT"
tickers = ["ZR"]
names = ["rough rice"]
months = "FHKNUX"
expiry = [{ day = 15, business_days = -1 }]
"""


@pytest.fixture
def extend(tmp_path, monkeypatch):
    def extend(text):
        (tmp_path / "mine.toml").write_text(text)
        monkeypatch.setenv("ZOO_MARKETS", str(tmp_path / "mine.toml"))

    return extend


def expiry(market, month):
    return str(find_market(market).expiries([month])[0])


@pytest.mark.parametrize(
    ("market", "month", "day"),
    [
        ("brent", "2016-02", "2016-01-14"),  # The last under the old rule.
        ("brent", "2016-03", "2016-01-29"),
        ("brent", "2020-02", "2019-12-30"),  # Not on New Year's Eve.
        ("brent", "2020-10", "2020-08-28"),  # Nor on an English bank holiday.
        ("gasoil", "2020-04", "2020-04-08"),
        ("TTF", "2024-04", "2024-03-27"),
        ("feeder cattle", "2017-11", "2017-11-16"),
        ("feeder cattle", "2018-05", "2018-05-24"),  # The last Thursday follows Memorial Day.
        ("hogs", "2018-02", "2018-02-14"),
        ("hogs", "1990-02", "NaT"),
        ("sugar", "2020-03", "2020-02-28"),
    ],
)
def test_rules_by_hand(market, month, day):
    assert expiry(market, month) == day


@pytest.mark.parametrize("market", ["TTF", "NBP"])
def test_european_gas_stops_two_london_business_days_before_the_month(market):
    months = pd.period_range("2012-01", "2030-12", freq="M")
    london = ql.UnitedKingdom(ql.UnitedKingdom.Exchange)
    expected = [london.advance(ql.Date(1, month.month, month.year), -2, ql.Days).to_date() for month in months]
    assert find_market(market).expiries(months.start_time).tolist() == expected


@pytest.mark.parametrize("code", known_markets())
def test_every_markets_expiries_rise_and_fall_on_trading_days_near_delivery(code):
    market = pickle.loads(pickle.dumps(find_market(code)))
    months, days = market.listing(np.datetime64("2002-01-01"), np.datetime64("2040-01-01"), 1)
    assert (np.diff(days) > np.timedelta64(10, "D")).all()
    assert (abs(days - months) < np.timedelta64(37, "D")).all()
    assert np.is_busday(days, busdaycal=market.calendar.counting).all()
    assert all(market.facts._replace(tickers=True, checked=True))


@pytest.mark.parametrize(
    ("title", "code"),
    [
        ("Brent Crude Oil Futures", "BRN"),
        ("NYMEX Brent", "BZ"),
        ("London Gas Oil Futures Historical Data", "QS"),
        ("Dutch TTF Natural Gas", "TTF"),
        ("US Soybean Oil", "BO"),
        ("KC HRW Wheat", "KW"),
        ("Feeder Cattle", "FC"),
        ("London Cocoa", None),
        ("Dubai crude oil", None),
        ("WTI less Brent", None),
    ],
)
def test_titles(title, code):
    assert market_in(title) == code


def test_a_user_adds_and_changes_markets_without_code(extend, run):
    frame = pd.DataFrame({"date": ["2024-03-15"], "ZR1": 17.0, "ZR2": 17.5})
    with pytest.raises(zoo.InputError, match="ZOO_MARKETS"):
        zoo.read_futures(frame)
    extend(RICE)
    quotes = zoo.read_futures(frame, "rough rice").to_pandas()
    assert quotes["expiry"].dt.strftime("%F").tolist() == ["2024-05-14", "2024-07-12"]
    assert "the last business day before the 15th of the delivery month" in run("markets", "ZR")[1]
    extend('[markets.GC]\nmonths = "Z"\n[markets.CU]\ncalendar = "CN"\nexpiry = [{ day = 15, business_days = 1 }]')
    assert (find_market("gold").months, expiry("gold", "2024-12")) == ((12,), "2024-12-27")
    assert expiry("CU", "2024-09") == "2024-09-18"  # After the Mid-Autumn Festival.
    extend("[calendars.CBOT]\nclosed = [2024-05-14]")
    assert expiry("corn", "2024-05") == "2024-05-13"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[markets.RR\n", "line 1"),
        ("[RR]\nname = 'rice'", r"begins with \[markets.CODE\]"),
        (RICE.replace("tickers", "ticker"), r"\[markets.RR\]: Unknown key 'ticker'. Did you mean 'tickers'"),
        (RICE.replace('"FHKNUX"', '"JAN"'), "months must be month letters"),
        (RICE.replace("-1 }", "0 }"), "expiry: business_days must be"),
        (RICE + 'calendar = "Mars"', "'Mars' is no calendar"),
    ],
)
def test_a_faulty_table_is_named_with_place_and_cause(extend, text, message):
    extend(text)
    with pytest.raises(zoo.InputError, match=rf"mine\.toml.*{message}"):
        find_market("CL")


def test_the_list(run):
    records = {record["code"]: record for record in json.loads(run("markets", "--json")[1])}
    assert (records["BRN"]["size"], records["BRN"]["checked"], records["TTF"]["checked"]) == (1000, "2003-2032", "")
    assert "checked:  never" in run("markets", "ttf")[1]
    assert run("markets", "rice")[0] == 2


def test_an_expiry_table_that_is_a_month_out_is_a_finding(run, tmp_path):
    prices = pd.DataFrame({"date": ["2024-03-15"], "ZSN24": 1200.0, "XYN24": 5.0})
    rows = [("S", "2024-06", "2024-07-12"), ("S", "2024-07", "2024-08-14")]
    rows += [("XY", "2024-05", "2024-05-14"), ("XY", "2024-07", "2024-08-14")]
    table = pd.DataFrame(rows, columns=["market", "delivery", "expiry"])
    futures = zoo.read_futures(prices, expiries=table)
    assert futures.to_pandas()["expiry"].dt.date.tolist() == [datetime.date(2024, 7, 12), datetime.date(2024, 8, 14)]
    assert "Set aside 2 rows of the expiry table" in futures.notes[0]
    assert sorted(futures.problems()["subject"]) == ["S 2024-06", "S 2024-07", "XY 2024-07"]
    table.to_csv(tmp_path / "table.csv", index=False)
    assert len(run("read", tmp_path / "table.csv", "--problems")[1].splitlines()) == 4
    early = zoo.read_futures(prices, "S", expiries={"2024-07": "2024-06-20"})
    assert early.to_pandas()["expiry"][0] == pd.Timestamp("2024-06-20")
    assert early.problems()["detail"].tolist() == ["the rule gives 2024-07-12"]


def test_a_year_of_the_users_expiries_says_which_months_a_vendor_counts():
    prices = pd.DataFrame({"date": ["2024-01-03"], "HG1": 3.8, "HG2": 3.9})
    table = {month: expiry("HG", month) for month in ("2023-12", "2024-03", "2024-05", "2024-07", "2024-09", "2024-12")}
    for expiries, months in ((None, ["2024-01", "2024-02"]), (table, ["2024-03", "2024-05"])):
        assert zoo.read_futures(prices, expiries=expiries).to_pandas()["delivery"].astype(str).tolist() == months


def test_the_manuals_market(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/markets.md").read_text()
    (tmp_path / "markets.toml").write_text(page.partition("```toml\n")[2].partition("```")[0])
    monkeypatch.setenv("ZOO_MARKETS", str(tmp_path / "markets.toml"))
    quotes = zoo.read_futures(pd.DataFrame({"date": ["2020-08-03"], "CU2011": 51000.0, "CU2012": 51100.0}))
    assert quotes.to_pandas()["expiry"].dt.strftime("%F").tolist() == ["2020-11-16", "2020-12-15"]
