"""Exchanges' and vendors' own files, against separate parses with pandas; and a lot of every market in them."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import zoo
from zoo.data.markets.units import with_known_units
from zoo.risk.lots import point_values


def assert_quotes(futures, **columns):
    """The same rows in any order. Dates and months are compared as ISO text."""
    expected = pd.DataFrame({name: np.asarray(values) for name, values in columns.items()}).dropna(subset="price")
    found = futures.to_pandas()[list(columns)]
    texts = dict.fromkeys(columns.keys() & {"date", "market", "delivery", "expiry"}, str)
    found, expected = (
        table.astype(texts).sort_values(list(columns), ignore_index=True)
        for table in (found, expected.drop_duplicates())
    )
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_exact=True)


def members(path, **options):
    with zipfile.ZipFile(path) as archive:
        tables = {name: pd.read_csv(archive.open(name), **options) for name in archive.namelist()}
    return pd.concat({name: table for name, table in tables.items() if len(table)}, names=["file"]).reset_index("file")


@pytest.mark.end_to_end
def test_barcharts_corn(real, real_futures):
    raw = members(real / "vendor/barchart_corn_files.zip")
    months = raw["file"].str[9:13] + "-" + raw["file"].str[13:15]
    corn = real_futures("vendor/barchart_corn_files.zip")
    assert_quotes(corn, date=raw["Time"].str[:10], delivery=months, price=raw["Close"], volume=raw["Volume"])
    assert corn.markets == ("C",)


@pytest.mark.end_to_end
def test_matbas_soybeans(real):
    path = real / "vendor/matba_soy.zip"
    raw = members(path, encoding="cp1252", dtype=str)
    months = pd.to_datetime(raw["file"], format="%m/%Y.csv").dt.strftime("%Y-%m")
    assert_quotes(
        zoo.read_futures(path, "SOJ", date_format="dmy"),
        date=pd.to_datetime(raw["Fecha"], format="%d/%m/%Y"),
        delivery=months,
        price=raw["Cierre"].str.replace(",", ".").astype(float),
    )


def test_mumbais_gold(real, real_futures):
    raw = members(real / "vendor/mcx_gold.zip")
    expiry = pd.to_datetime(raw["ExpiryDate"], format="%d%b%Y")
    gold = real_futures("vendor/mcx_gold.zip")
    assert_quotes(gold, date=raw["Date"], delivery=expiry.dt.strftime("%Y-%m"), expiry=expiry, price=raw["Close"])
    assert gold.markets == ("GOLD",)


def test_datastreams_wti(real, real_futures):
    raw = pd.read_parquet(real / "vendor/wrds_sample.parquet")
    months = "20" + raw["contrdate"].str[2:] + "-" + raw["contrdate"].str[:2]
    wti = real_futures("vendor/wrds_sample.parquet")
    assert_quotes(wti, date=raw["trade_date"], delivery=months, expiry=raw["lasttrddate"], price=raw["settlement"])
    assert wti.markets == ("CL",)


def test_dubais_settlements(real, real_futures):
    raw = pd.read_csv(real / "vendor/dme.settle.20220208.s.csv", dtype={"MMY": str})
    raw = raw[~raw.assign(month=raw["MMY"].str[:6]).duplicated(["Sym", "month"], keep=False)]
    assert_quotes(
        real_futures("vendor/dme.settle.20220208.s.csv"),
        date=raw["BizDt"],
        market=raw["Sym"],
        delivery=raw["MMY"].str[:4] + "-" + raw["MMY"].str[4:6],
        expiry=raw["LastTrdDt"],
        price=raw["SettlePrice"],
    )


def test_pragues_power(real, real_futures):
    raw = pd.read_csv(real / "vendor/20210716_PXE_Results.csv").dropna(subset="Product Symbol")
    raw = raw[raw["Product Symbol"].str[3] == "M"]
    assert_quotes(
        real_futures("vendor/20210716_PXE_Results.csv"),
        market=raw["Product Symbol"].str[:4],
        delivery=raw["Delivery Start"].str[:7],
        price=raw["Settlement Price"],
    )


def test_dalians_day(real):
    path = real / "vendor/DCE_20211028_Daily.txt"
    raw = pd.read_csv(path, sep="\t+", engine="python", thousands=",", index_col=False)
    raw = raw[~raw["Contract"].str.contains("otal")]
    roots = raw["Contract"].str[:-4].str.upper().replace({root: f"{root}.CN" for root in ("B", "C", "LH")})
    months = "20" + raw["Contract"].str[-4:-2] + "-" + raw["Contract"].str[-2:]
    futures = zoo.read_futures(path, quote_date="2021-10-28")
    assert_quotes(futures, market=roots, delivery=months, price=raw["Settle"], open_interest=raw["OI"])


@pytest.mark.end_to_end
def test_traders_positions(real, real_series):
    raw = pd.read_csv(real / "fundamentals/cftc_disaggregated_2023.txt", skipinitialspace=True, na_values=".")
    raw["Market_and_Exchange_Names"] = raw["Market_and_Exchange_Names"].str.split().str.join(" ")
    figures = raw.set_index(["Report_Date_as_YYYY-MM-DD", "Market_and_Exchange_Names"]).loc[:, "Open_Interest_All":]
    expected = figures.loc[:, :"Conc_Net_LE_8_TDR_Short_Other"].stack().dropna()
    found = real_series("fundamentals/cftc_disaggregated_2023.txt")._quotes
    keys = zip(found["date"].astype(str), found["series"], strict=True)
    assert dict(zip(keys, found["value"], strict=True)) == {
        (date, f"{market} {field}"): value for (date, market, field), value in expected.items()
    }


def test_stocks_and_implied_volatility(real, real_series):
    stocks = pd.read_csv(real / "fundamentals/eia_stocks.csv", parse_dates=["date"])
    volatility = pd.read_csv(real / "fundamentals/OVXCLS.csv", parse_dates=["date"], index_col="date").dropna()
    for name, raw in (
        ("eia_stocks", stocks.pivot(index="date", columns="series", values="value")),
        ("OVXCLS", volatility),
    ):
        found = real_series(f"fundamentals/{name}.csv").to_pandas()
        np.testing.assert_array_equal(found.index, raw.index)
        np.testing.assert_array_equal(found[raw.columns], raw)


@pytest.mark.parametrize(
    "name",
    ["cocoa", "corn", "gold_micro", "iron_ore", "live_cattle", "milk", "platinum", "silver", "soybean_oil", "wheat"],
)
def test_closes_by_contract(real, name):
    raw = pd.read_csv(real / f"contracts/{name}.csv.gz")
    futures = zoo.read_futures(real / f"contracts/{name}.csv.gz", name)
    assert_quotes(futures, date=raw["date"], delivery=raw["contract"], price=raw["price"], volume=raw["volume"])


def point(futures, code):
    """The money that a lot of the last contract gains when the file's price rises by one."""
    quotes = futures.select(code).to_pandas()
    market = with_known_units(futures._market(code), quotes["price"].to_numpy())
    return point_values(market, np.array([str(quotes["delivery"].iloc[-1])], "datetime64[M]"))[0]


