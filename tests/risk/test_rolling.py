"""Nearby numbers over an expiry, against the named contracts that a desk would hold."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import zoo
from zoo.data.markets import find_market
from zoo.risk.book import positions_of
from zoo.risk.gains import Paths
from zoo.risk.holdings import holdings_of
from zoo.spec.curve_table import CurveTable

WIDTH = 5
NEXT_DAY = "2019-12-20"
"""CLF20 expires on the day before, and NGF20 and HOF20 later in the month."""


def one_step(later, codes=("CL",)):
    """A table from 19 December 2019 to the `later` date, and the same as a forecast of one path."""
    dates = pd.DatetimeIndex(["2019-12-19", later])
    markets = tuple(market for market in map(find_market, codes) for _ in range(WIDTH))
    delivery = np.column_stack([market.nearby(dates, column % WIDTH + 1) for column, market in enumerate(markets)])
    table = CurveTable(dates, markets, delivery, np.random.default_rng(0).normal(4, 0.1, delivery.shape))
    labels = {"date": dates[1:], "delivery": (("date", "series"), np.datetime_as_string(delivery[1:]))}
    forecast = xr.DataArray(np.exp(table.log_prices[1:]), labels, ("date", "series"))
    return table, Paths(CurveTable(dates[:1], markets, delivery[:1], table.log_prices[:1]), forecast)


@pytest.mark.parametrize(
    ("later", "held"),
    [
        (NEXT_DAY, {"CL1": "CLG20", "CL2": "CLH20"}),
        (NEXT_DAY, {"CL1": "CLG20", "CL3": "CLJ20", "NG1": "NGF20", "NG2": "NGG20"}),
        (NEXT_DAY, {"CL2": "CLG20", "CL3": "CLH20"}),
        (NEXT_DAY, {"CL1": "CLG20", "CL2": "CLH20", "CL4": "CLJ20", "CL5": "CLK20"}),
        ("2019-12-26", {"CL1": "CLG20", "CL2": "CLH20"}),
        ("2020-01-31", {"CL1": "CLH20", "CL2": "CLJ20"}),
        ("2020-01-31", {"CL2": "CLH20", "CL3": "CLJ20"}),
    ],
    ids=["spread", "two markets", "no front", "the curve's end", "a week", "two expiries", "the second expires"],
)
def test_a_markets_nearby_legs_roll_together_in_risk_and_in_scores(later, held):
    table, paths = one_step(later, ("CL", "NG"))
    expected = []
    for name in held.values():
        delivery = np.datetime64(f"2020-{'FGHJK'.index(name[2]) + 1:02}")
        own = (table.delivery == delivery) & [market.code == name[:2] for market in table.markets]
        expected.append(np.diff(table.log_prices[own]).item())
    positions = positions_of({name: {name: 1} for name in held}, table)
    np.testing.assert_allclose(paths.gains(positions, False)[0], expected)
    np.testing.assert_allclose(holdings_of(positions, table).outcome[0], expected)


def test_a_book_of_the_whole_curve_has_nowhere_to_roll():
    table, paths = one_step(NEXT_DAY)
    positions = positions_of({number: {number: 1} for number in range(1, WIDTH + 1)}, table)
    assert list(holdings_of(positions, table).quoted[0]) == [False, True, True, True, True]
    with pytest.raises(zoo.InputError, match="CL nearby 1, which cannot roll on 2019-12-19"):
        paths.gains(positions, False)


@pytest.mark.long
def test_the_front_spread_of_wti_and_its_hedge_on_an_expiry(real):
    wti = zoo.read_futures(real / "energy/wti_nearby.csv")
    fit = zoo.fit(zoo.CurveRisk(contracts=4), wti, start="2019", end="2019-12-19")
    rolled = fit.risk({1: 1000, 2: -1000}, lots=True, hedge=3)
    named = fit.risk({"CLG20": 1000, "CLH20": -1000}, lots=True, hedge="CLJ20")
    assert rolled["value_at_risk"]["total"] > 0
    np.testing.assert_allclose(rolled, named)
