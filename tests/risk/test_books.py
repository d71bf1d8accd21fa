"""Books, scenarios and later prices that cannot be used, and `zoo risk`."""

import json

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.fixed import fit_at
from zoo.data.markets import find_market
from zoo.risk.lots import point_values

MODEL = zoo.AffineFutures()
SECOND = {"second": {2: 1}}


@pytest.fixture(scope="module")
def fit(oil):
    return fit_at(MODEL, MODEL.prepare(oil, end="2012-12-10"), MODEL.published(), 500)


@pytest.mark.parametrize(
    ("book", "cause"),
    [
        ({"a": {"oil": 1}}, "'a' names 'oil', which is no known contract"),
        ({"a": {0: 1}}, "the numbers start at 1"),
        ({"a": {-1: 1}}, "no known contract"),
        ({"a": {"NGH13": 1}}, "in the market NG. The fit is of CL"),
        ({"a": {"CLZ12": 1}}, "CLZ12, which expired on 2012-11-16"),
        ({"a": {"CLZ19": 1}}, "CLZ19, which is not quoted .* That has CLF13, CLG13, CLH13"),
        ({"a": {7: 1}}, "CL nearby 7, which is not quoted"),
        ({"a": {2: np.nan}}, "not a number"),
        ({"a": [2]}, "must give a weight for each contract"),
        ({}, "A book gives"),
    ],
)
def test_a_bad_book_is_named(fit, oil, book, cause):
    for call in (lambda: fit.risk(book), lambda: fit.out_of_sample(oil, book)):
        with pytest.raises(zoo.InputError, match=cause):
            call()


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({2: -5.0}, "must be positive"),
        ({"CLF13": 50.0}, "CLF13, which expired on 2012-12-19"),
        ({"CLH13": 50.0, 2: 51.0}, "two prices to"),
        ({2: {9: 50.0}}, "steps 1 to 3"),
        ({2: {"2012-12-09": 50.0}}, "not one of the model's dates"),
        ({2: 1e9}, "Is it in the file's units"),
        ({}, "gives no price"),
    ],
)
def test_an_impossible_scenario_is_named(fit, given, cause):
    with pytest.raises(zoo.InputError, match=cause):
        fit.forecast(3, given=given)


def test_later_prices_must_continue_the_sample(fit, oil):
    quotes = oil.to_pandas()
    for data, cause in (
        (oil._with(quotes.assign(market="NG")), "is another market: it holds NG"),
        (oil._with(quotes.assign(price=100 * quotes["price"])), "in other units"),
        (oil.select(end="2011"), "no date that the model can use after"),
        (oil.select(start="2014"), "has a gap"),
        (quotes, "read_futures"),
    ):
        with pytest.raises(zoo.InputError, match=cause):
            fit.out_of_sample(data, SECOND)


def test_a_negative_price_is_refused_only_where_it_was_held(fit, oil):
    quotes = oil.to_pandas()
    date = quotes["date"][quotes["date"] > "2013-04-01"].iloc[0]
    quotes.loc[quotes.index[quotes["date"] == date][0], "price"] = -37.0
    with pytest.raises(zoo.InputError, match=r"price of -37 on 2013-04-.* has no log return"):
        fit.out_of_sample(oil._with(quotes), {1: 1})
    scores = fit.out_of_sample(oil._with(quotes), {3: 1})
    assert "non-positive" in " ".join(scores.attrs["notes"])
    assert np.isfinite(scores["log_score"]).all()


@pytest.mark.parametrize(("code", "value"), [("CL", 1000), ("C", 50), ("HO", 42_000), ("TTF", 24 * 30), ("NBP", 300)])
def test_the_money_in_a_point(code, value):
    assert point_values(find_market(code), np.array(["2021-06"], "datetime64[M]")) == [value]


def test_a_hedge_may_be_one_of_numpys_integers(fit):
    pd.testing.assert_frame_equal(fit.risk(SECOND, hedge=np.int64(1)), fit.risk(SECOND, hedge=1))


def test_no_hedge_may_be_none(fit):
    pd.testing.assert_frame_equal(fit.risk(SECOND, hedge=None), fit.risk(SECOND, hedge=[]))