# The exchanges state a tick and its value, so a point is worth their ratio. The tick is in the file's own units.
CRUDE, GAS, GRAIN = 10 / 0.01, 10 / 0.001, 12.50 / 0.25
DISTILLATE, DISTILLATE_IN_CENTS, COPPER_IN_CENTS = 4.20 / 0.0001, 4.20 / 0.01, 12.50 / 0.05
GOLD, SILVER, PLATINUM, PALLADIUM = 10 / 0.10, 25 / 0.005, 5 / 0.10, 50 / 0.50
BEAN_OIL, MEAL, CATTLE, COFFEE, COCOA = 6 / 0.01, 10 / 0.10, 10 / 0.025, 18.75 / 0.05, 10 / 1
POINTS = {
    "eia/PET_PRI_FUT_S1_D.xls": {"CL": CRUDE, "HO": DISTILLATE, "RB": DISTILLATE, "HU": DISTILLATE},
    "eia/NG_PRI_FUT_S1_D.xls": {"NG": GAS},
    "energy/wti_nearby.csv": {"CL": CRUDE},
    "energy/brent_nearby.csv": {"BRN": CRUDE},
    "energy/gas_nearby.csv": {"NG": GAS},
    "energy/heating_oil_nearby.csv": {"HO": DISTILLATE},
    "energy/heating_oil.csv": {"HO": DISTILLATE_IN_CENTS},
    "metals/copper.csv": {"HG": COPPER_IN_CENTS},
    "agriculture/coffee.csv": {"KC": COFFEE},
    "agriculture/corn.csv": {"C": GRAIN},
    "agriculture/wheat.csv": {"W": GRAIN},
    "agriculture/soybean.csv": {"S": GRAIN},
    "agriculture/soybean_oil.csv": {"BO": BEAN_OIL},
    "agriculture/soybean_meal.csv": {"SM": MEAL},
    "agriculture/live_cattle.csv": {"LC": CATTLE},
    "agriculture/lumber.csv": {"LB": 11 / 0.10},
    "contracts/cocoa.csv.gz": {"CC": COCOA},
    "contracts/gold_micro.csv.gz": {"MGC": 1 / 0.10},
    "contracts/platinum.csv.gz": {"PL": PLATINUM},
    "contracts/silver.csv.gz": {"SI": SILVER},
    "vendor/databento_metals.ohlcv-1d.csv.zst": {"GC": GOLD, "SI": SILVER},
    "vendor/nymex_future.csv": {
        "BZ": CRUDE,
        "PA": PALLADIUM,
        "RB": DISTILLATE,
        "QM": 12.50 / 0.025,
        "QG": 12.50 / 0.005,
        "QH": 21 / 0.001,
        "QU": 21 / 0.001,
    },
    "vendor/bloomberg_front_months.xlsx": {
        "CL": CRUDE,
        "BRN": CRUDE,
        "NG": GAS,
        "HO": DISTILLATE_IN_CENTS,
        "HG": COPPER_IN_CENTS,
        "GC": GOLD,
        "SI": SILVER,
        "PL": PLATINUM,
        "PA": PALLADIUM,
        "BO": BEAN_OIL,
        "SM": MEAL,
        **dict.fromkeys(("C", "W", "S", "O"), GRAIN),
        "KC": COFFEE,
        "CC": COCOA,
        "SB": 11.20 / 0.01,
        "CT": 5 / 0.01,
        "LB": 13.75 / 0.50,
        "LC": CATTLE,
        "LH": CATTLE,
        "FC": 12.50 / 0.025,
    },
}


