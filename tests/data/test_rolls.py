from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import zoo

pytestmark = pytest.mark.smoke

CASES = Path(__file__).with_name("cases")
DAYS = pd.bdate_range("2015-03-02", "2015-04-30").drop("2015-04-03")


def market():
    """Activity drifts from May to June, which takes the lead on 2015-04-01. Every contract gains 1 a day."""
    lead = DAYS.get_loc("2015-04-01") - 0.5
    rows = [
        (day, code, price + index, figure)
        for index, day in enumerate(DAYS)
        for code, price, figure in (
            ("CLK15", 50, 1000 * 0.95 ** (index - lead)),
            ("CLM15", 51, 1000.0),
            ("CLZ15", 55, 100.0),
            ("CLZ19", 65, 50.0),
        )
        if code != "CLK15" or day <= pd.Timestamp("2015-04-21")
    ]
    return pd.DataFrame(rows, columns=["date", "symbol", "settle", "volume"])


def moves(quotes, *rule, **options):
    held = zoo.read_futures(quotes).roll(*rule, **options).drop_duplicates("delivery")
    return dict(zip(held["delivery"].astype(str), held["date"].dt.strftime("%m-%d"), strict=True))


def test_an_ordinary_lead_counts_on_its_own_day():
    assert moves(market(), "volume") == {"2015-05": "03-02", "2015-06": "04-01"}


@pytest.mark.parametrize(
    ("code", "figure"), [("CLK15", 0), ("CLK15", 1), ("CLM15", 1e6), ("CLZ15", 1e6), ("CLZ19", 1e6)]
)
def test_one_bad_figure_delays_a_roll_by_a_day_at_most_and_brings_none_about(code, figure):
    for day in DAYS[1::2]:
        quotes = market()
        quotes.loc[(quotes["date"] == day) & (quotes["symbol"] == code), "volume"] = figure
        found = moves(quotes, "volume")
        assert list(found) == ["2015-05", "2015-06"]
        assert found["2015-06"] in ("04-01", "04-02")


def test_a_bad_figure_on_the_day_of_a_forced_roll_does_not_choose_the_contract():
    quotes = market()
    quotes.loc[quotes["symbol"] == "CLK15", "volume"] = 5000
    quotes.loc[(quotes["date"] == "2015-04-20") & (quotes["symbol"] == "CLZ15"), "volume"] = 1e6
    assert moves(quotes, "volume") == {"2015-05": "03-02", "2015-06": "04-20"}


def test_a_sudden_lead_that_lasts_counts_on_its_second_day_but_never_beyond_a_year():
    quotes = market()
    quotes.loc[(quotes["date"] >= "2015-03-10") & quotes["symbol"].isin(["CLZ15", "CLZ19"]), "volume"] *= [
        500,
        5000,
    ] * 37
    assert moves(quotes, "volume") == {"2015-05": "03-02", "2015-12": "03-11"}


def test_the_cases():
    bad = zoo.read_futures(CASES / "roll-bad-volume.csv")
    assert bad.roll("volume")["delivery"].astype(str).tolist() == ["2015-05"] * 7
    assert bad.continuous("volume").to_pandas()["CL"].iloc[-1] == 56
    quotes = pd.read_csv(CASES / "roll-unknown-expiry.csv")
    for root in ("ZW", "XY"):
        held = zoo.read_futures(quotes.replace("ZW", root, regex=True)).roll("open-interest")
        assert (held["change"].tolist()[1:], held.attrs["notes"]) == ([1.0] * 11, [])


@pytest.mark.parametrize(("days", "date"), [(0, "04-21"), (1, "04-20"), (5, "04-14"), (13, "04-01")])
def test_a_roll_some_trading_days_before_expiry(days, date):
    assert moves(market(), days_before=days)["2015-06"] == date
    series = zoo.read_futures(market()).continuous(days_before=days).to_pandas()["CL"]
    np.testing.assert_array_equal(series, 50 + np.arange(len(DAYS)))
    with pytest.raises(zoo.InputError, match="days_before must be a whole number from 0"):
        zoo.read_futures(market()).roll(days_before=-1)


def test_a_date_without_a_row_is_named():
    quotes = market()
    futures = zoo.read_futures(quotes[(quotes["date"] != "2015-03-10") | (quotes["symbol"] != "CLK15")])
    (note,) = futures.roll().attrs["notes"]
    assert note.endswith("no price: 2015-03-10.")
    assert note in futures.continuous().notes


def gold(codes=("GCF15", "GCG15", "GCH15", "GCJ15", "GCK15", "GCM15")):
    days = pd.bdate_range("2015-01-05", "2015-04-30")
    return pd.DataFrame({"date": days} | {code: 1200.0 + index for index, code in enumerate(codes)})


def test_gold_rolls_past_its_thin_months_unless_it_has_no_others():
    assert moves(gold()) == {"2015-02": "01-05", "2015-04": "02-24", "2015-06": "04-27"}
    assert list(moves(gold(), months="all")) == [f"2015-0{month}" for month in range(1, 6)]
    assert list(moves(gold(["GCF15", "GCH15", "GCK15"]))) == ["2015-01", "2015-03", "2015-05"]


@pytest.mark.parametrize("months", ["MZ", [6, 12], "Jun, Dec", "Jun", ("M", "z")])
@pytest.mark.parametrize("rule", ["maturity", "volume"])
def test_a_roll_is_confined_to_the_chosen_months(months, rule):
    assert moves(market(), rule, months=months) == {"2015-06": "03-02"}


def test_a_confined_series_earns_what_its_contracts_did():
    prices = gold().assign(GCM15=lambda table: 1200.0 + table.index)
    series = zoo.read_futures(prices).continuous(months="M").to_pandas()["GC"]
    np.testing.assert_array_equal(series, prices["GCM15"])
    for months, cause in (("V", "no contract of GC for the months V"), ([13], "months must be"), ("", "months must")):
        with pytest.raises(zoo.InputError, match=cause):
            zoo.read_futures(prices).roll(months=months)
