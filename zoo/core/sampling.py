"""Run a sampler until its draws converge or the budget ends."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.core.convergence import CHAINS, Verdict, summarise
from zoo.core.model import Model, Values
from zoo.core.sample import Sample
from zoo.errors import InputError, counted, require_count
from zoo.progress import progress_bar


@dataclass(frozen=True)
class Budget:
    chains: int
    warmup: int
    draws: int | None
    """Draws per chain; None to go on until converged."""
    max_draws: int

    def __post_init__(self) -> None:
        require_count("chains", self.chains, 1)
        require_count("warmup", self.warmup, 1)
        require_count("max_draws", self.max_draws, 10)
        if self.draws is not None:
            require_count("draws", self.draws, 10)


def labelled(model: Model[Any], sample: Sample, values: Values) -> xr.Dataset:
    """Draws with leading (chain, draw) axes, with the model's dimensions and labels."""
    quantities = {name: quantity for name, quantity in model._quantities().items() if name in values}
    variables = {
        name: (("chain", "draw", *quantity.dims), np.asarray(values[name]), {"long_name": quantity.meaning})
        for name, quantity in quantities.items()
    }
    used = {dim for quantity in quantities.values() for dim in quantity.dims}
    coordinates = {dim: labels for dim, labels in model._coordinates(sample).items() if dim in used}
    return numbered(xr.Dataset(variables, coordinates))


def numbered(draws: Any) -> Any:
    return draws.assign_coords(chain=np.arange(draws.sizes["chain"]), draw=np.arange(draws.sizes["draw"]))


def identified(model: Model[Any], posterior: xr.Dataset) -> xr.Dataset:
    return posterior[[name for name, quantity in model._quantities().items() if quantity.identified]]


def sample_posterior(
    model: Model[Any], sample: Sample, budget: Budget, seed: int, progress: bool | None
) -> tuple[xr.Dataset, xr.Dataset, pd.DataFrame, list[str]]:
    """Return the posterior, the sampler's statistics, the summary, and notes on any restart."""
    first = budget.draws or min(model._draws, budget.max_draws)
    adaptive = budget.draws is None and budget.chains >= CHAINS
    notes: list[str] = []
    with progress_bar(progress, total=budget.warmup + first, desc="Finding the mode", unit="draw") as bar:

        def tick(steps: int) -> None:
            bar.update(min(steps, bar.total - bar.n))

        def draw(steps: int) -> tuple[xr.Dataset, xr.Dataset]:
            bar.set_description("Sampling")
            values, statistics = sampler.draw(steps, tick)
            columns = {name: (("chain", "draw"), value) for name, value in statistics.items()}
            return labelled(model, sample, values), numbered(xr.Dataset(columns))

        def begin() -> tuple[xr.Dataset, xr.Dataset]:
            bar.reset(budget.warmup + first)
            bar.set_description("Warming up")
            sampler.warm_up(budget.warmup, tick)
            return draw(first)

        try:
            sampler = model._sampler(sample, budget.chains, seed)
        except ArithmeticError as error:
            raise InputError(f"{sample.source}: {model!r} cannot start on these data. {error}") from error
        notes += getattr(sampler, "notes", [])
        posterior, statistics = begin()
        while True:
            summary = summarise(identified(model, posterior))
            verdict = Verdict.of(summary, statistics)
            done = posterior.sizes["draw"]
            if adaptive and verdict.divergences and sampler.tighten():
                notes.append(
                    f"Sampling began again with smaller steps after {counted(verdict.divergences, 'divergence')}."
                )
                posterior, statistics = begin()
            elif adaptive and not verdict.converged and not verdict.divergences and done < budget.max_draws:
                more = min(max(done // 4, first // 4), budget.max_draws - done)
                bar.total += more
                posterior, statistics = (
                    numbered(xr.concat(parts, "draw"))
                    for parts in zip((posterior, statistics), draw(more), strict=True)
                )
            else:
                return model._aligned(posterior), statistics, summary, notes