@pytest.mark.end_to_end
@pytest.mark.parametrize("name", POINTS)
def test_a_lot_is_worth_what_its_exchange_says(real, real_futures, name):
    for code, value in POINTS[name].items():
        futures = real_futures(name) if code in real_futures(name).markets else zoo.read_futures(real / name, code)
        assert point(futures, code) == pytest.approx(value), code


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    ("name", "code", "units", "size", "value"),
    [
        ("contracts/milk.csv.gz", "DC", "US dollars a hundredweight", 2000, 20 / 0.01),
        ("contracts/iron_ore.csv.gz", "FEF", "US dollars a tonne", 100, 1 / 0.01),
        ("vendor/mcx_gold.zip", "GOLD", "rupees a ten grams", 100, 100 / 1),
        ("vendor/matba_soy.zip", "SOJ", "US dollars a tonne", 100, 10 / 0.10),
        ("vendor/dme.settle.20220208.s.csv", "OQD", "US dollars a barrel", 1000, CRUDE),
        ("vendor/20210716_PXE_Results.csv", "FXBM", "euros an MWh", 1, 7.44 / 0.01),
        ("vendor/DCE_20211028_Daily.txt", "M", "yuan a tonne", 10, 10 / 1),
    ],
)
def test_another_markets_lot_is_refused_until_the_user_lists_it(
    real, monkeypatch, tmp_path, name, code, units, size, value
):
    choices = {"DCE": {"quote_date": "2021-10-28"}, "mat": {"date_format": "dmy"}}.get(name.split("/")[1][:3], {})
    with pytest.raises(zoo.InputError, match=f"does not know the size of a lot of {code}"):
        point(zoo.read_futures(real / name, code, **choices), code)
    hourly = 'size_units = "MW in each hour of the month"' if code == "FXBM" else ""
    (tmp_path / "markets.toml").write_text(f'[markets.{code}]\nunits = "{units}"\nsize = {size}\n{hourly}')
    monkeypatch.setenv("ZOO_MARKETS", str(tmp_path / "markets.toml"))
    assert point(zoo.read_futures(real / name, code, **choices), code) == pytest.approx(value)
