"""The settings that the spot models share, and the names of what they infer."""

from collections.abc import Mapping
from dataclasses import dataclass

from zoo.errors import InputError, require_count, require_rate
from zoo.models.spot_volatility import data
from zoo.spec.model import FitT, Labels, Model, Quantity

MOST_PARTICLES = 1_000_000
_SHARED = {
    "kappa_q": "speed at which the yield reverts with the spot as numeraire, per year",
    "yield_q": "long-run yield, net of storage, with the spot as numeraire",
    "yield_volatility": "annual volatility of the yield where the gross yield is theta",
    "theta": "mean gross yield with the spot as numeraire; the larger, the more Gaussian the yield",
    "yield_gap": "about the historical mean of the gross yield less theta",
    "sigma_e": "standard deviation of the futures' log pricing errors",
    "mu": "annual expected return of holding the commodity, without jumps",
}
RATE_PARAMETERS = {
    "rate_speed": "risk-neutral speed at which the short rate reverts, per year",
    "rate_mean": "risk-neutral long-run short rate",
    "rate_volatility": "volatility coefficient of the short rate",
    "eta_rate": "risk premium of the short rate: its historical speed is less by this",
    "sigma_y": "standard deviation of the errors in all bond yields but the shortest",
}
_DERIVED = {
    "c": "cost of storage",
    "alpha": "historical speed at which the yield reverts",
    "delta_bar": "historical mean of the gross yield",
    "sigma": "volatility coefficient of the gross yield",
    "eta_delta": "risk premium of the yield",
    "kappa_rn": "risk-neutral speed at which the yield reverts, per year",
    "theta_rn": "risk-neutral mean of the gross yield; infinite unless kappa_rn is positive",
    "yield_rn": "risk-neutral long-run yield, net of storage; infinite unless kappa_rn is positive",
    "yield_gap_rn": "the historical less the risk-neutral mean of the yield",
}


def numbers(meanings: Mapping[str, str], identified: bool = True) -> dict[str, Quantity]:
    return {name: Quantity((), meaning, identified) for name, meaning in meanings.items()}


def labels_with(own: dict[str, Quantity]) -> Labels:
    """With the parameters and paths that set one model apart. They also replace shared ones of the same name."""
    path = {"convenience_yield": Quantity(("date",), "annual convenience yield, net of storage")}
    return Labels(numbers(_SHARED) | own | path | numbers(_DERIVED, identified=False), {"wave": ["sin", "cos"]})


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SpotSettings(Model[FitT]):
    rate: float = 0.0
    contracts: int | None = None
    front_as_spot: bool = False
    particles: int | None = None

    def _check_settings(self) -> None:
        require_rate(self.rate)
        if self.contracts is not None:
            require_count("contracts", self.contracts, 1, 1000)
        if self.particles is not None:
            require_count("particles", self.particles, 8, MOST_PARTICLES)
        if given := [name for name in data.PATHS if name in self.priors]:
            raise InputError(
                f"The prior of {given[0]} is the model's own process. Replace its parameters' priors instead."
            )
