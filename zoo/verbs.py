"""What one does with any model: fit, estimate and simulate."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from zoo.data.window import DateLike, Window
from zoo.errors import InputError
from zoo.files import PathLike
from zoo.fitting.budget import Budget
from zoo.fitting.clock import Clock
from zoo.fitting.sampling import sample_posterior, versions
from zoo.gaussian.fit import GaussianCurveFit
from zoo.results.estimate import Estimate
from zoo.results.fit import Fit
from zoo.spec.model import FitT, Model, checked_model
from zoo.spec.own import OwnCurve
from zoo.spec.sample import Sample
from zoo.spec.simulation import as_prices, checked_parameters, simulated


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
    sampler: Literal["nuts", "mclmc", "smc"] | None = None,
    checkpoint: PathLike | None = None,
    time_limit: float | None = None,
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
        max_draws: where that stops regardless; by default ten to twenty times the model's first batch.
        thin: keep one draw, with its latent paths, of so many steps. `draws` and `max_draws` count those kept.
        device: "cpu", "gpu", or numbered devices such as "gpu:0,1".
        sampler: one of BlackJAX's in place of the model's own: NUTS, adjusted MCLMC or tempered SMC.
        checkpoint: a file that keeps the run as it goes. The same call resumes from it, and ends with the same draws.
        time_limit: seconds after which it ends with the draws so far. Compiling, and one draw, always finish.
        progress: show a progress bar; by default only in terminals and notebooks.
        inputs: further data that the model takes, such as `spot=`, or `covariates=` for a program that names them.

    Returns:
        A `Fit`, with any methods that the model adds. One that did not converge comes with a `ConvergenceWarning`.
    """
    clock = Clock(time_limit)
    budget = Budget(seed, chains, warmup, draws, max_draws, thin, device, sampler)
    model = checked_model(model)
    sample = model.prepare(data, start=start, end=end, drop_nonpositive=drop_nonpositive, **inputs)
    about = selection_record(start, end, drop_nonpositive, inputs)
    result = fit_sample(model, sample, budget, about, checkpoint=checkpoint, progress=progress, clock=clock)
    return result._handed_over()


def estimate(
    model: Model[Any],
    data: Any,
    *,
    start: DateLike | None = None,
    end: DateLike | None = None,
    drop_nonpositive: bool = False,
    **inputs: Any,
) -> Estimate:
    """Run the estimator of the model's paper, with its standard errors and tests. Priors play no part.

    Args:
        model: a model whose paper has an estimator.
        data: prices from a reader or from `simulate`.
        start: the first year, month or day to use.
        end: the last one, inclusive.
        drop_nonpositive: treat prices without a logarithm as missing, instead of refusing them.
        inputs: further data that the model takes, such as `weights=`.

    Returns:
        The point estimates, as an `Estimate`.
    """
    model = checked_model(model)
    sample = model.prepare(data, start=start, end=end, drop_nonpositive=drop_nonpositive, **inputs)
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

    A draw whose prices explode is replaced by the next. That choice looks at the data alone, so the posterior given
    the data is unaffected.

    Args:
        model: the model.
        parameters: values by name. Those that are not given come from the prior.
        start: the first year, month or day; by default one that suits the model.
        end: the last one, inclusive.
        seed: the same seed gives the same data.

    Returns:
        `Futures` or `Series`, whichever the model is fitted to.
    """
    model = checked_model(model)
    template = model._template(Window.of(start, end), parameters or {})
    given = checked_parameters(model, template, parameters or {})
    sample, truth = simulated(model, template, given, seed)
    return as_prices(model, sample, f"data simulated from {model!r} with seed {seed}", truth)


def selection_record(start: Any, end: Any, drop_nonpositive: bool, inputs: Mapping[str, Any]) -> dict[str, Any]:
    """What a fit's `run` says about the choice of its observations."""
    return {
        "start": None if start is None else str(start),
        "end": None if end is None else str(end),
        "drop_nonpositive": bool(drop_nonpositive),
        "inputs": [name for name, given in inputs.items() if given is not None],
    }


def fit_sample(model: Model[FitT], sample: Sample, budget: Budget, about: dict[str, Any], **options: Any) -> Any:
    """`fit` on observations that are already prepared. It does not warn."""
    sampled = sample_posterior(model, sample, budget, **options)
    run = (
        about
        | sampled.budget.record()
        | {"sampler": sampled.sampler, "notes": sampled.notes, "versions": dict(versions())}
    )
    return fit_class(model)(model, sample, sampled.groups, run, sampled.summary)


def fit_class(model: Model[Any]) -> type[Fit]:
    return model._fit_class or (GaussianCurveFit if isinstance(model, OwnCurve) else Fit)
