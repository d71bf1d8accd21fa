"""The readers on publishers' own files, against separate parses with pandas and against each other."""

import itertools
import zipfile

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

import zoo
from tests.fixed import fit_at
from zoo.data.markets import find_market


def sheet(path, name):
    with path.open("rb") as file:
        return pd.DataFrame(CalamineWorkbook.from_filelike(file).get_sheet_by_name(name).to_python()).replace(
            "", np.nan
        )


def in_order(dates, values):
    days = np.asarray(dates, "datetime64[s]").astype(float)
    return np.column_stack([days, values])[np.lexsort([values, days])]


def assert_same(found, dates, values):
    """The same prices on the same dates, in any order."""
    expected = pd.DataFrame(np.asarray(values, float), pd.DatetimeIndex(dates)).stack().dropna()
    quotes = found._quotes
    np.testing.assert_array_equal(
        in_order(quotes["date"], quotes[found._value]), in_order(expected.index.get_level_values(0), expected)
    )


@pytest.mark.parametrize(
    ("name", "skip", "date", "form", "columns", "first"),
    [
        ("eia/Cushing_OK_Crude_Oil_Future_Contract_1.csv", 4, 0, "%m/%d/%Y", [1], "CL 1983-05"),
        ("energy/wti_contracts_wide.csv", 0, 0, "%Y%m%d", slice(2, None), "CL 2007-12"),
        ("energy/wti_nearby.csv", 0, 0, None, slice(1, None), "CL 2007-02"),
        ("energy/gas_nearby.csv", 0, 0, None, slice(1, None), "NG 2007-02"),
        ("damaged/gas_nearby_mislabelled.csv", 0, 0, None, slice(1, None), "NG 2004-02"),
        ("energy/brent_nearby.csv", 0, 0, None, slice(1, None), "BRN 2007-02"),
        ("energy/heating_oil_nearby.csv", 0, 0, None, slice(1, None), "HO 2007-02"),
        ("macro/treasury_par_2010_2023.csv", 0, 0, None, slice(1, None), None),
        ("energy/wti_weekly_1990_1995.csv", 0, 0, None, slice(1, None), "CL 1990-02"),
        ("energy/wti_2012_contracts/CLF2012.csv", 0, 2, None, [6], "CL 2012-01"),
        ("agriculture/soybean.csv", 0, 0, None, [5], "S 1995-01"),
        ("agriculture/soybean_oil.csv", 0, 0, None, [5], "BO 1995-01"),
        ("agriculture/soybean_meal.csv", 0, 0, None, [5], "SM 2000-01"),
        ("agriculture/lumber.csv", 0, 0, None, [5], "LB 1995-01"),
        ("vendor/CH2012.csv", 0, 1, None, [7], "C 2012-03"),
        ("vendor/C98Z.TXT", -1, 0, "%y%m%d", [4], "C 1998-12"),
        ("vendor/barchart_nearby.csv", 0, 1, None, [5], "SJ 2025-05"),
        ("vendor/ZC=F.csv", 2, 0, None, [1], None),
        ("vendor/US Soybeans Futures Historical Data.csv", 0, 0, "%m/%d/%Y", [1], None),
        ("eia/Weekly_Cushing_OK_Ending_Stocks.csv", 4, 0, "%m/%d/%Y", [1], None),
        ("energy/wti_spot.csv", 0, 0, None, [1], None),
        ("agriculture/lumber_ppi_WPU081.csv", 0, 0, None, [1], None),
        ("macro/gsw_parameters.csv", 0, 0, None, slice(1, None), None),
        ("macro/feds200628_head.csv", 9, 0, None, slice(1, None), None),
    ],
)
def test_text_files(real, real_futures, real_series, name, skip, date, form, columns, first):
    raw = pd.read_csv(real / name, skiprows=skip + 1, header=None, thousands=",", dtype={date: str})
    found = real_futures(name) if first else real_series(name)
    assert_same(found, pd.to_datetime(raw[date], format=form), raw.iloc[:, columns])
    if first:
        assert "{0.market} {0.delivery}".format(found.to_pandas().iloc[0]) == first


@pytest.mark.parametrize(
    ("name", "title", "reader"),
    [
        ("PET_PRI_FUT_S1_D", "Data 1", zoo.read_futures),
        ("NG_PRI_FUT_S1_D", "Data 2", zoo.read_futures),
        ("RCLC1d", "Data 1", zoo.read_futures),
        ("RWTCd", "Data 1", zoo.read_series),
    ],
)
def test_eia_workbooks(real, name, title, reader):
    raw = sheet(real / f"eia/{name}.xls", title)[3:]
    assert_same(reader(real / f"eia/{name}.xls"), raw[0], raw.iloc[:, 1:])


