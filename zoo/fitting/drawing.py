"""Warm up and draw until the draws converge, or the budget or the time ends."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from inference.deadline import OutOfTimeError
from zoo.errors import counted
from zoo.fitting import probes
from zoo.fitting.budget import Budget
from zoo.fitting.clock import PREPARING, Clock
from zoo.fitting.convergence import CHAINS, History, Verdict, summarise
from zoo.fitting.plan import Plan
from zoo.fitting.stages import Stages
from zoo.fitting.tuning import Sampler
from zoo.spec.by_draw import map_draws, with_derived
from zoo.spec.structure import numbered, structure_of

_FAR_SHORT = 3
"""Times as many draws. Where a run would need more, it is quicker to begin again with a better sampler."""
_LEARNED = "The chains mixed slowly, so they began again with proposals learned from their draws."
_MOST_LEARNINGS = 2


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
        history: of any earlier draws, and of the set-up.
        first_batch: draws a chain, in place of the sampler's usual number.
    """

    def __init__(
        self,
        plan: Plan,
        sampler: Sampler,
        budget: Budget,
        clock: Clock,
        stages: Stages,
        history: History,
        first_batch: int | None = None,
    ) -> None:
        assert budget.warmup is not None
        assert budget.max_draws is not None
        self.structure = structure_of(plan.target.model, plan.sample)
        self.notes: list[str] = []
        self._plan = plan
        self._sampler = sampler
        self._clock = clock
        self._stages = stages
        self._history = history
        self._trouble: list[np.ndarray] = []
        """From the first divergence on, the places where each discarded run failed."""
        self._attempt_seconds = 0.0
        self._thin = budget.thin
        self._warmup = budget.warmup
        self._max_draws = budget.max_draws
        self._first_batch = budget.draws or min(first_batch or budget.first_batch(plan.effort), budget.max_draws)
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
        self._attempt_seconds = self._clock.elapsed - began
        while True:
            self._stages.name("Checking convergence")
            summary = summarise(self.structure.identified(draws.posterior))
            verdict = Verdict.of(summary, self._history.kept_in(draws.statistics))
            hidden = self._hidden_divergences() if verdict.converged else 0
            divergences = verdict.divergences + hidden
            done = draws.per_chain
            suffices = verdict.converged and not hidden and margin * verdict._shortfall <= 1
            goes_on = self._adaptive and done >= wanted and not suffices and not self._history.problems
            if earlier:
                begins_again = self._retune_extension(earlier, divergences)
            else:
                begins_again = goes_on and self._change_sampler(divergences, verdict._shortfall, draws.statistics)
            if begins_again:
                self._discard(divergences)
                draws = earlier.followed_by(self._begin()) if earlier else self._begin()
                wanted = held + self._first_batch
                continue
            if goes_on and not divergences and done < most:
                more = min(max(done // 4, self._first_batch // 4), most - done)
                wanted = done + more
                if self._clock.remaining > 0:
                    self._stages.add(more * self._thin)
                    draws = draws.followed_by(self._draw(more))
                    continue
            if done < wanted:
                self.notes.append(self._clock.ended(f"sampling after {counted(done, 'draw')} a chain"))
            history = self._history.plus(failed_probes=hidden)
            return draws._replace(statistics=history.kept_in(draws.statistics)), summary

    def _hidden_divergences(self) -> int:
        """Those that draws without any may have escaped by luck."""
        with self._clock.allowing(1.0) as deadline:
            divergences = probes.where_this_run_stalled(self._sampler.chains)
        if deadline.missed:
            self._cut("the probes of the places where it had stalled", is_fatal=False)
        return divergences

    def _change_sampler(self, divergences: int, shortfall: float, statistics: xr.Dataset) -> bool:
        """Turn to a better sampler, if more draws are no remedy and there is time."""
        chains = self._sampler.chains
        after = f"after {counted(divergences, 'divergence')}"
        if not self._has_time_to_begin_again:
            if divergences:
                self.notes.append(self._clock.ended(f"the run before it could begin again {after}"))
            return False
        if not divergences and chains.shorten_steps(statistics):
            self.notes.append("Split HMC often stalled, so it began again with smaller steps.")
            return True
        is_lost = divergences or shortfall > _FAR_SHORT
        turns = bool(is_lost) and chains.turn_to_nuts()
        if turns:  # After a divergence it needs smaller steps too, or only luck would spare it.
            self._warmup = max(self._warmup, self._plan.effort.warmup)
            self.notes.append("The posterior is too far from normal for split HMC, so NUTS began again.")
        learns = bool(is_lost) and self.notes.count(_LEARNED) < _MOST_LEARNINGS and chains.learn_from_draws()
        if learns:
            self.notes.append(_LEARNED)
        if is_lost and chains.add_particles(statistics):
            count = int(statistics["particles"][0, 0])
            self.notes.append(f"A chain stuck with {count:,} particles, so sampling began again with more.")
            return True
        if divergences and chains.tighten():
            self.notes.append(f"Sampling began again with smaller steps {after}.")
            return True
        return turns or learns

    def _retune_extension(self, earlier: Batch, divergences: int) -> bool:
        """Turn to smaller steps if only the further draws diverged, so that extending does not spoil a sound fit."""
        if not divergences or earlier.statistics["diverging"].any() or self._history.problems:
            return False
        if not self._has_time_to_begin_again or not self._sampler.chains.tighten():
            return False
        after = f"after {counted(divergences, 'divergence')}"
        self.notes.append(f"The further draws began again with smaller steps {after}.")
        return True

    @property
    def _has_time_to_begin_again(self) -> bool:
        return self._clock.remaining >= self._attempt_seconds

    def _discard(self, divergences: int) -> None:
        self._history = self._history.plus(discarded_runs=1, discarded_divergences=divergences)
        if divergences or self._trouble:
            self._trouble.append(self._sampler.chains.take_trouble())

    def _begin(self) -> Batch:
        """Warm up, with steps small enough for the places where earlier runs diverged, and take a first batch."""
        self._warm_up()
        while self._trouble and (probed := self._probe()).failures:
            if not self._has_time_to_begin_again or not self._sampler.chains.tighten():
                self._history = self._history.plus(
                    failed_probes=probed.failures, discarded_divergences=probed.divergences
                )
                break
            self.notes.append("Those steps also failed where it had diverged, so it began again with smaller ones.")
            self._discard(probed.divergences)
            self._warm_up()
        return self._draw(self._first_batch)

    def _warm_up(self) -> None:
        self._stages.begin(self._warmup + self._first_batch * self._thin)
        self._stages.name("Warming up")
        done = 0

        def tick(steps: int) -> None:
            nonlocal done
            done += steps
            self._stages.tick(steps)
            if deadline.missed:
                raise OutOfTimeError

        with self._clock.allowing(PREPARING) as deadline, suppress(OutOfTimeError):
            self._sampler.chains.warm_up(self._warmup, tick)
        self._sampler.chains.take_trouble()  # Steps that are still being tuned diverge anywhere.
        if deadline.missed:
            # Only tempering comes before the first step. Without it the particles are not the posterior's.
            self._cut(f"the warm-up after {done:,} of {self._warmup:,} steps", is_fatal=done == 0)

    def _probe(self) -> probes.Probed:
        self._stages.name("Probing")
        with self._clock.allowing(PREPARING) as deadline:
            found = probes.where_earlier_runs_failed(self._sampler.chains, self._trouble)
        self._history = self._history._replace(probes=found.transitions)
        if deadline.missed:
            self._cut("the probes of the places where it had diverged", is_fatal=True)
        return found

    def _cut(self, what: str, is_fatal: bool) -> None:
        # What follows is no part of the unbroken run, which the checkpoint must still lead to.
        self._sampler.chains.leave_journal()
        self.notes.append(self._clock.ended(what))
        self._history = self._history.plus(unfinished_stages=int(is_fatal))

    def _draw(self, count: int) -> Batch:
        """So many draws, or fewer if the time ends."""
        self._stages.name("Sampling")
        with self._clock.allowing(1.0):
            positions, statistics = self._sampler.chains.draw(count, self._stages.tick, self._thin)
        values = self._sampler.named(positions)
        plan = self._plan
        model = plan.target.model
        if model._is_edit and (plan.kernel or plan.target.shortcut):
            # Those ran the program on padded data, which a user's own deterministic sites may read.
            latent = {name: values[name] for name in self.structure.latent}
            values = map_draws(with_derived, model, latent, model.arrays(plan.sample))
        columns = {name: (("chain", "draw"), value) for name, value in statistics.items()}
        return Batch(self.structure.labelled(values), numbered(xr.Dataset(columns)))
