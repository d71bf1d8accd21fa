"""The registry. Outside a model's folder, only this and `zoo/__init__.pyi` name it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from zoo.errors import unknown

if TYPE_CHECKING:
    from zoo.spec.model import Model


class Entry(NamedTuple):
    folder: str
    class_name: str
    purpose: str


REGISTRY = {
    "affine-futures": Entry(
        "affine_futures",
        "AffineFutures",
        "Risk premia from the three nearest futures (Hamilton and Wu, 2012)",
    ),
    "latent-curve": Entry(
        "latent_curve", "LatentCurve", "Latent factors of the whole futures curve (Schwartz-Smith, Cortazar-Naranjo)"
    ),
    "cointegration": Entry(
        "cointegration",
        "Cointegration",
        "Hedge ratios and spreads, with latent trends (Marówka, Peters, Kantas and Bagnarosa)",
    ),
    "stochastic-volatility": Entry(
        "spot_volatility",
        "StochasticVolatility",
        "Spot and futures with changing variance and jumps (Fileccia, 2012)",
    ),
    "liu-tang": Entry(
        "spot_volatility", "LiuTang", "Spot variance that follows the convenience yield (Liu and Tang, 2011)"
    ),
    "regime-futures": Entry(
        "regime_curve", "RegimeFutures", "Regimes of a futures curve, and the price of a switch (Zhecheva, 2017)"
    ),
    "regime-bonds": Entry("regime_curve", "RegimeBonds", "Regimes and term premia of a yield curve (Zhecheva, 2017)"),
    "contract-volatility": Entry(
        "contract_volatility",
        "ContractVolatility",
        "Volatility by contract, against inventories and time to delivery (Karali, Dorfman and Thurman, 2008)",
    ),
    "index-forecast": Entry(
        "index_forecast", "IndexForecast", "Forecasts of an index, directly and from its parts (Zhecheva, 2017)"
    ),
    "curve-risk": Entry("curve_risk", "CurveRisk", "The daily risk of any position on one futures curve or several"),
    "schwartz": Entry("schwartz", "Schwartz", "Spot, convenience yield and interest rate (Schwartz, 1997)"),
    "yan": Entry("spot_volatility", "Yan", "Price and variance that jump together, with a short rate (Yan, 2002)"),
}


def model_class(name: str) -> "type[Model[Any]]":
    if name not in REGISTRY:
        raise unknown("model", name, REGISTRY)
    entry = REGISTRY[name]
    return getattr(import_module(f"zoo.models.{entry.folder}"), entry.class_name)
