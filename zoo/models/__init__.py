"""The registry: the only place outside a model's folder that names it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from zoo.errors import unknown

if TYPE_CHECKING:
    from zoo.models.affine_futures import AffineFutures as AffineFutures
    from zoo.models.affine_futures import index_fund_equilibrium as index_fund_equilibrium
    from zoo.models.cointegration import Cointegration as Cointegration
    from zoo.models.cointegration import cointegration_by_rank as cointegration_by_rank
    from zoo.models.cointegration import cointegration_by_year as cointegration_by_year
    from zoo.models.cointegration import space_distance as space_distance
    from zoo.models.cointegration import space_threshold as space_threshold
    from zoo.models.contract_volatility import ContractVolatility as ContractVolatility
    from zoo.models.contract_volatility import storage_equilibrium as storage_equilibrium
    from zoo.models.curve_risk import CurveRisk as CurveRisk
    from zoo.models.index_forecast import IndexForecast as IndexForecast
    from zoo.models.latent_curve import LatentCurve as LatentCurve
    from zoo.models.regime_curve import RegimeBonds as RegimeBonds
    from zoo.models.regime_curve import RegimeFutures as RegimeFutures
    from zoo.models.schwartz import Schwartz as Schwartz
    from zoo.models.spot_volatility import LiuTang as LiuTang
    from zoo.models.spot_volatility import StochasticVolatility as StochasticVolatility
    from zoo.models.spot_volatility import Yan as Yan
    from zoo.spec.model import Model


class Entry(NamedTuple):
    folder: str
    exports: tuple[str, ...]
    """The model's class, then any functions that `zoo` offers with it."""
    purpose: str


REGISTRY = {
    "affine-futures": Entry(
        "affine_futures",
        ("AffineFutures", "index_fund_equilibrium"),
        "Risk premia from the three nearest futures (Hamilton and Wu, 2012)",
    ),
    "latent-curve": Entry(
        "latent_curve", ("LatentCurve",), "Latent factors of the whole futures curve (Schwartz-Smith, Cortazar-Naranjo)"
    ),
    "cointegration": Entry(
        "cointegration",
        ("Cointegration", "cointegration_by_rank", "cointegration_by_year", "space_distance", "space_threshold"),
        "Hedge ratios and spreads, with latent trends (Marówka, Peters, Kantas and Bagnarosa)",
    ),
    "stochastic-volatility": Entry(
        "spot_volatility",
        ("StochasticVolatility",),
        "Spot and futures with changing variance and jumps (Fileccia, 2012)",
    ),
    "liu-tang": Entry(
        "spot_volatility", ("LiuTang",), "Spot variance that follows the convenience yield (Liu and Tang, 2011)"
    ),
    "regime-futures": Entry(
        "regime_curve", ("RegimeFutures",), "Regimes of a futures curve, and the price of a switch (Zhecheva, 2017)"
    ),
    "regime-bonds": Entry(
        "regime_curve", ("RegimeBonds",), "Regimes and term premia of a yield curve (Zhecheva, 2017)"
    ),
    "contract-volatility": Entry(
        "contract_volatility",
        ("ContractVolatility", "storage_equilibrium"),
        "Volatility by contract, against inventories and time to delivery (Karali, Dorfman and Thurman, 2008)",
    ),
    "index-forecast": Entry(
        "index_forecast", ("IndexForecast",), "Forecasts of an index, directly and from its parts (Zhecheva, 2017)"
    ),
    "curve-risk": Entry("curve_risk", ("CurveRisk",), "The daily risk of any position on one futures curve or several"),
    "schwartz": Entry("schwartz", ("Schwartz",), "Spot, convenience yield and interest rate (Schwartz, 1997)"),
    "yan": Entry("spot_volatility", ("Yan",), "Price and variance that jump together, with a short rate (Yan, 2002)"),
}

EXPORTS = {name: entry.folder for entry in REGISTRY.values() for name in entry.exports}


def model_class(name: str) -> "type[Model[Any]]":
    if name not in REGISTRY:
        raise unknown("model", name, REGISTRY)
    entry = REGISTRY[name]
    return getattr(import_module(f"zoo.models.{entry.folder}"), entry.exports[0])
