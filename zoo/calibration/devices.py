"""Whether a device gives each model the CPU's posterior, and how long it takes. All data are simulated."""

import dataclasses
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import ConvergenceWarning, InputError, require_count, unknown
from zoo.fitting.convergence import CHAINS
from zoo.fitting.devices import find_devices
from zoo.models import REGISTRY
from zoo.registration import model_named
from zoo.spec.model import Model
from zoo.verbs import fit, simulate

MOST_GAP = 4.5
"""Monte Carlo errors. One of a thousand normal gaps exceeds it with a chance of 0.7%."""
_DRAWS = 400
_LEAST_ESS = 50
_TIMED_STEPS = 100
"""Of warm-up, and again of draws."""


class Agreement(NamedTuple):
    """`gap` is the largest between the two posteriors' means or widths, in Monte Carlo errors."""

    model: str
    gap: float
    least_ess: float

    @property
    def verdict(self) -> str:
        if not self.least_ess >= _LEAST_ESS:
            return "UNCLEAR"
        return "agrees" if self.gap <= MOST_GAP else "DIFFERS"

    @classmethod
    def of(cls, model: str, one: pd.DataFrame, other: pd.DataFrame) -> "Agreement":
        """From two fits' summaries."""
        ess = [table[["ess_bulk", "ess_tail"]].min(axis=1, skipna=False) for table in (one, other)]
        error = np.sqrt(1 / ess[0] + 1 / ess[1])
        of_means = (one["mean"] - other["mean"]) / one["sd"] / error
        # The log width of a 95% interval has about the error of a standardised mean, or more with long tails.
        of_widths = np.log((one["97.5%"] - one["2.5%"]) / (other["97.5%"] - other["2.5%"])) / (2 * error)
        return cls(model, float(np.abs(np.r_[of_means, of_widths]).max()), float(np.r_[ess[0], ess[1]].min()))


class DeviceCheck:
    """The work of `zoo check-device`.

    Args:
        device: as for `zoo.fit`.
        names: of shipped models. None at all stands for all.
        chains: the numbers to time, in the order in which they should have the time.
        minutes: after which no further timing begins.
    """

    def __init__(self, device: str, names: Sequence[str], chains: Sequence[int], minutes: float) -> None:
        for count in chains:
            require_count("chains", count, 1)
            find_devices(device, count)
        if not find_devices(device, CHAINS):
            raise InputError("To compare the CPU with itself, give a numbered device such as cpu:0.")
        if misspelt := set(names) - set(REGISTRY):
            raise unknown("model", min(misspelt), REGISTRY)
        self._device = device
        self._chains = chains
        self._end = time.monotonic() + 60 * minutes
        self._cases: dict[str, tuple[Model[Any], Any]] = {}
        self.names = list(names or REGISTRY)

    def agreements(self) -> Iterator[Agreement]:
        for name in self.names:
            fits = (self._fit(name, device=device, draws=_DRAWS) for device in ("cpu", self._device))
            yield Agreement.of(name, *(one._parameter_summary() for one in fits))

    def timings(self) -> dict[str, list[float]]:
        """Each model's seconds, by the number of chains and the device."""
        runs = [(CHAINS, "cpu"), *((chains, self._device) for chains in self._chains)]
        found = {run: [self._seconds(name, *run) for name in self.names] for run in runs}
        return {f"{chains:,} on {device}": found[chains, device] for chains, device in [runs[0], *sorted(runs[1:])]}

    def _seconds(self, name: str, chains: int, device: str) -> float:
        """Of a short fit once it has compiled, or NaN if the time ran out."""
        for steps in (10, _TIMED_STEPS):
            began = time.monotonic()
            if began >= self._end:
                return np.nan
            self._fit(name, device=device, chains=chains, warmup=steps, draws=steps, time_limit=self._end - began)
        return time.monotonic() - began if time.monotonic() < self._end else np.nan

    def _fit(self, name: str, **budget: Any) -> Any:
        if name not in self._cases:
            model = dataclasses.replace(model_named(name), **REGISTRY[name].small[0])
            start, end = model._panel.made_up({}).short
            self._cases[name] = model, simulate(model, start=start, end=end)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            return fit(*self._cases[name], progress=False, **budget)
