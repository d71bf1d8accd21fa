"""Warm up and draw until the draws converge, or the budget or the time ends."""

import math
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr

from inference.mcmc.chains import BLOCK
from zoo.errors import counted
from zoo.fitting.budget import FEWEST_DRAWS, Budget
from zoo.fitting.clock import Clock, WarmUpCutError
from zoo.fitting.convergence import CHAINS, Verdict, summarise
from zoo.fitting.plan import Plan
from zoo.fitting.stages import Stages
from zoo.fitting.tuning import Sampler
from zoo.spec.by_draw import map_draws, with_derived
from zoo.spec.structure import numbered, structure_of

_FAR_SHORT = 3
"""Times as many draws. Where plain HMC would need more, NUTS is quicker."""


class Batch(NamedTuple):
    posterior: xr.Dataset
    statistics: xr.Dataset

    @property
    def per_chain(self) -> int:
        return self.posterior.sizes["draw"]

    def followed_by(self, later: "Batch") -> "Batch":
        return Batch(*(numbered(xr.concat(parts, "draw")) for parts in zip(self, later, strict=True)))


class Drawing:
    """One run of a sampler. Its `notes` say where it departed from the plan.

    Args:
        plan: what is sampled.
        sampler: its chains, at their start or restored.
        budget: with the sampler's defaults filled in.
        clock: the time limit.
        stages: shows the stage and its progress.
    """

    def __init__(self, plan: Plan, sampler: Sampler, budget: Budget, clock: Clock, stages: Stages) -> None:
        assert budget.warmup is not None
        assert budget.max_draws is not None
        self.structure = structure_of(plan.target.model, plan.sample)
        self.notes: list[str] = []
        self._plan = plan
        self._sampler = sampler
        self._clock = clock
        self._stages = stages
        self._thin = budget.thin
        self._warmup = budget.warmup
        self._max_draws = budget.max_draws
        self._first_batch = budget.draws or min(budget.first_batch(plan.effort), budget.max_draws)
        self._adaptive = budget.draws is None and budget.chains >= CHAINS

    def until_done(self, earlier: Batch | None, warmed_up: bool, margin: float = 1.0) -> tuple[Batch, pd.DataFrame]:
        """All draws, after any `earlier` ones, and their summary. It aims at `margin` times the draws that converge."""
        held = earlier.per_chain if earlier else 0
        most = held + self._max_draws
        wanted = held + self._first_batch
        began = self._clock.elapsed
        self._stages.begin(self._first_batch * self._thin)
        draws = self._draw(self._first_batch) if warmed_up else self._begin()
        if earlier:
            draws = earlier.followed_by(draws)
        first_attempt = self._clock.elapsed - began
        while True:
            self._stages.name("Checking convergence")
            summary = summarise(self.structure.identified(draws.posterior))
            verdict = Verdict.of(summary, draws.statistics)
            done = draws.per_chain
            suffices = verdict.converged and margin * verdict._shortfall <= 1
            goes_on = self._adaptive and done >= wanted and not suffices
            if goes_on and not earlier and self._change_sampler(verdict, draws.statistics, first_attempt):
                draws = self._begin()
                wanted = self._first_batch
                continue
            if earlier and self._retune_extension(earlier, verdict, first_attempt):
                draws = earlier.followed_by(self._begin())
                wanted = held + self._first_batch
                continue
            if goes_on and not verdict.divergences and done < most:
                more = min(max(done // 4, self._first_batch // 4), most - done)
                wanted = done + more
                if self._clock.remaining > 0:
                    self._stages.add(more * self._thin)
                    draws = draws.followed_by(self._draw(more))
                    continue
            if done < wanted:
                self._note_the_limit(f"sampling after {counted(done, 'draw')} a chain")
            return draws, summary

    def _change_sampler(self, verdict: Verdict, statistics: xr.Dataset, seconds: float) -> bool:
        """Turn to NUTS, more particles or smaller steps, if more draws are no remedy and `seconds` are left."""
        divergences = counted(verdict.divergences, "divergence")
        if self._clock.remaining < seconds:
            if verdict.divergences:
                self._note_the_limit(f"the run before it could begin again after {divergences}")
            return False
        is_lost = verdict.divergences or verdict._shortfall > _FAR_SHORT
        if is_lost and self._sampler.chains.turn_to_nuts():
            self.notes.append("The posterior is too far from normal for plain HMC, so NUTS began again.")
            return True
        if is_lost and self._sampler.chains.add_particles(statistics):
            count = int(statistics["particles"][0, 0])
            self.notes.append(f"A chain stuck with {count:,} particles, so sampling began again with more.")
            return True
        if verdict.divergences and self._sampler.chains.tighten():
            self.notes.append(f"Sampling began again with smaller steps after {divergences}.")
            return True
        return False

    def _retune_extension(self, earlier: Batch, verdict: Verdict, seconds: float) -> bool:
        """Turn to smaller steps if only the further draws diverged, so that extending does not spoil a sound fit."""
        if not verdict.divergences or earlier.statistics["diverging"].any():
            return False
        if self._clock.remaining < seconds or not self._sampler.chains.tighten():
            return False
        divergences = counted(verdict.divergences, "divergence")
        self.notes.append(f"The further draws began again with smaller steps after {divergences}.")
        return True

    def _begin(self) -> Batch:
        self._stages.begin(self._warmup + self._first_batch * self._thin)
        self._stages.name("Warming up")
        done = 0

        def tick(steps: int) -> None:
            nonlocal done
            done += steps
            self._stages.tick(steps)
            if self._clock.ends_warm_up and done < self._warmup:
                raise WarmUpCutError

        try:
            self._sampler.chains.warm_up(self._warmup, tick)
        except WarmUpCutError:
            # What follows is no part of the unbroken run, which the checkpoint must still lead to.
            self._sampler.chains.leave_journal()
            self._note_the_limit(f"the warm-up after {done:,} of {self._warmup:,} steps")
        return self._draw(self._first_batch)

    def _draw(self, count: int) -> Batch:
        """So many draws, or fewer if the time ends."""
        self._stages.name("Sampling")
        # Pieces of whole blocks give the same draws as one call would.
        size = BLOCK // math.gcd(BLOCK, self._thin)
        pieces = []
        for first in range(0, count, size):
            if first >= FEWEST_DRAWS and self._clock.remaining <= 0:
                break
            pieces.append(self._sampler.chains.draw(min(size, count - first), self._stages.tick, self._thin))
        positions, statistics = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *pieces)
        del pieces
        values = self._sampler.named(positions)
        plan = self._plan
        model = plan.target.model
        if not model._is_shipped and (plan.kernel or plan.target.shortcut):
            # Those ran the program on padded data, which a user's own deterministic sites may read.
            latent = {name: values[name] for name in self.structure.latent}
            values = map_draws(with_derived, model, latent, model.arrays(plan.sample))
        columns = {name: (("chain", "draw"), value) for name, value in statistics.items()}
        return Batch(self.structure.labelled(values), numbered(xr.Dataset(columns)))

    def _note_the_limit(self, what: str) -> None:
        self.notes.append(f"The time limit of {self._clock.limit:g} seconds ended {what}.")