@pytest.mark.parametrize("year", [2017, 2025])
def test_imf(real, real_series, year):
    raw = sheet(real / f"macro/imf_{year}.xls", "External")[4:]
    found = real_series(f"macro/imf_{year}.xls")
    assert_same(found, pd.to_datetime(raw[0], format="%YM%m"), raw.iloc[:, 1:])
    assert {"PALLFNF", "POILAPSP", "POILAPSP (2)"} <= set(found.names)


def test_census_quarters_and_databento(real):
    path = real / "agriculture/census_wholesale_inventories.csv"
    raw = pd.read_csv(path, skiprows=16, thousands=",").dropna(subset="Year")
    dates = pd.to_datetime(raw["Month"].str.split().str[0] + raw["Year"].astype(int).astype(str), format="%B%Y")
    assert_same(zoo.read_series(path, "4233"), dates, raw["4233"])
    raw = pd.read_csv(real / "macro/lutkepohl_e6.csv", index_col=0)
    assert_same(zoo.read_series(real / "macro/lutkepohl_e6.csv"), pd.PeriodIndex(raw.index, freq="Q").start_time, raw)
    import pyarrow.csv

    path = real / "vendor/databento_metals.ohlcv-1d.csv.zst"
    raw = pyarrow.csv.read_csv(path).to_pandas().query("not symbol.str.contains('-')")
    metals = zoo.read_futures(path)
    assert_same(metals, raw["ts_event"].dt.date, raw["close"])
    ahead = metals.to_pandas().eval("(delivery.dt.end_time - date)").dt.days
    assert (metals.markets, ahead.min() >= 0, ahead.max() < 7 * 365) == (("SI", "GC"), True, True)


@pytest.mark.end_to_end
@pytest.mark.parametrize("name", ["energy/wti_contracts_1983_2012", "agriculture/wheat_contracts_1959_2012"])
def test_archives(real, real_futures, name):
    with zipfile.ZipFile(real / f"{name}.zip") as archive:
        raw = pd.concat(pd.read_csv(archive.open(member)) for member in archive.namelist())
    assert_same(real_futures(f"{name}.zip"), raw["tradingDay"], raw["close"])


@pytest.mark.end_to_end
def test_cmes_settlements_and_bloombergs_front_months(real):
    raw = pd.read_csv(real / "vendor/nymex_future.csv", keep_default_na=False, na_values="").dropna(subset="SETTLE")
    columns = ["CONTRACT YEAR", "CONTRACT MONTH", "SETTLE", "EST. VOL", "PRIOR INT"]
    for code in ("CL", "NG", "HO", "RB", "BZ", "PL", "B0"):
        quotes = zoo.read_futures(real / "vendor/nymex_future.csv", code).to_pandas()
        found = [quotes["delivery"].dt.year, quotes["delivery"].dt.month, *quotes.iloc[:, 4:].values.T]
        np.testing.assert_array_equal(np.transpose(found), raw.loc[raw["PRODUCT SYMBOL"] == code, columns])
    path = real / "vendor/bloomberg_front_months.xlsx"
    raw = pd.read_excel(path, index_col=0, engine="openpyxl")
    assert_same(zoo.read_series(path), raw.index, raw)
    unknown = [f"{root}1 Comdty" for root in ("LN", "LX", "LA", "LP", "LT", "RR")]
    futures = zoo.read_futures(path)
    assert_same(futures, raw.index, raw.drop(columns=unknown))
    assert "LN, LX, LA, LP, LT, RR" in futures.notes[0]


@pytest.mark.end_to_end
def test_the_pink_sheet_and_yield_curves(real):
    path = real / "macro/CMO-Historical-Data-Monthly.xlsx"
    sheets = pd.read_excel(
        path,
        ["Monthly Prices", "Monthly Indices"],
        header=None,
        index_col=0,
        na_values=["…", "..", "..."],
        engine="openpyxl",
    )
    raw = pd.concat(
        [part[part.index.astype(str).str.fullmatch(r"\d{4}M\d\d", na=False)] for part in sheets.values()], axis=1
    )
    found = zoo.read_series(path)
    assert_same(found, pd.to_datetime(raw.index, format="%YM%m"), raw)
    assert {"CRUDE_BRENT", "iENERGY"} <= set(found.names)
    path = real / "macro/boe_nominal_2025_2026.xlsx"
    raw = pd.read_excel(path, "4. spot curve", header=3, index_col=0, engine="openpyxl")[1:].dropna(how="all")
    assert_same(zoo.read_series(path, sheet="4. spot curve"), raw.index, raw)
    assert_same(zoo.read_series(path, "4. spot curve 10"), raw.index, raw[10])
    raw = sheet(
        real / "macro/liu_wu_monthly.xlsx",
        CalamineWorkbook.from_path(real / "macro/liu_wu_monthly.xlsx").sheet_names[0],
    )
    raw = raw[pd.to_numeric(raw[0], errors="coerce") > 190_000]
    dates = pd.to_datetime(raw[0].astype(int).astype(str), format="%Y%m")
    assert_same(zoo.read_series(real / "macro/liu_wu_monthly.xlsx"), dates, raw.iloc[:, 1:])


