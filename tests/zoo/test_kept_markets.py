"""A fit gives the same figures under any table of markets, and a lot has the size that it had then."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import zoo
from tests.fixed import fit_at, updated_sample
from tests.small import FORMAT_1, SMALL, made_up, small_window
from zoo.data.markets import entries, find_market, known_markets
from zoo.risk.lots import money_notes, point_values
from zoo.spec.fingerprint import fingerprint
from zoo.spec.kept_markets import in_kept_markets
from zoo.spec.panel import CurvePanel
from zoo.spec.sample import Sample
from zoo.verbs import fit_class

MODEL = zoo.LatentCurve(contracts=3, factors=1, clock="trading")
VALUES = {"sigma": [[0.3]], "mu": 0.0, "mu_q": 0.0, "sigma_e": 0.003}
MINE = """
[markets.RR]
name = "rough rice"
tickers = ["ZR"]
calendar = "GB-ENG"
units = "US cents a hundredweight"
size = 2000
months = "FHKNUX"
expiry = [{ day = 15, business_days = -1 }]
option_expiry = [{ from_futures = true, business_days = -5 }]
"""
THEIRS = """
[markets.RR]
name = "other rice"
tickers = ["ZR"]
units = "euros a tonne"
size = 7
expiry = [{ day = 5, business_days = -1 }]
option_expiry = [{ business_days = -1 }]
"""
CHANGED = "".join(
    f'[markets.{code}]\nname = "x"\nsize = 7\ncalendar = "CN"\nmonths = "HZ"\nexpiry = [{{ day = 5 }}]\n'
    for code in ("CL", "NG")
)


@pytest.fixture
def use(tmp_path, monkeypatch):
    def use(text):
        path = tmp_path / f"{len(text)}.toml"
        path.write_text(text)
        monkeypatch.setenv("ZOO_MARKETS", str(path))

    return use


def nearby(root, start="2024-02-01", end="2024-05-20"):
    days = pd.bdate_range(start, end)
    level = 1700 * np.exp(np.random.default_rng(0).normal(0, 0.01, len(days)).cumsum())
    return pd.DataFrame({"date": days} | {f"{root}{number}": level + 9 * number for number in (1, 2, 3)})


def fitted(data, **window):
    return fit_at(MODEL, MODEL.prepare(data, **window), VALUES, 50)


def reopened(fit, path):
    fit._run |= {"seed": 0, "chains": 1, "warmup": None, "draws": 50, "max_draws": None, "thin": 1, "device": "cpu"}
    fit._run |= {"algorithm": None, "sampler": "NUTS"}
    fit.save(path)
    return zoo.load(path)


@pytest.mark.parametrize("code", known_markets())
def test_an_entry_holds_the_whole_market(code):
    market = find_market(code)
    again = entries.market_of_stored(code, json.loads(json.dumps(entries.entry_of(market))))
    np.testing.assert_equal(vars(again), vars(market))


@pytest.mark.end_to_end
def test_a_colleague_with_another_table_or_none_gets_the_same_figures(use, tmp_path):
    def figures(fit):
        risk = fit.risk({"ZRN24": 1}, steps=10, lots=True)
        return (
            risk,
            risk.attrs["units"],
            fit.forecast(30),
            fit.options(1700, contract=2),
            fit.model._panel.subjects(fit.sample),
        )

    use(MINE)
    fit = fitted(zoo.read_futures(nearby("ZR")), end="2024-04-30")
    reopened(fit, tmp_path / "fit.nc")
    expected = figures(fit)
    assert expected[1] == "US dollars"
    assert expected[3].attrs["expiry"] == "2024-07-05"
    for text in (THEIRS, ""):
        use(text)
        for same in (zoo.load(tmp_path / "fit.nc"), fit_at(MODEL, fit.sample, VALUES, 50)):
            found = figures(same)
            pd.testing.assert_frame_equal(found[0], expected[0])
            xr.testing.assert_identical(found[2], expected[2])
            xr.testing.assert_identical(found[3], expected[3])
            assert (found[1], found[4]) == ("US dollars", ["rough rice (RR)"])


def test_an_update_reads_positions_and_expiries_by_the_fits_market(use):
    use(MINE)
    data = zoo.read_futures(nearby("ZR"))
    fit = fit_class(MODEL)(MODEL, MODEL.prepare(data, end="2024-04-30"), {}, {})
    fresh = MODEL.prepare(data)
    labelled = data.to_pandas()[["date", "delivery", "price"]].astype({"delivery": str})
    for text, frame in ((THEIRS, nearby("ZR")), (THEIRS, labelled), ("", labelled)):
        use(text)
        for start in (None, "2024-05-01"):
            sample = updated_sample(fit, zoo.read_futures(frame, "RR").select(start=start))
            xr.testing.assert_allclose(sample.observed, fresh.observed)
            xr.testing.assert_identical(sample.constants, fresh.constants)


@pytest.mark.end_to_end
@pytest.mark.filterwarnings("ignore::zoo.ConvergenceWarning")
def test_zoo_update_and_extend_need_no_table(use, run, tmp_path):
    use(MINE)
    fit = zoo.fit(MODEL, zoo.read_futures(nearby("ZR")), end="2024-05-17", warmup=50, draws=10, chains=2)
    fit.save(tmp_path / "fit.nc")
    nearby("ZR").tail(1).to_csv(tmp_path / "today.csv", index=False)
    use("")
    assert run("update", tmp_path / "fit.nc", tmp_path / "today.csv", "-o", tmp_path / "next.nc")[0] == 3
    later = zoo.load(tmp_path / "next.nc").extend(10)
    assert later.sample.dates[-1] == pd.Timestamp("2024-05-20")
    assert later.sample.constants.attrs == fit.sample.constants.attrs


def described(fit):
    market = fit._table.markets[0]
    months, days = market.listing(*fit.sample.dates.to_numpy("datetime64[D]")[[0, -1]], 12)
    return [
        months,
        days,
        point_values(market, months),
        market.calendar,
        fit.model._panel.subjects(fit.sample),
        fit.model.arrays(fit.sample),
    ]


@pytest.mark.parametrize("name", [name for name in SMALL if isinstance(SMALL[name]._panel, CurvePanel)])
def test_every_curve_keeps_its_market_and_format_1_takes_the_built_in_one(name, use):
    model = SMALL[name]
    data = made_up(model, *small_window(model))
    old = zoo.load(FORMAT_1 / f"{name}.nc")
    use("[markets.CL]\nsize = 3\n[markets.NG]\nsize = 3")
    new = model.prepare(data)

    def both():
        return [
            described(fit_class(one)(one, sample, {}, {})) for one, sample in ((model, new), (old.model, old.sample))
        ]

    before = both()
    assert (before[0][2][0], before[1][2][0]) == (3, 10_000 if name == "regime-futures" else 1000)
    use("")
    assert fingerprint(model.prepare(data)) != fingerprint(new)  # Or a batch would reuse the fit.
    use(CHANGED)
    np.testing.assert_equal(both(), before)


def test_a_function_for_expiries_holds_beyond_the_sample():
    def third_friday(month):
        return month.start_time + pd.offsets.WeekOfMonth(week=2, weekday=4) if month.month % 2 else None

    data = zoo.read_futures(nearby("RS"), expiries=third_friday)
    market = fit_class(MODEL)(MODEL, MODEL.prepare(data), {}, {})._table.markets[0]
    months = pd.period_range("2025-01", "2025-12", freq="2M")
    assert market.expiries(months.start_time).tolist() == [third_friday(month).date() for month in months]


@pytest.mark.parametrize(
    ("ticker", "delivery", "board_feet"),
    [
        ("LB", "1999-11", 80_000),
        ("LB", "2000-01", 110_000),
        ("LBS", "2023-05", 110_000),
        ("LBR", "2023-05", 27_500),
        ("lumber", "2023-07", 27_500),
    ],
)
def test_lumbers_lot_is_that_of_its_contract(ticker, delivery, board_feet):
    assert point_values(find_market(ticker), np.array([delivery], "datetime64[M]")) == [board_feet / 1000]


def test_the_two_lumber_contracts_are_not_mixed():
    frame = pd.DataFrame({"date": ["2023-02-21"], "LBSH23": 380.0, "LBRH23": 480.0})
    assert sorted(zoo.read_futures(frame).markets) == ["LB", "LBR"]


def test_a_lot_of_unknown_size_or_currency_gives_no_money(use):
    use("[markets.A]\nsize = 5\n[markets.D]\nsize = 5")
    for code, delivery in (("XY", "2024-05"), ("LB", "1995-05"), ("LB", "NaT"), ("CC", "1979-12")):
        with pytest.raises(zoo.InputError, match=f"does not know the size of a lot of {code}"):
            point_values(find_market(code), np.array([delivery], "datetime64[M]"))
    for other in ("CL", "D"):
        with pytest.raises(zoo.InputError, match="cannot be added"):
            money_notes([find_market("A"), find_market(other)])


def test_a_fit_without_entries_goes_on_rolling_through_every_month():
    days = pd.bdate_range("2015-01-05", "2015-01-09")
    gold = zoo.read_futures(pd.DataFrame({"date": days, "GCF15": 1200.0, "GCG15": 1201.0}))
    of_format_1 = Sample(xr.DataArray(), xr.Dataset(), "an earlier fit", ())
    assert [prices.roll()["price"][0] for prices in (gold, in_kept_markets(of_format_1, gold))] == [1201, 1200]
