"""Every model on each market that it can take, in calm and violent years. Half of the windows are random."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.cases import Case

MONTH_ENDS = "build/month_ends.csv"
"""Expiries for the markets without a rule, whose contracts trade to about the end of their delivery month."""


class Market(NamedTuple):
    words: str
    first: str
    last: str
    """The months that its files cover."""


def _joint(*markets: Market) -> Market:
    words = " ".join(market.words.split()[0] for market in markets) + " --drop-nonpositive"
    return Market(words, max(market.first for market in markets), min(market.last for market in markets))


WTI = Market("@energy/wti_nearby.csv --drop-nonpositive", "2007-01", "2025-08")
GAS = Market("@energy/gas_nearby.csv", "2007-01", "2025-08")
BRENT = Market("@energy/brent_nearby.csv", "2007-01", "2025-01")
HEATING_OIL = Market("@energy/heating_oil_nearby.csv", "2007-01", "2025-01")
EIA_WTI = Market("@eia/PET_PRI_FUT_S1_D.xls --market CL --drop-nonpositive", "1986-01", "2022-01")
EIA_GAS = Market("@eia/NG_PRI_FUT_S1_D.xls", "1994-02", "2024-03")
BEANS = Market("@agriculture/soybean.csv", "1995-01", "2010-08")
BEAN_OIL = Market("@agriculture/soybean_oil.csv", "1995-01", "2010-08")
MEAL = Market("@agriculture/soybean_meal.csv", "2000-01", "2010-08")
CORN = Market("@agriculture/corn.csv", "1997-01", "2010-08")
WHEAT = Market("@agriculture/wheat.csv", "1995-01", "2010-08")
COFFEE = Market("@agriculture/coffee.csv", "1995-01", "2010-08")
CATTLE = Market("@agriculture/live_cattle.csv", "2004-07", "2010-08")
LUMBER = Market("@agriculture/lumber.csv", "1995-01", "2010-08")
COPPER = Market("@metals/copper.csv", "1996-01", "2010-08")
CRUSH = _joint(BEANS, BEAN_OIL, MEAL)
TREASURIES = Market("@macro/gsw_parameters.csv", "1972-01", "2018-03")
LIU_WU = Market("@macro/liu_wu_monthly.xlsx", "1972-01", "2022-12")
IMF_2017 = Market(
    "@macro/imf_2017.xls --column PALLFNF --weights @macro/imf_2017_weights_derived.csv", "1992-01", "2017-02"
)
IMF_2025 = Market("@macro/imf_2025.xls --column PALLFNF", "2003-01", "2024-12")

_MONTH_ENDS = f"--expiries {MONTH_ENDS}"


def _by_contract(name: str, market: str, first: str, last: str) -> Market:
    return Market(f"@contracts/{name}.csv.gz --market {market}", first, last)


COCOA = _by_contract("cocoa", "CC", "1980-01", "2022-12")
LONG_CORN = _by_contract("corn", "corn", "1990-01", "2024-12")
MICRO_GOLD = _by_contract("gold_micro", "MGC", "2011-01", "2024-12")
IRON_ORE = _by_contract("iron_ore", f"ORE {_MONTH_ENDS}", "2014-06", "2024-12")
LONG_CATTLE = _by_contract("live_cattle", "LE", "2000-01", "2024-12")
MILK = _by_contract("milk", f"MILK {_MONTH_ENDS}", "2003-01", "2024-12")
PLATINUM = _by_contract("platinum", "PL", "1980-01", "2024-12")
SILVER = _by_contract("silver", "SI", "1980-01", "2024-12")
LONG_BEAN_OIL = _by_contract("soybean_oil", "ZL", "1980-01", "2024-12")
LONG_WHEAT = _by_contract("wheat", "ZW", "1980-01", "2024-12")

_CENSUS = "--inventory @agriculture/census_wholesale_inventories.csv"
_CUSHING = "--inventory @eia/Weekly_Cushing_OK_Ending_Stocks.csv"
_YIELDS = "--yields @macro/gsw_parameters.csv"
_TWELVE = "--set contracts=12"
_RANDOM = None

_MONTHS = {
    "affine-futures": (24, 120),
    "latent-curve": (6, 60),
    "stochastic-volatility": (6, 60),
    "liu-tang": (6, 60),
    "cointegration": (6, 60),
    "contract-volatility": (12, 120),
    "regime-futures": (48, 180),
    "regime-bonds": (96, 300),
    "index-forecast": (60, 240),
    "curve-risk": (6, 60),
    "schwartz": (6, 60),
    "yan": (6, 60),
}
"""The shortest and longest random window."""

# A market, its window, and further arguments.
_GRID: dict[str, list[tuple[Market, str | None, str]]] = {
    "affine-futures": [
        (EIA_WTI, "2017 2021", ""),
        (EIA_GAS, "2020 2023", "--set seasonal=true"),
        (WTI, "2008 2009", ""),
        (GAS, _RANDOM, ""),
        (EIA_WTI, _RANDOM, ""),
    ],
    "latent-curve": [
        (WTI, "2020 2020", ""),
        (GAS, "2018 2022", f"{_TWELVE} --set seasonal=true"),
        (BRENT, "2014 2015", ""),
        (HEATING_OIL, _RANDOM, ""),
        (BEANS, "2004 2008", ""),
        (BEAN_OIL, _RANDOM, ""),
        (MEAL, "2005 2005", ""),
        (CORN, "2008 2008", "--set factors=3"),
        (WHEAT, _RANDOM, ""),
        (COFFEE, "1997 1998", ""),
        (CATTLE, _RANDOM, ""),
        (LUMBER, "2006-01 2006-06", ""),
        (COPPER, "2008 2009", ""),
        *((market, _RANDOM, "") for market in (COCOA, MICRO_GOLD, LONG_CATTLE, SILVER, LONG_WHEAT)),
    ],
    "stochastic-volatility": [
        (
            WTI,
            "2019-07 2020-12",
            f"--spot @energy/wti_spot.csv {_TWELVE} --set jumps=true",
        ),
        (GAS, "2021 2022", f"{_TWELVE} --set jumps=true --set seasonal=true"),
        (BRENT, "2012 2016", _TWELVE),
        (HEATING_OIL, "2022 2022", ""),
        (BEANS, _RANDOM, ""),
        (BEAN_OIL, "2005 2005", ""),
        (MEAL, _RANDOM, ""),
        (CORN, "2008 2008", "--set correlated=true"),
        (WHEAT, "2008 2008", "--set jumps=true"),
        (COFFEE, _RANDOM, ""),
        (CATTLE, "2006-01 2006-06", ""),
        (LUMBER, _RANDOM, ""),
        (COPPER, "2008 2008", ""),
        (LONG_CORN, _RANDOM, ""),
    ],
    "liu-tang": [
        (WTI, "2020 2020", ""),
        (GAS, _RANDOM, ""),
        (BRENT, _RANDOM, ""),
        (HEATING_OIL, "2014 2014", ""),
        (BEANS, "2007 2008", ""),
        (BEAN_OIL, "2008 2008", ""),
        (MEAL, "2004 2004", ""),
        (CORN, _RANDOM, ""),
        (WHEAT, "2001-01 2001-06", ""),
        (COFFEE, "1997 1997", ""),
        (CATTLE, _RANDOM, ""),
        (LUMBER, "2008 2008", ""),
        (COPPER, "2004 2008", ""),
        (PLATINUM, _RANDOM, ""),
    ],
    "cointegration": [
        (_joint(WTI, GAS), "2022 2024", ""),
        (CRUSH, "2009 2009", "--set roll=open-interest --set rank=2"),
        (CRUSH, "2009 2009", "--set roll=open-interest --set rank=3"),
        (CRUSH, _RANDOM, ""),
        (_joint(WTI, BRENT, HEATING_OIL), "2018 2022", ""),
        (_joint(WTI, BRENT), "2014 2014", ""),
        (_joint(WTI, HEATING_OIL), _RANDOM, ""),
        (_joint(BRENT, HEATING_OIL), "2013 2014", ""),
        (_joint(CORN, WHEAT, CATTLE), "2008 2008", ""),
        (_joint(COFFEE, LUMBER, COPPER), _RANDOM, ""),
    ],
    "contract-volatility": [
        (LUMBER, _RANDOM, f"{_CENSUS}:4233 --deflator @agriculture/lumber_ppi_WPU081.csv"),
        (WTI, "2014 2015", _CUSHING),
        (HEATING_OIL, "2020 2022", f"{_CENSUS}:4247"),
        (CORN, "2008 2008", f"{_CENSUS}:4245"),
        (COFFEE, _RANDOM, f"{_CENSUS}:4244"),
        (COPPER, "2004 2008", f"{_CENSUS}:4235"),
    ],
    "regime-futures": [
        (WTI, "2018 2022", ""),
        (GAS, _RANDOM, "--set seasonal=true"),
        (BRENT, "2007 2016", ""),
        (HEATING_OIL, _RANDOM, ""),
    ],
    "regime-bonds": [(TREASURIES, "2004 2014", ""), (TREASURIES, _RANDOM, ""), (LIU_WU, "2005 2022", "")],
    "index-forecast": [(IMF_2017, "2005 2009", ""), (IMF_2025, _RANDOM, "")],
    "curve-risk": [
        (WTI, "2020 2020", ""),
        (CORN, _RANDOM, ""),
        (LUMBER, "2006-01 2006-06", ""),
        (COPPER, _RANDOM, ""),
        (CRUSH, "2008 2008", "--set contracts=4"),
        *((market, _RANDOM, "--set contracts=4") for market in (COCOA, LONG_CORN, MICRO_GOLD, IRON_ORE, LONG_CATTLE)),
        *((market, _RANDOM, "--set contracts=4") for market in (MILK, PLATINUM, SILVER, LONG_BEAN_OIL, LONG_WHEAT)),
    ],
    "schwartz": [(WTI, "2007 2011", f"{_YIELDS} {_TWELVE}"), (WTI, "2014 2015", _YIELDS), (COPPER, _RANDOM, _YIELDS)],
    "yan": [
        (WTI, "2008 2008", f"{_YIELDS} {_TWELVE} --spot @energy/wti_spot.csv"),
        (WTI, "2014 2015", f"{_YIELDS} {_TWELVE}"),
        (CORN, _RANDOM, _YIELDS),
    ],
    "liu-tang --set stochastic_rate=true": [
        (WTI, "2007 2009", f"{_YIELDS} {_TWELVE} --spot @energy/wti_spot.csv"),
        (COPPER, _RANDOM, _YIELDS),
    ],
}


class Cell(NamedTuple):
    case: Case
    is_random: bool


def cells(seed: int) -> list[Cell]:
    random = np.random.default_rng(seed)
    found = []
    for model, rows in _GRID.items():
        for market, fixed, more in rows:
            window = fixed or _random_window(market, *_MONTHS[model.split()[0]], random)
            found.append(Cell(Case(f"{model} {market.words} {more}".strip(), window), fixed is _RANDOM))
    return found


def _random_window(market: Market, shortest: int, longest: int, random: np.random.Generator) -> str:
    """Its length is uniform in logs."""
    months = pd.period_range(market.first, market.last, freq="M")
    length = min(round(np.exp(random.uniform(np.log(shortest), np.log(longest)))), len(months))
    first = random.integers(len(months) - length + 1)
    return f"{months[first]} {months[first + length - 1]}"
