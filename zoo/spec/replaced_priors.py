"""The handler behind `priors=`."""

import contextlib
from collections.abc import Mapping

from numpyro.distributions import Distribution
from numpyro.primitives import Messenger

from zoo.errors import InputError
from zoo.spec.prior_text import UnstoredPrior
from zoo.spec.tracing import Site

DEFAULT_PRIOR = "default_prior"
"""Where a site's `infer` keeps the distribution that the program itself gave it."""


class ReplacePriors(Messenger):
    """Give latent sites other distributions, by name. Each is repeated to its site's shape."""

    def __init__(self, priors: Mapping[str, Distribution]) -> None:
        self.priors = priors
        super().__init__()

    def process_message(self, site: Site) -> None:
        if site["type"] == "sample" and site["name"] in self.priors:
            site["infer"] = {DEFAULT_PRIOR: site["fn"]} | site["infer"]
            site["fn"] = _shaped_like(site["fn"], self.priors[site["name"]], site["name"])


def _shaped_like(default: Distribution, prior: Distribution, name: str) -> Distribution:
    if isinstance(prior, UnstoredPrior):
        return UnstoredPrior(prior.description, name, default)
    shape = default.shape()
    batch = shape[: len(shape) - prior.event_dim]
    repeated = prior
    with contextlib.suppress(ValueError):
        repeated = prior.expand(batch)
    if repeated.shape() != shape:
        raise InputError(f"The prior for {name} has shape {prior.shape()}, but {name} has {shape}.")
    return repeated.to_event(max(default.event_dim - repeated.event_dim, 0))
