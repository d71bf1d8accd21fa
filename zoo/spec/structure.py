"""What a program's trace says without computing anything: its sites, their shapes and their labels."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr
from numpyro.distributions import biject_to

from inference import Process
from inference.arrays import PyTree
from priors import UniformStiefel
from zoo.spec.model import Model, Quantity
from zoo.spec.sample import Sample
from zoo.spec.tracing import Site, Trace, Values, is_factor

Role = Literal["latent", "discrete", "derived", "observed", "factor", "param"]
Layout = tuple[tuple[str, tuple[int, ...]], ...]
"""The latent sites in order, each with its shape in unconstrained coordinates."""


class Shape(NamedTuple):
    """A site's part in the program, and its size."""

    role: Role
    shape: tuple[int, ...]
    unconstrained: tuple[int, ...] = ()
    """A latent site's shape in the sampler's coordinates."""
    is_orthonormal: bool = False
    distribution: tuple[int, ...] = ()
    """The shape of an observed site's distribution, which may differ from its value's."""
    process: type[Process] | None = None
    """The class of that distribution, if it is a process."""
    paths: tuple[str, ...] = ()
    """The latent sites by date that the process can integrate out."""
    stated: Mapping[str, Any] = MappingProxyType({})
    """What the program hands the process by name without computing it, such as a constant in place of a prior."""


def role_of(model: Model[Any], trace: Trace, name: str) -> Role:
    """A parameter that the program holds at a value, as `numpyro.handlers.condition` does, counts as derived."""
    site = trace.sites[name]
    if site["type"] != "sample":
        return "param" if site["type"] == "param" else "derived"
    if name in trace.latent:
        return "discrete" if site["fn"].support.is_discrete else "latent"
    if is_factor(site):
        return "factor"
    return "observed" if site["is_observed"] and name not in model._descriptions() else "derived"


def names_with(role: Role, model: Model[Any], trace: Trace) -> list[str]:
    return [name for name in _statements(trace) if role_of(model, trace, name) == role]


def posterior_values(model: Model[Any], trace: Trace) -> Values:
    """The latent and derived sites."""
    return {name: trace.values[name] for role in ("latent", "derived") for name in names_with(role, model, trace)}


def site_shapes(model: Model[Any], data: PyTree) -> dict[str, Shape]:
    leaves, nesting = jax.tree.flatten(data)
    specifications = tuple(jax.ShapeDtypeStruct(np.shape(leaf), np.asarray(leaf).dtype) for leaf in leaves)
    return _site_shapes(model, nesting, specifications)


def layout_of(model: Model[Any], data: PyTree) -> Layout:
    return tuple((name, site.unconstrained) for name, site in site_shapes(model, data).items() if site.role == "latent")


def abstract_values(model: Model[Any], data: PyTree) -> Values:
    """The shape and type of each latent site, in the program's order."""
    sites = site_shapes(model, data)
    return {name: jax.ShapeDtypeStruct(site.shape, float) for name, site in sites.items() if site.role == "latent"}


@lru_cache(maxsize=256)
def _site_shapes(model: Model[Any], nesting: PyTree, specifications: tuple[PyTree, ...]) -> dict[str, Shape]:
    found = {}

    def read(data: PyTree) -> None:
        trace = model._trace({}, data)
        for name in _statements(trace):
            found[name] = _shape(role_of(model, trace, name), trace.sites[name])

    jax.eval_shape(read, jax.tree.unflatten(nesting, specifications))
    return found


def _statements(trace: Trace) -> list[str]:
    return [name for name, site in trace.sites.items() if site["type"] in ("sample", "deterministic", "param")]


def _shape(role: Role, site: Site) -> Shape:
    shape = site["fn"].batch_shape if role == "factor" else np.shape(site["value"])
    if role == "observed":
        found = Shape(role, shape, distribution=tuple(site["fn"].shape()))
        if not isinstance(process := site["fn"], Process):
            return found
        named = getattr(process, "values", {})
        stated = {name: value for name, value in named.items() if not isinstance(value, jax.core.Tracer)}
        return found._replace(process=type(process), paths=process.paths, stated=stated)
    if role != "latent":
        return Shape(role, shape)
    support = site["fn"].support
    unconstrained = tuple(biject_to(support).inverse_shape(shape))
    return Shape(role, shape, unconstrained, isinstance(support, type(UniformStiefel.support)))


