"""Draws from a program: of its parameters, of its observed sites, and of whole samples."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from numpyro import handlers

from inference.arrays import Array, PyTree
from inference.compiled import compiled
from inference.keys import quick_key, wrap_key
from zoo.errors import InputError, unknown
from zoo.spec.by_draw import keys, map_draws
from zoo.spec.inversion import invert, observations_in, with_last_rows
from zoo.spec.made_up import as_series
from zoo.spec.model import Model
from zoo.spec.own import OwnModel
from zoo.spec.replaced_priors import DEFAULT_PRIOR
from zoo.spec.sample import Sample
from zoo.spec.structure import names_with, posterior_values, structure_of
from zoo.spec.tracing import SCAN_STEP, Site, Trace, Values, in_edition, run

_ATTEMPTS = 250
_INVERTED_AT_ONCE = 5
_MOST_REJECTIONS = 1000


def sampled_trace(model: Model[Any], key: jax.Array, given: Values, data: PyTree, **arguments: object) -> Trace:
    """A run in which each latent site is `given`, or else drawn from its prior. The nth one drawn has the nth key."""
    count = itertools.count()

    def supply(site: Site, earlier: Values) -> Array | None:
        if site["name"] in given:
            return given[site["name"]]
        if SCAN_STEP in site["infer"]:  # NumPyro's scan has a key for each step.
            return None
        return site["fn"].sample(_nth_key(key, next(count)), site["kwargs"].get("sample_shape", ()))

    program = handlers.seed(partial(model._run, **arguments), jax.random.fold_in(key, 2**31))
    return run(program, data, supply, model._edition)


def _nth_key(key: jax.Array, index: int) -> jax.Array:
    return jax.random.split(key, index + 1)[index]


def draw_observed(model: Model[Any], key: jax.Array, trace: Trace, drawn: int) -> Values:
    """A draw of each observed site, with the keys that follow those of the `drawn` latent sites."""
    found = {}
    for index, name in enumerate(names_with("observed", model, trace), drawn):
        site = trace.sites[name]
        batch = np.shape(site["value"])[: np.ndim(site["value"]) - site["fn"].event_dim]
        with in_edition(trace.edition):
            found[name] = site["fn"].expand(batch).sample(_nth_key(key, index))
    return found


def _key_of_a_possible_draw(
    model: Model[Any], key: jax.Array, given: Values, data: PyTree, factors: list[str]
) -> jax.Array:
    """The first of a sequence, from `key` itself, whose parameters no factor of −∞ rules out, if any is found."""

    def ruled_out(attempt: tuple[jax.Array, jax.Array]) -> jax.Array:
        count, key = attempt
        trace = sampled_trace(model, key, given, data)
        return (count < _MOST_REJECTIONS) & jnp.isneginf(sum(trace.log_density(name) for name in factors))

    def next_attempt(attempt: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        count, key = attempt
        return count + 1, jax.random.fold_in(key, 2**31 + 1)

    return jax.lax.while_loop(ruled_out, next_attempt, (jnp.zeros((), int), key))[1]


def _possible_draw(model: Model[Any], key: jax.Array, given: Values, data: PyTree) -> tuple[jax.Array, Trace]:
    """A `sampled_trace` that the program's factors allow, and the key that gave it."""
    trace = sampled_trace(model, key, given, data)
    factors = names_with("factor", model, trace)
    if factors and not set(trace.latent) <= set(given):
        key = _key_of_a_possible_draw(model, key, given, data, factors)
        trace = sampled_trace(model, key, given, data)
    return key, trace


def _replicate(
    model: Model[Any], draw: tuple[jax.Array, Values], data: PyTree, wrap: Callable[[Array], jax.Array] = wrap_key
) -> tuple[Values, Values]:
    key_data, given = draw
    key, trace = _possible_draw(model, wrap(key_data), given, data)
    drawn = len(set(trace.latent) - set(given))
    return posterior_values(model, trace), draw_observed(model, key, trace, drawn)


def _quick_replicate(model: Model[Any], draw: tuple[jax.Array, Values], data: PyTree) -> tuple[Values, Values]:
    try:
        return _replicate(model, draw, data, quick_key)
    except NotImplementedError:  # Some distributions take JAX's own generator alone.
        return _replicate(model, draw, data)


def replicate(
    model: Model[Any], sample: Sample, given: Values, key_data: np.ndarray, quick: bool = False
) -> tuple[Values, xr.Dataset]:
    """Parameters, and each observed site drawn anew, for each (chain, draw) of `key_data`.

    Parameters that are not `given` come from the prior. Whatever else the program reads from the sample, such as
    yesterday's price, stays as it was. `quick` takes other random numbers, which compile sooner.
    """
    values, observed = map_draws(
        _quick_replicate if quick else _replicate, model, (key_data, given), model.arrays(sample)
    )
    replicates = structure_of(model, sample).labelled(observed)
    if scores_the_sample(model, sample):
        replicates[sample.observed.name].values[..., np.isnan(sample.observed.values)] = np.nan
    return values, replicates


def _parameters(model: Model[Any], key_data: jax.Array, data: PyTree) -> Values:
    return _replicate(model, (key_data, {}), data)[0]


