import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

import zoo

RULES = ["maturity", "open-interest", "volume"]


def panel(seed=0, holes=0.0):
    """Four gas contracts, each 1 dearer than the last, whose common price rises by 0.01 a day."""
    random, days = np.random.default_rng(seed), pd.bdate_range("2013-06-03", "2013-08-30").drop("2013-07-04")
    rows = [
        (day, code, 10 + rank + index / 100, *random.integers(1, 100, 2) * [0.6**rank, 0.6**rank])
        for index, day in enumerate(days)
        for rank, (code, expiry) in enumerate(
            {"NGN13": "06-26", "NGQ13": "07-29", "NGU13": "08-28", "NGV13": "09-26"}.items()
        )
        if day <= pd.Timestamp(f"2013-{expiry}") and random.random() >= holes
    ]
    return pd.DataFrame(rows, columns=["date", "symbol", "settle", "volume", "oi"])


def test_a_maturity_roll_moves_on_the_day_before_expiry():
    futures = zoo.read_futures(panel())
    moves = futures.roll().drop_duplicates("delivery")
    assert moves["date"].dt.strftime("%m-%d").tolist() == ["06-03", "06-25", "07-26", "08-27"]
    raw, difference, ratio = (
        futures.continuous(adjust=kind).to_pandas()["NG"] for kind in ("none", "difference", "ratio")
    )
    np.testing.assert_allclose(difference, 10 + np.arange(len(raw)) / 100)
    np.testing.assert_allclose((raw - difference).round(6).unique(), [0, 1, 2, 3])
    assert ratio["2013-06-26"] / ratio["2013-06-25"] == pytest.approx(11.17 / 11.16)


@settings(max_examples=25)
@given(st.integers(0, 1000), st.sampled_from(RULES), st.integers(5, 60))
def test_rolls_use_no_later_quote_never_go_back_and_never_span_contracts(seed, rule, cut):
    futures = zoo.read_futures(panel(seed, holes=0.1))
    held = futures.roll(rule)
    last = futures.to_pandas()["date"].unique()[cut]
    pd.testing.assert_frame_equal(futures.select(end=last).roll(rule), held[held["date"] <= last])
    assert held["delivery"].is_monotonic_increasing
    assert held["change"].max() < 0.1
    assert held["change"].notna().mean() > 0.8


def test_open_interest_and_volume_lead_to_different_contracts():
    quotes = panel().assign(volume=lambda rows: rows["symbol"] == "NGQ13", oi=lambda rows: rows["symbol"] == "NGU13")
    futures = zoo.read_futures(quotes.astype({"volume": float, "oi": float}))
    assert [str(futures.roll(rule)["delivery"][0]) for rule in RULES] == ["2013-07", "2013-09", "2013-08"]
    with pytest.raises(zoo.InputError, match="no open interest"):
        zoo.read_futures(quotes.iloc[:, :3]).roll("open-interest")


def test_nearby_counts_listed_contracts_and_month_ends_keep_their_dates():
    quotes = panel()
    nearby = zoo.read_futures(quotes[quotes["symbol"] != "NGQ13"]).month_ends().nearby(3)
    assert nearby.index.strftime("%m-%d").tolist() == ["06-28", "07-31", "08-30"]
    np.testing.assert_allclose(nearby.iloc[0], [np.nan, 12.19, 13.19])


def test_each_kind_of_problem_is_found():
    quotes = panel()
    assert zoo.read_futures(quotes).problems().empty
    quotes.loc[8:11, "settle"] = quotes.loc[0:3, "settle"].values
    quotes.loc[[20, 41], "settle"] = [-1, 1100]
    extra = pd.DataFrame(
        [("2013-06-27", "NGN13", 10), ("2013-06-28", "NGV13", 9), ("2013-07-04", "NGV13", 13)],
        columns=quotes.columns[:3],
    )
    quotes = pd.concat([quotes, extra.astype({"date": "datetime64[s]"})], ignore_index=True)
    futures = zoo.read_futures(quotes)
    assert futures.problems().groupby("problem")["date"].first().dt.strftime("%m-%d").to_dict() == {
        "conflicting duplicates": "06-28",
        "jump that suggests a change of units": "06-17",
        "non-positive price": "06-10",
        "quote after expiry": "06-27",
        "quote on a closed day": "07-04",
        "repeated day": "06-05",
    }
    with pytest.raises(zoo.InputError, match=r"NG 2013-10 has different values on 2013-06-28.*duplicates="):
        futures.nearby()
    assert zoo.read_futures(quotes, duplicates="last").nearby().loc["2013-06-28", 3] == 9


def test_prices_show_themselves_with_names_as_text():
    series = zoo.read_series(pd.DataFrame({"date": ["2020-01-02", "2020-01-03"], "<script>$_$": [1.0, 2.0]}))
    assert "&lt;script&gt;" in series._repr_html_()
    assert "<script>" not in series._repr_html_()
    for prices in (series, zoo.read_futures(panel())):
        assert prices.plot()._repr_png_().startswith(b"\x89PNG")


def test_zero_yields_are_the_mean_forward_rate():
    rows = [("2000-01-03", 5.0, -1.0, 2.0, -3.0, 1.5, 8.0), ("2000-01-04", 5.0, -1.0, 2.0, 0.0, 1.5, -999.99)]
    curve = zoo.read_series(pd.DataFrame(rows, columns=["Date", "BETA0", "BETA1", "BETA2", "BETA3", "TAU1", "TAU2"]))
    for (_, b0, b1, b2, b3, t1, t2), found in zip(rows, curve.zero_yields([0, 30]).to_pandas().values, strict=True):
        years = np.linspace(0, 2.5, 1001)
        forward = b0 + (b1 + b2 * years / t1) * np.exp(-years / t1) + b3 * years / t2 * np.exp(-years / t2)
        np.testing.assert_allclose(found, [b0 + b1, integrate.simpson(forward, x=years) / 2.5])
