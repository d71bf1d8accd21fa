"""The models, which differ only in the spot's variance."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import numpyro.distributions as dist

from zoo.models.spot_volatility.base import SpotModel
from zoo.spec.model import Draw, Quantity
from zoo.spec.tracing import Values


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StochasticVolatility(SpotModel):
    """A spot price with a square-root variance and convenience yield, fitted jointly with its futures.

    Args:
        jumps: normal jumps in the log spot (model J).
        seasonal: a yearly sinusoid in the log spot (model S).
        correlated: a second shock to the spot that grows with the yield and is correlated with it (chapter 4).
        rate: the annual interest rate, as a fraction. With 0, yields are net of interest.
        contracts: use only this many nearest contracts; by default all.
        sampler: "pmmh", which "auto" chooses, or "nuts" over the latent paths.
        particles: for PMMH; by default chosen by pilot runs.
    """

    jumps: bool = False
    seasonal: bool = False
    correlated: bool = False

    name: ClassVar[str] = "stochastic-volatility"

    def _own_quantities(self) -> dict[str, Quantity]:
        meanings = {
            "variance_speed": "speed at which the variance reverts, per year",
            "variance_mean": "long-run annual variance",
            "xi": "volatility coefficient of the variance",
            "rho": "correlation of the variance's shock with the spot's",
        }
        if self.jumps:
            meanings |= {
                "jump_rate": "jumps per year",
                "jump_mean": "mean log jump",
                "jump_sd": "standard deviation of a log jump",
            }
        if self.correlated:
            meanings |= {
                "yield_exposure": "annual volatility of the spot's second shock where the gross yield is theta",
                "rho_yield": "correlation of that shock with the yield's",
            }
        found = {name: Quantity((), meaning) for name, meaning in meanings.items()}
        if self.seasonal:
            found["season"] = Quantity(("wave",), "amplitudes of the yearly sine and cosine in the log price")
        return found | {
            "variance": Quantity(("date",), "annual variance of the spot, apart from jumps and any second shock")
        }

    def _own_prior(self, draw: Draw) -> Values:
        priors = {
            "variance_speed": dist.LogNormal(np.log(4.0), 1.0),
            "variance_mean": dist.LogNormal(np.log(0.1), 1.0),
            "xi": dist.LogNormal(np.log(0.6), 0.7),
            "rho": _correlation(),
        }
        if self.jumps:
            priors |= {
                "jump_rate": dist.LogNormal(np.log(4.0), 1.0),
                "jump_mean": dist.Normal(0.0, 0.05),
                "jump_sd": dist.LogNormal(np.log(0.06), 0.5),
            }
        if self.correlated:
            priors |= {"yield_exposure": dist.LogNormal(np.log(0.2), 1.0), "rho_yield": _correlation()}
        if self.seasonal:
            priors["season"] = dist.Normal(0.0, 0.1).expand((2,))
        return {name: draw(name, prior) for name, prior in priors.items()}


def _correlation() -> dist.Distribution:
    return dist.TruncatedNormal(0.0, 0.7, low=-0.99, high=0.99)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LiuTang(SpotModel):
    """(4.1): a spot price whose variance is linear in the convenience yield, fitted jointly with its futures.

    Args:
        ribeiro_hodges: drop the constant part of the variance, which gives Ribeiro and Hodges's model.
        rate: the annual interest rate, as a fraction. With 0, yields are net of interest.
        contracts: use only this many nearest contracts; by default all.
        sampler: "pmmh", which "auto" chooses, or "nuts" over the latent path.
        particles: for PMMH; by default chosen by pilot runs.
    """

    ribeiro_hodges: bool = False

    name: ClassVar[str] = "liu-tang"

    def _own_quantities(self) -> dict[str, Quantity]:
        found = {
            "yield_exposure": Quantity(
                (), "the spot's annual response to the yield's shock where the gross yield is theta"
            ),
            "spot_volatility": Quantity((), "annual volatility of the spot's own shock there"),
        }
        if not self.ribeiro_hodges:
            found["variance_share"] = Quantity((), "share of that shock's variance which grows with the yield")
        return found

    def _own_prior(self, draw: Draw) -> Values:
        priors = {"yield_exposure": dist.Normal(0.0, 0.5), "spot_volatility": dist.LogNormal(np.log(0.25), 1.0)}
        if not self.ribeiro_hodges:
            priors["variance_share"] = dist.Beta(2.0, 2.0)
        return {name: draw(name, prior) for name, prior in priors.items()}
