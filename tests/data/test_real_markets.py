"""Computed expiries and rolls against published tables and real curves."""

import numpy as np
import pandas as pd
import pytest

import zoo
from zoo.data.markets import find_market, known_markets, market_code


def differences(code, deliveries, days):
    months = np.array(list(deliveries), "datetime64[M]")
    differs = find_market(code).expiries(months) != np.array(list(days), "datetime64[D]")
    return " ".join(map(str, months[differs]))


def test_leans_expiries(real):
    table = pd.read_csv(real / "vendor/lean_expiries.csv")
    found = {code: differences(code, rows["delivery"], rows["last_trade"]) for code, rows in table.groupby("market")}
    assert len(found) == 29
    # docs/reading-evidence.md explains each.
    assert {code: months for code, months in found.items() if months} == {
        "BZ": "2020-02 2020-10 2021-02 2023-02 2024-02 2025-02 2026-02 2026-10 2027-02",
        "GC": "2021-12",
        "HG": "2021-12",
        "SI": "2021-12",
        "NG": "2022-01",
        "GF": "2017-11",
        "HE": "2017-10 2018-10 2018-12",
    }


def test_rtls_expiries_all_follow_the_rules_though_some_are_under_the_wrong_month(real, real_futures):
    table = pd.read_csv(real / "energy/expiry_table.csv")
    table = table[table["tick.prefix"].map(market_code).isin(known_markets())]
    assert (table["tick.prefix"].nunique(), len(table)) == (13, 2200)
    for code, rows in table.groupby("tick.prefix"):
        if code in ("C", "S", "W", "LCO", "BZ"):
            days = rows["Last.Trade"].to_numpy("datetime64[D]")
            assert np.isin(days, find_market(code).listing(days.min(), days.max(), 1)[1]).all()
        else:
            months = [f"{year:.0f}-{month:02.0f}" for year, month in zip(rows["Year"], rows["Month"], strict=True)]
            assert not differences(code, months, rows["Last.Trade"])
    notes = zoo.read_expiries(real / "energy/expiry_table.csv").attrs["notes"]
    assert "expiry table that is a month out, 298 cases" in notes[0]
    with_table = zoo.read_futures(real / "energy/brent_nearby.csv", expiries=real / "energy/expiry_table.csv")
    pd.testing.assert_frame_equal(real_futures("energy/brent_nearby.csv").to_pandas(), with_table.to_pandas())


@pytest.mark.parametrize(
    ("name", "contracts", "months"),
    [
        ("energy/heating_oil", 198, ""),
        ("agriculture/wheat", 83, ""),
        ("agriculture/corn", 74, "1999-12"),
        ("agriculture/live_cattle", 43, "2004-12"),
        ("agriculture/coffee", 83, "1995-12 1996-12 1999-12 2001-12 2004-12 2007-12"),
        ("metals/copper", 184, "1997-11 1998-11 1999-11 1999-12 2003-11 2004-11 2004-12"),
    ],
)
def test_the_files_own_last_trade_dates(real, name, contracts, months):
    futures = zoo.read_futures(real / f"{name}.csv")
    raw = pd.read_csv(real / f"{name}.csv", parse_dates=["date", "last_trade_date"]).dropna(subset="price")
    quotes = futures.to_pandas()
    assert (
        quotes[["date", "expiry", "price"]].values.tolist() == raw[["date", "last_trade_date", "price"]].values.tolist()
    )
    own = quotes.drop_duplicates("delivery")
    assert (len(own), differences(futures.markets[0], own["delivery"].astype(str), own["expiry"])) == (
        contracts,
        months,
    )


@pytest.mark.parametrize(("name", "rolls"), [("brent", 218), ("heating_oil", 217)])
def test_nearby_curves_roll_on_the_computed_days(real, real_futures, name, rolls):
    """From one day to the next, a curve's bumps follow its contracts. So they move up a column just after an expiry."""
    raw = pd.read_csv(real / f"energy/{name}_nearby.csv", index_col=0, parse_dates=True).sort_index()
    logs = np.log(raw.iloc[:, 1:12].dropna())
    bumps = np.diff(logs, 2, axis=1)
    moved = np.abs(bumps[1:, :-1] - bumps[:-1, 1:]).mean(axis=1)
    stayed = np.abs(bumps[1:, :-1] - bumps[:-1, :-1]).mean(axis=1)
    fronts = real_futures(f"energy/{name}_nearby.csv").to_pandas().groupby("date")["delivery"].min()
    computed = np.flatnonzero(np.diff(fronts[logs.index].array.asi8))
    assert len(computed) == rolls
    assert (moved < stayed)[computed].all()
    for shift in (-1, 1):
        assert (moved < stayed)[computed + shift].mean() < 0.1


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    ("name", "lost"),
    [
        ("energy/wti_contracts_1983_2012.zip", ["1992-11-26", "1993-02-15", "2012-11-15", "2012-11-16"]),
        ("agriculture/wheat_contracts_1959_2012.zip", ["2012-12-13", "2012-12-14"]),
    ],
)
def test_rolls_of_the_archives_stay_within_a_year_and_name_each_lost_date(real_futures, name, lost):
    futures = real_futures(name)
    dates = futures.to_pandas()["date"].drop_duplicates()
    for rule in ("maturity", "volume", "open-interest"):
        held = futures.roll(rule)
        assert (held["delivery"].dt.end_time - held["date"]).max().days < 365
        assert dates[~dates.isin(held["date"])].dt.strftime("%F").tolist() == lost
        assert ", ".join(lost) in held.attrs["notes"][0]


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    ("command", "years"),
    [
        ("latent-curve brent_nearby.csv --start 2021 --end 2023", {2021, 2022, 2023}),
        ("cointegration heating_oil_nearby.csv wti_nearby.csv --start 2018 --end 2018", {2018}),
    ],
)
def test_other_markets_need_no_further_flag(real, run, tmp_path, monkeypatch, command, years):
    """As far as the sample, since the sampler does not know which market that came from."""
    samples = []

    def stop(model, sample, *arguments, **options):
        samples.append(sample)
        raise zoo.InputError("Ready to sample.")

    monkeypatch.setattr("zoo.fitting.sampling.check_program", stop)
    monkeypatch.chdir(real / "energy")
    *_, errors = run("fit", *command.split(), "-o", tmp_path / "fit.nc")
    assert "Ready to sample." in errors
    assert set(samples[0].dates.year) == years