def test_zoo_risk_gives_the_table_of_the_method(oil_fit, run, tmp_path):
    oil_fit.save(tmp_path / "fit.nc")
    (tmp_path / "book.csv").write_text("Position;Contract;Lots\n=long;2;1,5\n=long;2;0,5\nfar;CLJ15;-1\n")
    files = tmp_path / "fit.nc", "--book", tmp_path / "book.csv"
    status, output, errors = run("risk", *files, "--steps", 2, "--hedge", 1, "--json", "-o", tmp_path / "risk.csv")
    expected = oil_fit.risk({"=long": {2: 2}, "far": {"CLJ15": -1}}, steps=2, lots=True, hedge=1)
    assert status == 0
    assert "A lot of CL is 1,000 barrels" in errors
    np.testing.assert_allclose(pd.DataFrame(json.loads(output)["positions"]).T.astype(float), expected)
    assert pd.read_csv(tmp_path / "risk.csv")["position"][0] == "'=long"
    dates = json.loads(output)["date"], expected.attrs["date"], *pd.read_csv(tmp_path / "risk.csv")["date"]
    assert set(dates) == {f"{oil_fit.sample.dates[-1]:%Y-%m-%d}"}
    figures, errors = run("risk", *files, "--steps", 2)[1].split("standard errors")
    assert "total, hedged" not in figures
    assert f"{expected['value_at_risk_error']['far']:,.2f}" in errors
    (tmp_path / "book.csv").write_text("contract,weight\nCLF12,1\n")
    status, _, errors = run("risk", *files)
    assert status == 2
    assert "book.csv: The position 'CLF12' holds CLF12, which expired" in errors


@pytest.fixture
def lots():
    return zoo.read_book(pd.DataFrame({"position": ["a", "a", "b"], "contract": [2, 3, 3], "lots": [10, -10, 1]}))


def test_a_book_of_lots_is_in_money_without_being_told(fit, lots):
    expected = fit.risk({"a": {2: 10, 3: -10}, "b": {3: 1}}, lots=True)
    for book in (lots, {name: dict(legs) for name, legs in lots.items()}):
        pd.testing.assert_frame_equal(fit.risk(book), expected)
    alone = fit.risk(lots["a"])
    assert (alone["volatility"]["total"], alone.attrs["units"]) == (expected["volatility"]["a"], "US dollars")


def test_lots_are_never_scored_as_weights(fit, oil, lots):
    weights = zoo.read_book(pd.DataFrame({"contract": [2], "weight": [1]}))
    for call, cause in (
        (lambda: fit.risk(lots, lots=False), "holds lots, so leave out"),
        (lambda: fit.risk(weights, lots=True), "holds weights, so leave out"),
        (lambda: fit.risk({**lots, **weights}), "cannot be added"),
        (lambda: fit.risk({**lots, "mine": {2: 1}}), "some plain numbers"),
        (lambda: fit.out_of_sample(oil, lots), "holds lots"),
        (lambda: fit.backtest_risk(oil, {"a": lots["a"]}), "holds lots"),
    ):
        with pytest.raises(zoo.InputError, match=cause):
            call()


def test_a_closed_position_has_no_risk(fit, oil):
    book = SECOND | {"closed": {"CLF05": 0}}
    table = fit.risk(book, lots=True)
    assert not table.loc["closed"].any()
    pd.testing.assert_frame_equal(table.drop("closed"), fit.risk(SECOND, lots=True))
    assert not fit.risk({"closed": {2: 0}}).to_numpy().any()
    scores = fit.out_of_sample(oil, book)
    assert set(scores["position"]) == {"second"}
    assert "'closed' is closed, so it has no score." in scores.attrs["notes"]


def test_each_leg_of_a_file_stays_in_its_market_and_its_decade(fit):
    def risk(**columns):
        return fit.risk(zoo.read_book(pd.DataFrame(columns | {"lots": [1]})))

    expected = fit.risk({"CLH13": 1}, lots=True)["value_at_risk"]["total"]
    assert risk(market=["WTI crude oil"], contract=["Mar 13"])["value_at_risk"]["total"] == expected
    assert "The book is of 2012-12-12" in " ".join(risk(date=["2012-12-12"], contract=["CLH3"]).attrs["notes"])
    with pytest.raises(zoo.InputError, match="in the market NG"):
        risk(market=["NG"], contract=["2013-03"])
    with pytest.raises(zoo.InputError, match="in the market MCL"):
        risk(market=["Micro WTI"], contract=["2013-03"])
    with pytest.raises(zoo.InputError, match="CLH23, which is not quoted"):
        risk(date=["2022-12-12"], contract=["CLH3"])


@pytest.mark.end_to_end
def test_a_doubtful_decimal_mark_in_a_book_is_settled_by_the_flag_that_the_message_names(run, oil_fit, tmp_path):
    oil_fit.save(tmp_path / "fit.nc")
    (tmp_path / "book.csv").write_text("position;contract;lots\nlong;2;1.200\n")
    command = "risk", tmp_path / "fit.nc", "--book", tmp_path / "book.csv", "--json"
    assert "--decimal" in run(*command)[2]
    dot, comma = (json.loads(run(*command, "--decimal", mark)[1])["positions"]["long"] for mark in ".,")
    assert comma["value_at_risk"] == pytest.approx(1000 * dot["value_at_risk"])
