"""What a program must be for `fit` to sample it. Each refusal names the site, and what to do."""

from collections import OrderedDict
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Delta, biject_to, constraints

from inference.arrays import PyTree
from priors import OrderedLogNormal
from zoo.errors import InputError, some, unknown
from zoo.spec.by_draw import with_derived
from zoo.spec.covariates import WithCovariates
from zoo.spec.fingerprint import require_unchanged
from zoo.spec.model import Model
from zoo.spec.own import OwnModel, is_table
from zoo.spec.replaced_priors import DEFAULT_PRIOR
from zoo.spec.sample import Sample, days
from zoo.spec.shape_checks import COLUMNS, check_shapes, place_of
from zoo.spec.structure import Shape, abstract_values, names_with, site_shapes
from zoo.spec.tracing import Values

_TRACER_ERRORS = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)
_AXES = ("chain", "draw", "date")


def check_program(model: Model[Any], sample: Sample) -> None:
    """Refuse replaced priors that do not suit their sites, and a user's program that cannot be sampled."""
    data = model.arrays(sample)
    sites = _traced(model, data)
    _check_priors(model, data, sites)
    if not model._is_tuned:
        check_shapes(model, data)
        _check_sites(model, sites)
        _check_dates(model, sample, sites)
    require_unchanged(model, sample)


def _check_sites(model: Model[Any], sites: dict[str, Shape]) -> None:
    advice = {
        "discrete": "is discrete, and gradients cannot move it. Sum it out, as dist.MixtureSameFamily and "
        "inference.HiddenMarkov do, or give it obs=",
        "param": "is a numpyro.param, which has no prior. Use numpyro.sample",
    }
    for name, site in sites.items():
        if name in _AXES and site.role != "factor":
            raise InputError(f"In {model!r}, the site {name!r} has the name of an axis of the draws. Give it another.")
        if name.endswith("_unobserved") and name.removesuffix("unobserved") + "observed" in sites:
            raise InputError(
                f"In {model!r}, obs_mask= adds the site {name!r}, which has no density where a value was observed. "
                "Leave missing values out with numpyro.handlers.mask."
            )
        if site.role in advice:
            raise InputError(f"In {model!r}, the site {name!r} {advice[site.role]}.")
    latent = [name for name, site in sites.items() if site.role == "latent"]
    if not latent:
        raise InputError(f"{model!r} has no latent site, so there is nothing to infer. Add a numpyro.sample.")
    if not any(site.role == "observed" or (site.role == "factor" and site.shape) for site in sites.values()):
        factors = [repr(name) for name, site in sites.items() if site.role == "factor"]
        hint = f" The factor {some(factors)} is one number, so give it one term for each date." if factors else ""
        raise InputError(
            f"{model!r} has no observed site, so the data would have no say. Give obs= to the site that describes "
            f"them; it now samples {some(map(repr, latent))}.{hint}"
        )


def _traced(model: Model[Any], data: PyTree) -> dict[str, Shape]:
    try:
        if not model._is_tuned:  # Some faults show only once the latent sites are given values.
            jax.eval_shape(partial(with_derived, model), abstract_values(model, data), data)
        return site_shapes(model, data)
    except _TRACER_ERRORS as error:
        raise InputError(
            f"{model!r} cannot be compiled{place_of(error)}: it uses its data or a parameter as a NumPy or Python "
            "value. Use jax.numpy, jnp.where in place of if, and a mask in place of a selection by value."
        ) from error
    except ValueError as error:
        if "distribution got invalid" not in str(error):
            raise
        raise InputError(f"{model!r} cannot run{place_of(error)}: {error}") from error
    except RuntimeError as error:
        if "nested scan" not in str(error):
            raise
        raise InputError(
            f"{model!r} has a site in one scan within another{place_of(error)}, which NumPyro does not support. Sample "
            "its shocks before the inner loop, and make that a jax.lax.scan."
        ) from error
    except AttributeError as error:
        own = data.data if isinstance(data, WithCovariates) else data
        fields = getattr(own, "_fields", ())
        if type(error.obj) is not type(own) or not fields:
            raise
        raise InputError(f"{model!r} gets data with the fields {some(fields, 20)}, and no {error.name}.") from error


def _check_priors(model: Model[Any], data: PyTree, sites: dict[str, Shape]) -> None:
    for name, prior in model.priors.items():
        if name not in sites or sites[name].role not in ("latent", "discrete"):
            raise unknown("prior", name, [name for name, site in sites.items() if site.role == "latent"])
        if sites[name].role == "discrete" or isinstance(prior, Delta):
            raise InputError(f"The prior for {name} must be continuous. To fix a value, make it very narrow.")
    if not model.priors or isinstance(model, OwnModel):  # Any prior of the user's own program is theirs to drop.
        return
    for name, within in _within_defaults(model, data).items():
        if not within:
            site = model._trace({}, data).sites[name]
            raise InputError(
                f"The prior for {name} has support {site['fn'].support}, but {name} must lie in "
                f"{site['infer'][DEFAULT_PRIOR].support}."
            )


