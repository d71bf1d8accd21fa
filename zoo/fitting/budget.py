"""The arguments of `zoo.fit` that decide the draws."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from inference.mcmc.hamiltonian import MANY_CHAINS
from zoo.errors import InputError, counted, require_count, unknown
from zoo.fitting import devices
from zoo.fitting.convergence import CHAINS
from zoo.fitting.tuning import Effort

ALGORITHMS = ("nuts", "mclmc", "smc")
FEWEST_DRAWS = 10
_BOUNDS = {
    "seed": (0, None),
    "chains": (1, None),
    "warmup": (1, 1_000_000),
    "draws": (FEWEST_DRAWS, None),
    "max_draws": (FEWEST_DRAWS, None),
    "thin": (1, 100_000),
}
_MOST_TRANSITIONS = 10**8
"""Of all chains in one batch. Their statistics are held until it ends, also where thinning drops the draws."""
_SHORTEST = 200
"""A first batch. With fewer draws a chain, R-hat exceeds its limit by chance alone."""


@dataclass(frozen=True)
class Budget:
    seed: int = 0
    chains: int = CHAINS
    warmup: int | None = None
    draws: int | None = None
    max_draws: int | None = None
    thin: int = 1
    device: str = "cpu"
    algorithm: str | None = None
    """The user's `sampler=`. None is the model's own."""

    def __post_init__(self) -> None:
        for name, bounds in _BOUNDS.items():
            if (value := getattr(self, name)) is not None or getattr(Budget, name) is not None:
                require_count(name, value, *bounds)
                object.__setattr__(self, name, int(value))
        devices.parse(self.device)
        if self.algorithm not in (None, *ALGORITHMS):
            raise unknown("sampler", self.algorithm, ALGORITHMS)

    @classmethod
    def of_run(cls, run: Mapping[str, Any]) -> "Budget":
        return cls(**{field.name: run[field.name] for field in dataclasses.fields(cls)})

    def record(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def first_batch(self, effort: Effort) -> int:
        usual = 0 if self.chains >= MANY_CHAINS else effort.draws // self.thin
        return min(max(usual, _SHORTEST), effort.draws)

    def completed(self, effort: Effort) -> "Budget":
        """With the sampler's defaults."""
        most = self.max_draws or effort.most_batches * self.first_batch(effort)
        return dataclasses.replace(self, warmup=self.warmup or effort.warmup, max_draws=most)

    def rough_seconds(self, effort: Effort, dates: int) -> float:
        """For a budget that is `completed`, on two cores."""
        steps = (self.warmup or 0) + self.thin * (self.draws or self.first_batch(effort))
        share = steps * self.chains / ((effort.warmup + effort.draws) * CHAINS)
        return effort.seconds_to_start + share * effort.seconds_by_date * dates

    def require_few_transitions(self) -> None:
        steps = max(self.warmup or 0, self.thin * (self.draws or self.max_draws or 0))
        if self.chains * steps > _MOST_TRANSITIONS:
            raise InputError(
                f"{counted(self.chains, 'chain')} of up to {steps:,} steps exceed the limit of {_MOST_TRANSITIONS:,} "
                "steps in all. Lower thin=, draws=, max_draws= or warmup=; extend() can add more later."
            )