def test_reference_tables(real, real_series):
    options = zoo.read_options(real / "energy/wti_options_2012-10-01.csv")
    assert (len(options), options["strike"].between(10, 500).all()) == (332, True)
    weights = zoo.read_weights(real / "macro/imf_2017_weights_derived.csv")
    prices = real_series("macro/imf_2017.xls").to_pandas()["1992":"2017-02"].copy()
    prices["POILAPSP"] = prices["POILAPSP (2)"]  # The weights refer to the price, not to the index of that name.
    np.testing.assert_allclose(weights["base_price"], prices.loc["2005", weights.index].mean())
    raw = pd.read_csv(real / "macro/imf_2017_weights_derived.csv")["weight_pct"]
    np.testing.assert_allclose(weights["weight"], raw / raw.sum())


def test_zero_yields_equal_the_feds_own(real):
    curve = zoo.read_series(real / "macro/feds200628_head.csv")
    np.testing.assert_allclose(
        curve.zero_yields([12, 84]).to_pandas(), curve.to_pandas()[["SVENY01", "SVENY07"]], atol=6e-5
    )


def test_four_publishers_agree_on_wti(real, wti):
    names = ["energy/wti_contracts_wide.csv", "energy/wti_nearby.csv", "energy/wti_2012_contracts"]
    quotes = [wti.to_pandas(), *(zoo.read_futures(real / name, "CL").to_pandas() for name in names)]
    pairs = [a.merge(b, on=["date", "delivery"]) for a, b in itertools.combinations(quotes, 2)]
    counts = [(len(pair), int(((pair["price_x"] - pair["price_y"]).abs() > 0.005).sum())) for pair in pairs]
    assert counts == [(5892, 5), (15196, 7), (674, 0), (48498, 31), (11370, 3), (6051, 1)]


@pytest.mark.parametrize(
    ("name", "contracts", "early"),
    [("soybean", 117, 0), ("soybean_oil", 131, 2), ("soybean_meal", 91, 1), ("lumber", 98, 10)],
)
def test_crop_expiries_equal_the_files_except_where_quotes_stop_a_day_early(real, real_futures, name, contracts, early):
    futures = real_futures(f"agriculture/{name}.csv")
    last = futures.to_pandas().groupby("delivery").tail(1)
    rule = find_market(futures.markets[0]).expiries(last["delivery"].dt.start_time)
    differs = rule != last["expiry"]
    assert (len(last), differs.sum()) == (contracts, early)
    assert ((rule - last["date"])[differs] == pd.Timedelta(days=1)).all()
    positions = pd.read_csv(real / f"agriculture/{name}.csv").dropna(subset="price")["position"]
    assert futures._positioned()["nearby"].tolist() == positions.tolist()


def test_known_faults_are_reported(real_futures, wti):
    found = wti.problems().set_index(["problem", "date"])["detail"]
    assert found["repeated day", "2001-09-14"] == "the prices of 2001-09-07"
    assert found["non-positive price", "2020-04-20"] == "-37.63"
    for name, mislabelled in (("damaged/gas_nearby_mislabelled.csv", True), ("energy/gas_nearby.csv", False)):
        problems = real_futures(name).problems()
        stuck = problems[problems["problem"].str.contains("does not roll")]
        assert (len(stuck) > 50) if mislabelled else stuck.empty


@pytest.mark.end_to_end
def test_affine_futures_works_from_a_users_expiry_table(real, real_futures):
    table = zoo.read_expiries(real / "energy/expiry_table.csv")
    heating_oil = zoo.read_futures(real / "eia/PET_PRI_FUT_S1_D.xls", "heating oil", expiries=table)
    assert (
        "{0.delivery} {0.expiry:%F}".format(heating_oil.select(start="2010").to_pandas().iloc[0])
        == "2010-02 2010-01-29"
    )
    prices = pd.read_csv(real / "energy/wti_nearby.csv", usecols=range(4)).set_axis(["date", "M1", "M2", "M3"], axis=1)
    other = zoo.read_futures(prices, "XX", expiries=table[table["market"] == "CL"].assign(market="XX"))
    model = zoo.AffineFutures()
    sample = model.prepare(other, start="2013", end="2018")
    built_in = model.prepare(real_futures("energy/wti_nearby.csv"), start="2013", end="2018")
    assert len(sample.dates) == len(built_in.dates)
    assert fit_at(model, sample, model.published()).forecast(12)["date"].values[0] > sample.dates[-1]