@dataclass(frozen=True)
class Structure:
    """A model's sites on one sample."""

    sites: dict[str, Shape]
    quantities: dict[str, Quantity]
    """The variables of the posterior, the described ones first."""
    observed: dict[str, Quantity]
    coordinates: dict[str, Any]

    @property
    def latent(self) -> list[str]:
        return [name for name in self.quantities if self.sites[name].role == "latent"]

    @property
    def observed_process(self) -> Shape | None:
        """The program's observed site, if it has one alone and that is a process."""
        sites = [self.sites[name] for name in self.observed]
        return sites[0] if len(sites) == 1 and sites[0].process else None

    def labelled(self, values: Values) -> xr.Dataset:
        """Draws with leading (chain, draw) axes, with their dimensions and labels."""
        return numbered(self.dataset(values, ("chain", "draw")))

    def dataset(self, values: Values, leading: tuple[str, ...] = ()) -> xr.Dataset:
        known = {name: item for name, item in (self.quantities | self.observed).items() if name in values}
        variables = {
            name: (
                (*leading, *item.dims),
                np.asarray(values[name]),
                {"long_name": item.meaning} if item.meaning else {},
            )
            for name, item in known.items()
        }
        used = {dim for item in known.values() for dim in item.dims}
        return xr.Dataset(variables, {dim: labels for dim, labels in self.coordinates.items() if dim in used})

    def identified(self, posterior: xr.Dataset) -> xr.Dataset:
        return posterior[[name for name, quantity in self.quantities.items() if quantity.identified]]


def structure_of(model: Model[Any], sample: Sample) -> Structure:
    """A site gets the dimensions that the model describes if its shape has them, and otherwise numbered ones."""
    sites = site_shapes(model, model.arrays(sample))
    coordinates = {dim: sample.observed[dim].values for dim in map(str, sample.observed.dims)}
    coordinates |= model._labels().coordinates(sample)
    described = model._descriptions() | {str(sample.observed.name): Quantity(tuple(map(str, sample.observed.dims)), "")}
    found = {
        name: quantity
        for name, quantity in described.items()
        if name in sites and sites[name].shape == tuple(len(coordinates[dim]) for dim in quantity.dims)
    }
    for name, site in sites.items():
        if name not in found and site.role != "factor":
            found[name] = Quantity(_name_axes(model, sample, name, coordinates), "")
    quantities = {name: item for name, item in found.items() if sites[name].role != "observed"}
    observed = {name: item for name, item in found.items() if sites[name].role == "observed"}
    return Structure(sites, quantities, observed, coordinates)


def _name_axes(model: Model[Any], sample: Sample, name: str, coordinates: dict[str, Any]) -> tuple[str, ...]:
    """An axis that loses one entry with the last date runs by date, up to that date. New labels join `coordinates`."""
    shape = site_shapes(model, model.arrays(sample))[name].shape
    shorter = site_shapes(model, model.arrays(sample.at(slice(-1))))[name].shape if shape else ()
    dims: list[str] = []
    for axis, size in enumerate(shape):
        by_date = size - shorter[axis] == 1 and size <= len(sample.dates) and not runs_by_date(dims)
        date_dim = "date" if size == len(sample.dates) else f"{name}_date"
        dim = date_dim if by_date else f"{name}_dim_{axis}"
        coordinates.setdefault(dim, sample.dates[-size:].rename(None) if by_date else pd.RangeIndex(size))
        dims.append(dim)
    return tuple(dims)


def runs_by_date(dims: Any) -> bool:
    return any(dim == "date" or str(dim).endswith("_date") for dim in dims)


def numbered(draws: Any) -> Any:
    """With the coordinates `chain` and `draw` counting from 0."""
    return draws.assign_coords(chain=np.arange(draws.sizes["chain"]), draw=np.arange(draws.sizes["draw"]))
