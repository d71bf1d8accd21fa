"""Results in money allow for the prices' units, or are refused."""

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.fixed import fit_at
from tests.models.test_curve_risk import VALUES
from zoo.risk.lots import point_values
from zoo.spec.kept_markets import kept_market

MODEL = zoo.CurveRisk(contracts=2)


def fit_of(futures):
    return fit_at(MODEL, MODEL.prepare(futures), VALUES, 100)


@pytest.fixture(scope="module")
def fitted():
    """One path of prices as any market's, at any level."""
    quotes = zoo.simulate(MODEL, VALUES, start="2010-01", end="2010-05-10").to_pandas()[
        ["date", "delivery", "expiry", "price"]
    ]

    def fitted(market, level, label="price", **choices):
        prices = quotes.assign(price=quotes["price"] * level / quotes["price"].median())
        return fit_of(zoo.read_futures(prices.rename(columns={"price": label}), market, **choices))

    return fitted


def money_in_a_point(fit):
    """The money at risk in a lot is its price, times that, times the log return at risk."""
    money, returns = (fit.risk({2: 1}, lots=lots)["volatility"]["total"] for lots in (True, False))
    return money / returns / np.exp(fit._table.log_prices[-1, 1])


@pytest.mark.parametrize(
    ("market", "level", "choices", "value"),
    [
        ("C", 650, {}, 32_500),
        ("C", 6.5, {}, 32_500),
        ("C", 6.5, {"label": "Settle (USD/bu)"}, 32_500),
        ("C", 650, {"label": "Settle (USD/bu)"}, 32_500),
        ("HG", 380, {}, 95_000),
        ("HO", 3, {}, 126_000),
        ("HO", 300, {}, 126_000),
        ("HO", 126, {"units": "$/bbl"}, 126_000),
        ("HO", 126, {"label": "Settle ($/bbl)"}, 126_000),
        ("HO", 126, {"units": {"heating oil": "cents"}}, 52_920),
        ("HG", 8400, {"label": "Settle (USD/t)"}, 8400 * 11.34),
        ("CL", 8000, {"units": "US cents a barrel"}, 80_000),
    ],
)
def test_a_lot_has_its_value_in_any_units(fitted, market, level, choices, value):
    assert level * money_in_a_point(fitted(market, level, **choices)) == pytest.approx(value, rel=0.01)


@pytest.mark.parametrize(
    ("market", "level", "choices", "cause"),
    [
        ("HO", 126, {}, "could be in US cents a gallon or US dollars a barrel"),
        ("CL", 6500, {}, "not in US dollars a barrel"),
        ("W", 220, {"label": "Settle (EUR/ton)"}, "in euros a ton, and a lot is"),
        ("W", 220, {"label": "Settle (EUR)"}, "in euros, and a lot is"),
        ("SB", 500, {}, "may be another market"),
        ("C", 250, {"label": "Settle ($/tonne)"}, "in US dollars a tonne, and a lot is 5,000 bushels"),
    ],
)
def test_doubtful_units_give_no_money(fitted, market, level, choices, cause):
    fit = fitted(market, level, **choices)
    with pytest.raises(zoo.InputError, match=f"{cause}.*units="):
        fit.risk({2: 1}, lots=True)
    assert fit.risk({2: 1}).attrs["units"] == "log returns"


def test_stated_units_stay_with_the_sample(fitted):
    market = kept_market(fitted("HO", 126, units="$/bbl").sample, "HO")
    assert point_values(market, np.array(["2021-06"], "datetime64[M]")) == pytest.approx([1000])


def test_later_prices_in_other_units_are_refused(fitted):
    later = zoo.read_futures(pd.DataFrame({"date": ["2010-05-11"], "HGM10": [8.4]}), units="$/kg")
    with pytest.raises(zoo.InputError, match="HG in US dollars a kilogram, and the fit in US dollars a pound"):
        fitted("HG", 3.8).out_of_sample(later, {2: 1})


@pytest.mark.parametrize(
    ("entry", "text", "value"),
    [
        ("", "Henry Hub (USD/MWh)|Date,Jun 21|2021-01-04,9.5", 10_000 / 3.412141633),
        ("", "Date,Contract,Settle,Currency,Unit|2021-01-04,HGM21,8400,USD,MT", 25_000 * 0.45359237 / 1000),
        ('HO]|units = "US dollars a barrel"', "Date,HOM21|2021-01-04,120", 1000),
        ('HO]|units = "US dollars a barrel"|size = 1000', "Date,HOM21|2021-01-04,120", 1000),
        ('HO]|size = 1000|size_units = "barrels"', "Date,HOM21|2021-01-04,3", 42_000),
        ('ZC]|units = "US dollars a bushel"', "Date,XCN21|2021-01-04,480", 10),
        ('XY]|units = "euros"|size = 50|size_units = "tonnes"', "Date,XYM21|2021-01-04,220", 50),
        ('"micro gold"]|size = 5', "Date,MGCM21|2021-01-04,1900", 5),
    ],
)
def test_units_from_titles_columns_and_the_users_table(monkeypatch, tmp_path, entry, text, value):
    (tmp_path / "markets.toml").write_text(entry and f"[markets.{entry}".replace("|", "\n"))
    (tmp_path / "prices.csv").write_text(text.replace("|", "\n") + "\n")
    monkeypatch.setenv("ZOO_MARKETS", str(tmp_path / "markets.toml"))
    (market,) = zoo.read_futures(tmp_path / "prices.csv")._rules.values()
    assert point_values(market, np.array(["2021-06"], "datetime64[M]")) == pytest.approx([value])


def test_the_command_line_takes_units_by_market(run, tmp_path):
    (tmp_path / "prices.csv").write_text("date,HOH23,CLH23\n2023-01-03,126,80\n")
    assert "could be in US cents" in run("read", tmp_path / "prices.csv")[2]
    assert run("read", tmp_path / "prices.csv", "--units", "HO=$/bbl")[::2] == (0, "")
    assert "Give units= by market" in run("read", tmp_path / "prices.csv", "--units", "$/bbl")[2]


@pytest.mark.parametrize("units", ["centz a bushel", "$/bbl"])
def test_units_that_cannot_be_converted_are_refused(units):
    with pytest.raises(zoo.InputError, match="cannot be converted to those of C"):
        zoo.read_futures(pd.DataFrame({"date": ["2023-01-03"], "ZCH23": [6.5]}), units=units)