def prior_values(model: Model[Any], sample: Sample, key_data: np.ndarray) -> Values:
    """The parameters that `replicate` draws from the prior, without the work of simulating the observations."""
    return map_draws(_parameters, model, key_data, model.arrays(sample))


def scores_the_sample(model: Model[Any], sample: Sample) -> bool:
    """Whether the program's one observed site is the sample's observations, as its original's is."""
    observed = structure_of(model, sample).observed
    dims = {name: quantity.dims for name, quantity in observed.items()}
    return not isinstance(model, OwnModel) and dims == {sample.observed.name: sample.observed.dims}


def _inverted(
    model_and_place: tuple[Model[Any], int], draw: tuple[jax.Array, Values], data: PyTree
) -> tuple[Values, jax.Array]:
    """For a user's own program: parameters, and the prices at which its observed sites equal their draws."""
    model, place = model_and_place
    key_data, given = draw
    key, first = _possible_draw(model, wrap_key(key_data), given, data)
    values = {name: first.values[name] for name in first.latent}

    def observed_and_drawn(table: jax.Array) -> tuple[Values, Values]:
        trace = model._trace(values, with_last_rows(data, place, table))
        drawn = draw_observed(model, key, trace, len(values))
        return {name: trace.values[name] for name in drawn}, drawn

    table = jax.tree.leaves(data)[place]
    table = invert(observed_and_drawn, table, passes=table.shape[1])
    return posterior_values(model, model._trace(values, with_last_rows(data, place, table))), table


def _candidates(model: Model[Any], template: Sample, given: Values, key_data: np.ndarray) -> tuple[Values, np.ndarray]:
    if scores_the_sample(model, template):
        values, replicates = replicate(model, template, given, key_data)
        return values, replicates[template.observed.name].values
    if not isinstance(model, OwnModel):
        raise InputError(
            f"To simulate, {model!r} needs one observed site, {template.observed.name}, with all the prices."
        )
    filled = template.observing(pd.DataFrame(template.observed.values).ffill(axis=1).to_numpy())
    data = model.arrays(replace(filled, constants=filled.constants.assign(is_ahead=filled.observed["date"].notnull())))
    of_model = model, observations_in(data, filled)
    values, tables = map_draws(_inverted, of_model, (key_data, given), data, chunk=_INVERTED_AT_ONCE)
    return values, np.where(np.isnan(template.observed), np.nan, tables)


def simulated(model: Model[Any], template: Sample, given: Values, seed: int) -> tuple[Sample, Values]:
    """The first simulation that could pass for a market, and its parameters."""
    step = _INVERTED_AT_ONCE if isinstance(model, OwnModel) else _ATTEMPTS
    repeated = {name: np.broadcast_to(value, (1, step, *value.shape)) for name, value in given.items()}
    for key_data in np.split(keys(seed, (1, _ATTEMPTS)), _ATTEMPTS // step, axis=1):
        values, candidates = _candidates(model, template, repeated, key_data)
        for index, candidate in enumerate(candidates[0]):
            sample = template.observing(candidate)
            is_complete = np.array_equal(np.isfinite(candidate), np.isfinite(template.observed))
            if is_complete and model._panel.is_plausible(sample):
                return sample, {name: value[0, index] for name, value in values.items()}
    raise InputError(f"All {_ATTEMPTS} simulations exploded. Give stable parameters or a shorter window.")


@compiled(static=1)
def _possible(model: Model[Any], values: Values, data: PyTree) -> dict[str, jax.Array]:
    sites = model._trace(values, data).sites
    priors = {name: sites[name]["infer"].get(DEFAULT_PRIOR, sites[name]["fn"]) for name in values}
    return {name: prior.support(values[name]).all() for name, prior in priors.items()}


def checked_parameters(model: Model[Any], template: Sample, parameters: Mapping[str, Any]) -> Values:
    """The user's parameter values, in full shape. Derived ones may come with a full set, as in `truth`."""
    structure = structure_of(model, template)
    allowed = structure.quantities if set(structure.latent) <= set(parameters) else structure.latent
    given = {}
    for name in parameters:
        if name not in allowed:
            raise unknown("parameter", name, structure.latent)
        if name in structure.latent:
            shape = structure.sites[name].shape
            try:
                given[name] = np.broadcast_to(np.asarray(parameters[name], float), shape)
            except ValueError:
                raise InputError(f"{name} must be numbers of shape {shape}.") from None
    for name, possible in (_possible(model, given, model.arrays(template)) if given else {}).items():
        if not possible:
            meaning = structure.quantities[name].meaning
            reason = f"it is the {meaning}" if meaning else "its prior rules that out"
            raise InputError(f"{name} cannot be {given[name].tolist()}: {reason}.")
    return given


def as_prices(model: Model[Any], sample: Sample, source: str, truth: Values) -> Any:
    """A simulated sample in the form that `fit` takes, with its parameters and any covariates."""
    covariates = as_series(sample.constants["covariates"].to_pandas()) if model._takes_covariates else None
    return replace(model._panel.as_prices(sample), source=source, truth=truth, covariates=covariates)
