"""The model's settings, and the names of what it infers."""

from dataclasses import dataclass

from zoo.errors import require_count
from zoo.models.curve_risk.data import MOST_COLUMNS
from zoo.spec.model import FitT, Labels, Model, Quantity
from zoo.spec.sample import MONTHS

_MARKET = ("market",)
_PART = ("part",)
_BOTH = ("market", "part")
_PAIRS = ("market", "other_market")
_DESCRIPTIONS = {
    "far_excess_df": Quantity((), "degrees of freedom of the first far contract's shock, less 2"),
    "excess_df": Quantity((), "the same of all other shocks, given that one"),
    "skew": Quantity((), "skew of that shock, from -1 to 1"),
    "leverage": Quantity(_MARKET, "share by which a fall raises the far contract's volatility more, and a rise less"),
    "reaction": Quantity(_PART, "weight of a day's surprise in the fast part of volatility"),
    "memory": Quantity(_PART, "share of that part which lasts another day"),
    "slow_reaction": Quantity(_PART, "weight of a day's surprise in the slow part of volatility"),
    "sharing": Quantity(("surprise",), "weights of the surprises to which a spread's volatility reacts"),
    "coupling": Quantity((), "share of the other shocks' variance that follows the size of the first"),
    "learning": Quantity((), "weight of a day's shocks in their covariance"),
    "forgetting": Quantity((), "daily pull of that covariance towards its target"),
    "roughness_reaction": Quantity((), "weight of a day's surprise in the variance of the curve's small wiggles"),
    "roughness_memory": Quantity((), "share of that variance's departure which lasts another day"),
    "scale": Quantity(_BOTH, "daily sd to which volatility reverts; for a spread, five months from expiry"),
    "first_volatility": Quantity(_BOTH, "volatility on the first date, as a multiple of that"),
    "maturity_effect": Quantity(_MARKET, "elasticity of a spread's volatility to its time to expiry"),
    "expiry_effect": Quantity(_MARKET, "further log volatility of a spread on its last day"),
    "weekend": Quantity(_BOTH, "elasticity of volatility to the calendar days between closes; 0.5 is calendar time"),
    "season": Quantity(("market", "month"), "effect of the nearer delivery month on a spread's log volatility"),
    "far_correlation": Quantity(_MARKET, "target correlation of the spreads with the far contract"),
    "smooth_share": Quantity(_MARKET, "share of the spreads' other variance that is smooth along the curve"),
    "neighbour_correlation": Quantity(_MARKET, "target correlation of that share between adjacent spreads"),
    "novelty": Quantity(_MARKET, "variance of a new spread's shock beyond its neighbour's"),
    "market_correlation": Quantity(_PAIRS, "target correlation of the markets' far contracts"),
    "market_cholesky": Quantity(_PAIRS, "its Cholesky factor", identified=False),
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RiskSettings(Model[FitT]):
    contracts: int = 12

    def _check_settings(self) -> None:
        require_count("contracts", self.contracts, 2, MOST_COLUMNS)

    def _labels(self) -> Labels:
        markets = dict.fromkeys(_PAIRS, lambda sample: list(dict.fromkeys(map(str, sample.constants["market"].values))))
        axes = {"part": ["spreads", "far"], "surprise": ["own", "neighbours", "curve"], "month": MONTHS}
        return Labels(_DESCRIPTIONS, markets | axes)