@partial(jax.jit, static_argnums=0)
def _within_defaults(model: Model[Any], data: PyTree) -> dict[str, jax.Array]:
    """Whether the far corners of each new prior lie where the program's own prior allows."""
    sites = model._trace({}, data).sites
    found = {}
    for name in model.priors:
        default = sites[name]["infer"].get(DEFAULT_PRIOR, sites[name]["fn"])
        # An ordering is a convention, which a user's prior may drop.
        possible = constraints.real if isinstance(default, OrderedLogNormal) else default.support
        transform = biject_to(sites[name]["fn"].support)
        spread = np.random.default_rng(0).uniform(3, 6, transform.inverse_shape(np.shape(sites[name]["value"])))
        found[name] = possible(transform(jnp.asarray(spread))).all() & possible(transform(jnp.asarray(-spread))).all()
    return found


@partial(jax.jit, static_argnums=0)
def _observations(model: Model[Any], data: PyTree) -> Values:
    """The values of the observed sites, and the factors' terms, at placeholders for the parameters."""
    trace = model._trace({}, data)
    observed = {name: jnp.asarray(trace.values[name], float) for name in names_with("observed", model, trace)}
    factors = {
        name: trace.sites[name]["fn"].log_prob(trace.values[name]) for name in names_with("factor", model, trace)
    }
    return observed | factors


def _check_dates(model: Model[Any], sample: Sample, sites: dict[str, Shape]) -> None:
    count = len(sample.dates)
    rule = "Its first axis must have one row for each date, up to the last, as y[:, 0] and jnp.diff(y, axis=0) have."
    scored = {name: site for name, site in sites.items() if site.role in ("observed", "factor")}
    try:
        shorter = site_shapes(model, model.arrays(sample.at(slice(-1))))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"In {model!r}, the site {some(map(repr, scored))} does not line up with the dates: with one date fewer "
            f"the program fails ({error}). Take sizes from the data, as in len(y)."
        ) from error
    by_date = {
        name
        for name, site in scored.items()
        if site.shape and name in shorter and site.shape[0] - shorter[name].shape[0] == 1 and site.shape[0] <= count
    }
    for name, site in scored.items():
        if name in shorter and site.shape[1:] != shorter[name].shape[1:]:
            raise InputError(
                f"In {model!r}, the site {name!r} has shape {site.shape}, which does not line up with the dates: "
                f"only its first axis may run by date. {COLUMNS}"
            )
        if site.role == "observed" and name not in by_date:
            raise InputError(
                f"In {model!r}, the observed site {name!r} has shape {site.shape}, which does not line up with the "
                f"{count:,} dates. {rule}"
            )
    if not isinstance(model, OwnModel):
        return
    # Change the last date's prices, and see which terms respond.
    table = sample.observed.values
    before = jax.device_get(_observations(model, model.arrays(sample)))
    typical = np.nan_to_num(np.nanmean(np.abs(table), axis=0), nan=1.0) + 1
    moved = [
        jax.device_get(_observations(model, model.arrays(sample.observing(np.vstack([table[:-1], row])))))
        for row in (7 * typical, typical / 7, -typical)
    ]
    for name in scored:
        responses = [~np.isclose(before[name], after[name], rtol=1e-12, atol=0, equal_nan=True) for after in moved]
        if sites[name].role == "observed" and not any(response[-1].any() for response in responses):
            raise InputError(f"In {model!r}, the observed site {name!r} does not end on the last date. {rule}")
        if name not in by_date and any(response.any() for response in responses):
            raise InputError(f"In {model!r}, the factor {name!r} reads the data, but has no term for each date. {rule}")


class _Scored(NamedTuple):
    log_density: jax.Array
    by_date: jax.Array | None
    has_nan: jax.Array
    gradient: Values


@partial(jax.jit, static_argnums=0)
def _scored_sites(model: Model[Any], values: Values, data: PyTree) -> OrderedDict[str, _Scored]:
    """Compiled, since NumPyro would otherwise stop at the first invalid argument."""
    trace = model._trace(values, data)
    found = OrderedDict()
    for name in trace.scored:
        by_date = None if name in trace.latent else trace.log_density_by_date(name)
        gradient = jax.grad(lambda values, name=name: model._trace(values, data).log_density(name))(values)
        found[name] = _Scored(trace.log_density(name), by_date, jnp.isnan(trace.values[name]).any(), gradient)
    return found


def why_not_finite(model: Model[Any], sample: Sample, values: Values) -> InputError:
    """The error for a program whose density is finite at none of its starts. `values` is one of them."""
    data = model.arrays(sample)
    sites = jax.device_get(_scored_sites(model, values, data))
    opening = f"{sample.source}: the density of {model!r} is not finite at any start."
    for name, site in sites.items():
        if np.isfinite(site.log_density):
            continue
        bad = np.zeros(0, bool) if site.by_date is None else ~np.isfinite(site.by_date)
        where = f" on {days(sample.dates[-len(bad) :][bad], 3)}" if bad.any() and not bad.all() else ""
        advice = "Check that its arguments are valid, such as a positive scale, and that its values lie in its support."
        if site.has_nan:
            advice = "Its value is NaN there. Mask missing values, or leave their dates out."
            if is_table(model) and (sample.observed <= 0).any():
                advice = "Its value is NaN there. Some prices have no logarithm: drop_nonpositive=True leaves them out."
        return InputError(f"{opening} The site {name!r} gives {float(site.log_density)}{where}. {advice}")
    for name, site in sites.items():
        if culprits := [other for other, part in site.gradient.items() if not np.isfinite(part).all()]:
            return InputError(
                f"{opening} The site {name!r} has no finite gradient in {some(map(repr, culprits))}. Look for a root "
                "at zero, or for NaN in the branch that jnp.where or a mask leaves out."
            )
    return InputError(opening)
