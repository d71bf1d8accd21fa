"""Later prices in other units, or after a gap, are refused by every model. Real crises and closures are not."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.fixed import continued_sample, updated_sample
from tests.programs import DRIFT, PRICES
from tests.small import SMALL, made_up, small_window
from zoo.data.markets import find_market
from zoo.data.series import long_form
from zoo.data.unit_checks import require_contracts_in_one_unit, require_series_in_one_unit
from zoo.spec.panel import CurvePanel
from zoo.updating.gaps import require_no_gap
from zoo.verbs import fit_class

MODELS = {name: model for name, model in SMALL.items() if not model._panel.no_forecast}
MODELS |= {"daily curve": zoo.LatentCurve(contracts=4), "own": DRIFT}
CURVES = [name for name, model in MODELS.items() if isinstance(model._panel, CurvePanel)]
LATER = 12


class Case:
    """A fit without draws, which is enough to choose and check later observations, and twelve later dates."""

    def __init__(self, name):
        self.model = model = MODELS[name]
        start, end = small_window(model)
        maker = MODELS["daily curve"] if name == "curve-risk" else model  # Its returns would be the random walks.
        data = PRICES if name == "own" else made_up(maker, start, f"{int(end[:4]) + 2}{end[4:]}")
        self.data = dataclasses.replace(data, source="later.csv")
        self.inputs = {key: getattr(data, key) for key in ("spot", "yields") if getattr(data, key, None) is not None}
        dates = model.prepare(data).dates
        self.later = dates[-LATER:]
        sample = model.prepare(data, end=dates[-LATER - 1])
        self.fit = fit_class(model)(model, sample, {}, {"start": None, "inputs": list(self.inputs)})

    def refuses(self, data, message, **inputs):
        inputs = self.inputs | inputs
        calls = [self.fit.update]
        if isinstance(self.fit.model._panel, CurvePanel):
            calls += [lambda data, **more: self.fit.out_of_sample(data, {3: 1}, **more)]
            calls += [lambda data, **more: self.fit.backtest_risk(data, {3: 1}, **more)]
        for call in calls:
            with pytest.raises(zoo.InputError, match=message):
                call(data, **inputs)


def scaled(data, date, factor, only=slice(None)):
    quotes = data._quotes.copy()
    quotes.loc[quotes.index[quotes["date"] == date][only], data._value] *= factor
    return data._with(quotes)


def without(data, dates):
    return data._with(data._quotes[~data._quotes["date"].isin(dates)])


@pytest.mark.parametrize("name", MODELS)
def test_a_day_in_other_units_is_refused_with_its_file_and_date(name):
    case = Case(name)
    for row, factor in ((0, 100), (4, 0.01), (4, 42), (-1, 1000)):
        day = case.later[row]
        case.refuses(scaled(case.data, day, factor), f"later.csv is in other units on {day:%Y-%m-%d}")
    if name != "own":  # The table of a user's program may hold anything.
        with pytest.raises(zoo.InputError, match=f"later.csv is in other units on {day:%Y-%m-%d}"):
            zoo.fit(case.model, scaled(case.data, day, 100))


@pytest.mark.parametrize("name", CURVES)
def test_so_is_one_contract_and_a_file_of_the_new_day_alone(name):
    case = Case(name)
    day = case.later[0]
    for factor, only in ((100, [0]), (0.01, [0]), (0.01, [-1]), (10, slice(None))):
        alone = scaled(case.data, day, factor, only).select(start=day, end=day)
        case.refuses(alone, f"later.csv is in other units on {day:%Y-%m-%d}")


@pytest.mark.parametrize(("name", "key"), [("liu-tang", "spot"), ("yan", "yields"), ("schwartz", "yields")])
def test_so_are_a_spot_price_and_yields_and_a_gap_in_them(name, key):
    case = Case(name)
    given = dataclasses.replace(case.inputs[key], source="more.csv")
    for row, factor in ((0, 100), (5, 0.01)):
        day = case.later[row]
        wrong = scaled(given, day, factor).select(start=case.later[0])
        case.refuses(case.data, f"more.csv is in other units on {day:%Y-%m-%d}", **{key: wrong})
    case.refuses(case.data, f"has a gap: after {case.later[1]:%Y-%m-%d}", **{key: without(given, case.later[2:9])})


@pytest.mark.parametrize("name", MODELS)
def test_skipped_dates_are_refused_at_the_start_and_among_the_later_ones(name):
    case = Case(name)
    is_daily = case.later.diff().median().days == 1
    for first in (0, 3):
        skipped = case.later[first : first + (7 if is_daily else 1)]
        case.refuses(without(case.data, skipped), "later.csv.* (has|is|have) a gap")
    if is_daily:
        sample = updated_sample(case.fit, without(case.data, case.later[[0, 4, 5]]), **case.inputs)
        assert sample.dates[-1] == case.later[-1]


@pytest.mark.parametrize("crash", [-37.63, 0.1, 0.01])
def test_a_contract_may_collapse_as_it_expires_but_not_alone_in_a_calm_market(crash):
    days = pd.bdate_range("2020-04-13", "2020-04-22")
    prices = {"CLK20": [22, 20, 20, 20, 18, crash, 10, np.nan], "CLM20": [29, 27, 26, 26, 25, 20, 12, 14.0]}
    table = pd.DataFrame(prices, days).rename_axis("date")
    for first in (0, 5):
        require_contracts_in_one_unit(zoo.read_futures(table[first:].reset_index())._quotes, "oil.csv")
    table.loc["2020-04-17", "CLK20"] /= 100
    with pytest.raises(zoo.InputError, match=r"2020-04-17: CL 2020-05 is 0\.18, against 20 on 2020-04-16"):
        require_contracts_in_one_unit(zoo.read_futures(table.reset_index())._quotes, "oil.csv")


def test_returns_spreads_and_rates_near_zero_move_by_any_factor():
    random = np.random.default_rng(0)
    days = pd.bdate_range("2010", periods=2000)
    walk = random.normal(0, 0.02, 2000).cumsum()
    table = pd.DataFrame({"return": random.standard_t(4, 2000), "spread": walk, "rate": np.abs(walk).round(2)}, days)
    assert (table.abs() / table.abs().shift() > 30).sum()[["return", "spread"]].min() > 0
    require_series_in_one_unit(table, "mine.csv")
    for row in (0, 1000):
        wrong = pd.DataFrame({"oil": 50 * np.exp(walk)}, days)
        wrong.iloc[row] *= 100
        with pytest.raises(zoo.InputError, match=f"on {days[row]:%Y-%m-%d}: oil"):
            require_series_in_one_unit(wrong, "mine.csv")


def test_a_users_program_is_checked_on_its_own_columns_before_its_prepare():
    table = PRICES.to_pandas().assign(volume=1.0)
    table.iloc[-2, 1] = 1000.0
    data = zoo.Series(long_form(table), "later.csv")
    last = table.index[-5]
    fit = zoo.Fit(DRIFT, DRIFT.prepare(data, end=last, column="oil"), {}, {"inputs": ["column"]})
    assert updated_sample(fit, data, column="oil").dates[-1] == table.index[-1]
    model = zoo.from_numpyro(lambda y: None, prepare=lambda prices: np.log(prices.to_pandas()))
    with pytest.raises(zoo.InputError, match="in other units"):
        zoo.Fit(model, model.prepare(PRICES, end=last), {}, {}).update(scaled(PRICES, table.index[-1], 100))


def test_a_weekly_fit_misses_its_week_though_the_next_has_only_begun():
    fridays = pd.date_range("2019-01", "2019-09-27", freq="W-FRI")
    require_no_gap(fridays, pd.DatetimeIndex(["2019-09-30", "2019-10-11"]), [], "prices.csv")
    with pytest.raises(zoo.InputError, match="skips 7 trading days"):
        require_no_gap(fridays, pd.DatetimeIndex(["2019-10-09"]), [], "prices.csv")


def test_a_weekly_fit_takes_no_daily_prices():
    weeks = pd.date_range("2019-01", "2019-09-20", freq="W-FRI").append(pd.DatetimeIndex(["2019-09-26"]))
    require_no_gap(weeks, pd.DatetimeIndex(["2019-09-27", "2019-09-30"]), [], "prices.csv")
    with pytest.raises(zoo.InputError, match="typically 5 trading days apart, and the later ones 1"):
        require_no_gap(weeks, pd.bdate_range("2019-09-27", periods=5), [], "prices.csv")


def test_a_closure_is_no_gap_and_an_old_hole_excuses_no_new_one():
    days = pd.bdate_range("2001-06", "2001-10").difference(pd.date_range("2001-09-11", "2001-09-14"))
    for markets in ([], [find_market("CL")], [find_market("KC")]):
        require_no_gap(days[:60], days, markets, "prices.csv")
    days = pd.bdate_range("2015", periods=200).delete([*range(20, 50), *range(150, 157)])
    with pytest.raises(zoo.InputError, match="skips 7 trading days"):
        require_no_gap(days[:100], days, [], "prices.csv")


@pytest.mark.end_to_end
def test_no_real_price_is_refused_at_a_daily_weekly_or_monthly_pace(real):
    files = ["energy/wti_nearby.csv", "energy/gas_nearby.csv", "eia/PET_PRI_FUT_S1_D.xls", "agriculture/lumber.csv"]
    offers = [zoo.read_futures(real / file) for file in files]
    offers += [zoo.read_series(real / file) for file in ("energy/wti_spot.csv", "macro/treasury_par_2010_2023.csv")]
    for data in offers:
        days = pd.DatetimeIndex(data._quotes["date"].unique()).sort_values()
        for pace in "DWM":
            dates = days[~days.to_period(pace).duplicated(keep="last")]
            if isinstance(data, zoo.Futures):
                require_contracts_in_one_unit(data._quotes[data._quotes["date"].isin(dates)], data.source)
                require_no_gap(dates[:25], dates, map(find_market, data.markets), data.source)
            else:
                require_series_in_one_unit(data.to_pandas().loc[dates], data.source)
                require_no_gap(dates[:25], dates, [], data.source)
    gas = offers[1]
    weeks = zoo.AffineFutures().prepare(gas).dates
    require_no_gap(weeks[:44], weeks, [], gas.source)
    spot = zoo.read_series(real / "eia/NG_PRI_FUT_S1_D.xls", sheet="Data 1")
    model = zoo.LiuTang(contracts=4)
    fit = fit_class(model)(model, model.prepare(gas, spot=spot, start="2021", end="2021-02-16"), {}, {})
    spike = gas.select(start="2021-02-17", end="2021-02-17")
    assert np.exp(continued_sample(fit, spike, spot=spot).observed[-1, 0]) == pytest.approx(23.86)


@pytest.mark.end_to_end
@pytest.mark.filterwarnings("ignore::zoo.ConvergenceWarning")
def test_zoo_update_keeps_the_file_from_a_refusal_and_from_a_worse_fit(run, tmp_path, monkeypatch):
    monkeypatch.setattr(zoo.registration, "_REGISTERED", {})
    zoo.register(DRIFT)
    table = PRICES.to_pandas()
    zoo.fit(DRIFT, PRICES, end=table.index[-3], chains=2).save(file := tmp_path / "fit.nc")
    content = file.read_bytes()
    table.to_csv(tmp_path / "good.csv")
    table.iloc[-1] *= 100
    table.to_csv(tmp_path / "cents.csv")
    status, _, errors = run("update", file, tmp_path / "cents.csv")
    assert (status, "cents.csv is in other units" in errors) == (2, True)
    for output in ([], ["-o", file]):
        assert run("update", file, tmp_path / "good.csv", "--time-limit", 0.01, *output)[0] == 3
    assert file.read_bytes() == content
    assert len(list(tmp_path.glob("fit-unconverged*.nc"))) == 2
