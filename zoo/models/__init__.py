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
    small: tuple[dict[str, Any], ...] = ({},)
    """The settings with which it is calibrated."""
    other_samplers: tuple[str, ...] = ()
    """Those that are calibrated beside its own, with the first of those settings."""


_SIX = {"contracts": 6, "weekly": True}
_THREE = {"contracts": 3}

REGISTRY = {
    "affine-futures": Entry(
        "affine_futures",
        "AffineFutures",
        "Risk premia from the three nearest futures (Hamilton and Wu, 2012)",
    ),
    "latent-curve": Entry(
        "latent_curve",
        "LatentCurve",
        "Latent factors of the whole futures curve (Schwartz-Smith, Cortazar-Naranjo)",
        (_SIX, _SIX | {"errors": "persistent", "clock": "trading"}),
    ),
    "cointegration": Entry(
        "cointegration",
        "Cointegration",
        "Hedge ratios and spreads, with latent trends (Marówka, Peters, Kantas and Bagnarosa)",
        ({"factors": 1, "seasonal": False},),
        ("nuts",),
    ),
    "stochastic-volatility": Entry(
        "spot_volatility",
        "StochasticVolatility",
        "Spot and futures with changing variance and jumps (Fileccia, 2012)",
        (_THREE, _THREE | {"jumps": True, "seasonal": True, "correlated": True}),
        ("nuts",),
    ),
    "liu-tang": Entry(
        "spot_volatility",
        "LiuTang",
        "Spot variance that follows the convenience yield (Liu and Tang, 2011)",
        (_THREE,),
        ("nuts",),
    ),
    "regime-futures": Entry(
        "regime_curve", "RegimeFutures", "Regimes of a futures curve, and the price of a switch (Zhecheva, 2017)"
    ),
    "regime-bonds": Entry(
        "regime_curve",
        "RegimeBonds",
        "Regimes and term premia of a yield curve (Zhecheva, 2017)",
        ({"factors": 1, "maturities": (1, 3, 12, 24, 60)},),
    ),
    "contract-volatility": Entry(
        "contract_volatility",
        "ContractVolatility",
        "Volatility by contract, against inventories and time to delivery (Karali, Dorfman and Thurman, 2008)",
        ({"length": 60},),
    ),
    "index-forecast": Entry(
        "index_forecast", "IndexForecast", "Forecasts of an index, directly and from its parts (Zhecheva, 2017)"
    ),
    "curve-risk": Entry(
        "curve_risk", "CurveRisk", "The daily risk of any position on one futures curve or several", ({"contracts": 4},)
    ),
    "schwartz": Entry("schwartz", "Schwartz", "Spot, convenience yield and interest rate (Schwartz, 1997)", (_SIX,)),
    "yan": Entry(
        "spot_volatility", "Yan", "Price and variance that jump together, with a short rate (Yan, 2002)", (_THREE,)
    ),
}


def model_class(name: str) -> "type[Model[Any]]":
    if name not in REGISTRY:
        raise unknown("model", name, REGISTRY)
    entry = REGISTRY[name]
    return getattr(import_module(f"zoo.models.{entry.folder}"), entry.class_name)
