"""What one does with any model: fit, estimate and simulate."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpyro.distributions import Distribution

from zoo.core.estimation import Estimate
from zoo.core.generation import simulated
from zoo.core.model import FitT, Model, Values
from zoo.core.sample import Sample
from zoo.core.sampling import Budget, sample_posterior, versions
from zoo.data.window import DateLike, Window
from zoo.errors import InputError, unknown
from zoo.files import PathLike


def fit(
    model: Model[FitT],
    data: Any,
    *,
    start: DateLike | None = None,
    end: DateLike | None = None,
    drop_nonpositive: bool = False,
    seed: int = 0,
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    max_draws: int | None = None,
    thin: int = 1,
    device: str = "cpu",
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **inputs: Any,
) -> FitT:
    """Sample a model's posterior.

    Args:
        model: the model, such as `zoo.AffineFutures()`.
        data: prices from a reader or from `simulate`.
        start: the first year, month or day to use.
        end: the last year, month or day to use, inclusive.
        drop_nonpositive: treat prices without a logarithm as missing, instead of refusing them.
        seed: the same seed gives the same draws.
        chains: fewer than four never count as converged.
        warmup: tuning steps per chain; the default depends on the model.
        draws: a fixed number of draws per chain. By default sampling goes on until it converges.
        max_draws: where that stops regardless; by default ten times the model's first batch.
        thin: keep one draw, with its latent paths, of so many steps. `draws` and `max_draws` count those kept.
        device: "cpu", "gpu", or numbered devices such as "gpu:0,1".
        checkpoint: a file that keeps the run as it goes. The same call resumes from it, and ends with the same draws.
        progress: show a progress bar; by default only in terminals and notebooks.
        inputs: further data that the model takes, such as `spot=`.
    """
    budget = Budget(seed, chains, warmup, draws, max_draws, thin, device)
    sample = checked_model(model).prepare(data, start=start, end=end, drop_nonpositive=drop_nonpositive, **inputs)
    about = selection_record(start, end, drop_nonpositive, inputs)
    result = fit_sample(model, sample, budget, about, checkpoint=checkpoint, progress=progress)
    return result._warned()


def estimate(
    model: Model[Any],
    data: Any,
    *,
    start: DateLike | None = None,
    end: DateLike | None = None,
    drop_nonpositive: bool = False,
    **inputs: Any,
) -> Estimate:
    """Run the estimator of the model's paper, with its standard errors and tests. Priors play no part."""
    sample = checked_model(model).prepare(data, start=start, end=end, drop_nonpositive=drop_nonpositive, **inputs)
    try:
        return model._estimate(sample)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        raise InputError(f"{sample.source}: the estimator of {model!r} failed on these data. {error}") from error


def simulate(
    model: Model[Any],
    parameters: Mapping[str, Any] | None = None,
    *,
    start: DateLike | None = None,
    end: DateLike | None = None,
    seed: int = 0,
) -> Any:
    """Simulate data in the form that `fit` takes. Its `truth` holds the parameters.

    Parameters that are not given come from the prior. A draw whose prices explode is replaced by the next;
    since that choice looks at the data alone, the posterior given the data is unaffected.
    """
    template = checked_model(model)._template(Window.of(start, end), parameters or {})
    given = _given(model, template, parameters or {})
    sample, truth = simulated(model, template, given, seed)
    return model._as_data(sample, f"data simulated from {model!r} with seed {seed}", truth)


def selection_record(start: Any, end: Any, drop_nonpositive: bool, inputs: Mapping[str, Any]) -> dict[str, Any]:
    """What a fit's `run` says about the choice of its observations."""
    return {
        "start": None if start is None else str(start),
        "end": None if end is None else str(end),
        "drop_nonpositive": bool(drop_nonpositive),
        "inputs": [name for name, given in inputs.items() if given is not None],
    }


def fit_sample(model: Model[FitT], sample: Sample, budget: Budget, about: dict[str, Any], **options: Any) -> FitT:
    """`fit` on observations that are already prepared. It does not warn."""
    groups, summary, notes, sampler = sample_posterior(model, sample, budget, **options)
    run = (
        about
        | dataclasses.asdict(budget.completed(model))
        | {"sampler": sampler, "notes": notes, "versions": dict(versions())}
    )
    return model._fit_class(model, sample, groups, run, summary)


def checked_model(model: Model[FitT]) -> Model[FitT]:
    if not isinstance(model, Model):
        hint = f" Call it: {model.__name__}()." if isinstance(model, type) else ""
        raise InputError(f"The first argument must be a model, not {type(model).__name__}.{hint}")
    return model


def _given(model: Model[Any], template: Sample, parameters: Mapping[str, Any] | xr.Dataset) -> Values:
    """The user's parameter values, checked and in full shape. Derived ones may come with a full set, as in `truth`."""
    quantities = model._quantities()
    sampled = [name for name, quantity in quantities.items() if quantity.sampled]
    for name in parameters:
        if name not in (quantities if set(sampled) <= set(parameters) else sampled):
            raise unknown("parameter", name, sampled)
    given = {}

    def draw(name: str, default: Distribution, chart: Any = None) -> Any:
        if name not in parameters:
            return default.support.feasible_like(np.zeros(default.shape()))
        try:
            given[name] = np.broadcast_to(np.asarray(parameters[name], float), default.shape())
        except ValueError:
            raise InputError(f"{name} must be numbers of shape {default.shape()}.") from None
        if not np.all(default.support(given[name])):
            raise InputError(f"{name} cannot be {given[name].tolist()}: it is the {quantities[name].meaning}.")
        return given[name]

    if parameters:
        model._prior(draw, model._arrays(template))
    return given
