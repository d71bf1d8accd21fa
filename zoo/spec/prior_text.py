"""Users' priors as plain data, so that a fit file can hold them without pickle.

A distribution is written as its class name and constructor arguments. Reading builds only distributions and
transforms of NumPyro and of `priors`.
"""

import inspect
from typing import Any, NoReturn

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import discrete, transforms, truncated

import priors
from zoo.errors import InputError

_BASES = (dist.Distribution, transforms.Transform)
_CLASSES = {
    name: value
    for module in (dist, truncated, discrete, transforms, priors)
    for name, value in vars(module).items()
    if inspect.isclass(value) and issubclass(value, _BASES)
}
_ATTRIBUTES = {"base_distribution": "base_dist"}
_IMPLIED = {"validate_args", "domain", "covariance_matrix", "precision_matrix"}


class UnstoredPrior(dist.Distribution):
    """Stands in a loaded fit for a prior whose class was the user's own."""

    def __init__(self, description: str, site: str = "", default: dist.Distribution | None = None) -> None:
        self.description = description
        self.site = site
        self._default_support = default.support if default else dist.constraints.real
        super().__init__((), default.shape() if default else ())

    @property
    def support(self) -> dist.constraints.Constraint:
        return self._default_support

    def sample(self, key: jax.Array, sample_shape: tuple[int, ...] = ()) -> NoReturn:
        self.log_prob(key)

    def log_prob(self, value: jax.Array) -> NoReturn:
        raise InputError(
            f"The prior for {self.site} was a {self.description}, which a fit file cannot hold. "
            "Build the model again with that prior, and give it to zoo.load as model=."
        )


def encode(prior: dist.Distribution) -> dict[str, Any]:
    """Its `class` and `arguments`, or only its name as `unstored` if it could not be built again from those."""
    if isinstance(prior, UnstoredPrior):
        return {"unstored": prior.description}
    try:
        encoded = _encode(prior)
        decode(encoded)
    except (AttributeError, KeyError, TypeError, ValueError, AssertionError):
        return {"unstored": type(prior).__name__}
    return encoded


def _encode(value: Any) -> Any:
    if isinstance(value, _BASES):
        kind = type(value)
        if _CLASSES.get(kind.__name__) is not kind:
            raise TypeError(kind)
        names = [name for name in inspect.signature(kind.__init__).parameters if name not in {"self", *_IMPLIED}]
        arguments = {name: _encode(getattr(value, _ATTRIBUTES.get(name, name))) for name in names}
        return {"class": kind.__name__, "arguments": arguments}
    if isinstance(value, list | tuple):
        return [_encode(item) for item in value]
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return {"array": np.asarray(value).tolist()}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise TypeError(type(value))


def decode(value: Any) -> Any:
    """The inverse of `encode`."""
    if isinstance(value, list):
        items = [decode(item) for item in value]
        return items if any(isinstance(item, _BASES) for item in items) else tuple(items)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.asarray(value["array"])
    if "unstored" in value:
        return UnstoredPrior(value["unstored"])
    return _CLASSES[value["class"]](**{name: decode(item) for name, item in value["arguments"].items()})


def describe(value: Any) -> str:
    """An encoded prior, as one would type it."""
    if not isinstance(value, dict):
        return f"[{', '.join(map(describe, value))}]" if isinstance(value, list) else repr(value)
    if "class" not in value:
        return str(value.get("array", value.get("unstored")))
    arguments = ", ".join(f"{name}={describe(item)}" for name, item in value["arguments"].items())
    return f"{value['class']}({arguments})"
