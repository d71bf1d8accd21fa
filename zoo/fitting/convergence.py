"""The standard of convergence, and the verdict on a set of draws."""

import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float, Int, Shaped

from inference.mcmc.diagnostics import diagnose
from inference.threads import in_threads
from zoo.console import printable
from zoo.errors import counted

CHAINS = 4
R_HAT = 1.01
ESS = 400
_HOPELESS = 30
"""Times as many draws, beyond which more are no remedy."""
_BATCH = 50


def element_labels(variable: xr.DataArray) -> list[str]:
    """Name each element of a variable.

    Args:
        variable: with or without the dimensions `chain` and `draw`.

    Returns:
        Names such as rho[level, slope], in the order of the flattened values.
    """
    dims = [dim for dim in variable.dims if dim not in ("chain", "draw")]
    if not dims:
        return [str(variable.name)]
    places = itertools.product(*(variable.get_index(dim).astype(str) for dim in dims))
    return [f"{variable.name}[{', '.join(place)}]" for place in places]


def summarise(posterior: xr.Dataset) -> pd.DataFrame:
    """The summary, with vectorised diagnostics that equal ArviZ's to rounding.

    Importing ArviZ's takes a fifth of a short fit, and the stopping rule repeats them for thousands of path entries.

    Args:
        posterior: variables whose first dimensions are `chain` and `draw`.

    Returns:
        Moments, the central 95% interval and diagnostics, with a row for each element that is not a constant.
    """
    batches = []
    for variable in posterior.data_vars.values():
        draws = variable.values.reshape(*variable.shape[:2], -1)
        labels = np.array(element_labels(variable))
        varying = np.flatnonzero(~(draws == draws[:1, :1]).all(axis=(0, 1)))
        batches += [(draws, labels, varying[first : first + _BATCH]) for first in range(0, len(varying), _BATCH)]
    if not batches:  # Chains that never moved.
        batches.append((draws, labels, np.arange(1)))
    return pd.concat(in_threads(lambda batch: _rows(*batch), batches))


def _rows(
    draws: Float[np.ndarray, "chain draw element"],
    labels: Shaped[np.ndarray, " element"],
    chosen: Int[np.ndarray, " row"],
) -> pd.DataFrame:
    draws = draws[..., chosen]
    low, high = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    found = diagnose(draws)
    columns = {"mean": draws.mean((0, 1)), "sd": draws.std((0, 1), ddof=1), "2.5%": low, "97.5%": high}
    columns |= {"ess_bulk": found.ess_bulk, "ess_tail": found.ess_tail, "r_hat": found.r_hat}
    return pd.DataFrame(columns, index=labels[chosen])


class History(NamedTuple):
    """What the draws cannot show about the runs behind them. It is kept in the attributes of their statistics."""

    discarded_runs: int = 0
    discarded_divergences: int = 0
    probes: int = 0
    """Transitions that the final sampler made from the places of those divergences."""
    failed_probes: int = 0
    """Its transitions that failed there, or where its own draws had stalled."""
    unfinished_stages: int = 0
    """Those that a time limit cut short, and for which no number of draws makes up."""

    @classmethod
    def of(cls, statistics: xr.Dataset) -> "History":
        return cls(*(int(statistics.attrs.get(name, 0)) for name in cls._fields))

    def plus(self, **counts: int) -> "History":
        return self._replace(**{name: getattr(self, name) + count for name, count in counts.items()})

    def kept_in(self, statistics: xr.Dataset) -> xr.Dataset:
        return statistics.assign_attrs(self._asdict()) if any(self) else statistics

    @property
    def problems(self) -> list[str]:
        found = []
        if self.failed_probes:
            found.append("the sampler failed when it was put back where it had diverged or stalled")
        if self.unfinished_stages:
            found.append("the time limit ended the run before the chains were ready")
        return found


@dataclass(frozen=True)
class Verdict:
    """Whether a fit can be trusted. Its text says why not, and what to try.

    Attributes:
        chains: how many ran.
        max_r_hat: the largest over the identified quantities.
        min_ess_bulk: the least effective sample size for their means.
        min_ess_tail: the least for their 5% and 95% quantiles.
        divergences: how many transitions diverged among the draws.
        problems: each way in which the draws fall short of the standard.
        history: counts of the `discarded_runs` and `discarded_divergences`, and of the `probes` made where those were.
    """

    chains: int
    max_r_hat: float
    min_ess_bulk: float
    min_ess_tail: float
    divergences: int
    problems: tuple[str, ...]
    history: History = field(default_factory=History)

    @classmethod
    def of(cls, summary: pd.DataFrame, statistics: xr.Dataset) -> "Verdict":
        """Hold draws to the standard of convergence.

        Args:
            summary: with the columns `r_hat`, `ess_bulk` and `ess_tail`, in which NaN fails.
            statistics: the sampler's, by chain and draw, with `diverging` if it can diverge, and any `History`.

        Returns:
            The worst of each diagnostic, and what falls short.
        """
        chains = statistics.sizes["chain"]
        divergences = int(statistics["diverging"].sum()) if "diverging" in statistics else 0
        r_hat = summary["r_hat"].fillna(np.inf)
        bulk = summary["ess_bulk"].fillna(0)
        tail = summary["ess_tail"].fillna(0)
        problems = []
        if chains < CHAINS:
            problems.append(f"only {counted(chains, 'chain')} ran, and the check needs {CHAINS}")
        if r_hat.max() > R_HAT:
            problems.append(f"R-hat is {r_hat.max():.3f} for {r_hat.idxmax()}, above {R_HAT}")
        for kind, ess in (("bulk", bulk), ("tail", tail)):
            if ess.min() < ESS:
                problems.append(f"{kind} ESS is {int(ess.min())} for {ess.idxmin()}, below {ESS}")
        if divergences:
            problems.append(f"{counted(divergences, 'transition')} diverged")
        history = History.of(statistics)
        worst = float(r_hat.max()), float(bulk.min()), float(tail.min())
        return cls(chains, *worst, divergences, (*problems, *history.problems), history)

    @property
    def converged(self) -> bool:
        """Whether nothing falls short."""
        return not self.problems

    def __str__(self) -> str:
        if not self.converged:
            problems = "; ".join(self.problems)
            return printable(
                f"NOT CONVERGED: {problems}.{self._discarded()} Do not rely on these results. {self._advice()}"
            )
        figures = (
            f"Converged: {self.chains} chains, R-hat at most {self.max_r_hat:.3f}, bulk ESS at least "
            f"{self.min_ess_bulk:,.0f}, tail ESS at least {self.min_ess_tail:,.0f}"
        )
        if not self.history.discarded_divergences:
            return f"{figures}, no divergences.{self._discarded()}"
        probed = f", nor in {self.history.probes:,} steps from the same places" if self.history.probes else ""
        return f"{figures}.{self._discarded()} The final sampler had none in its draws{probed}."

    @property
    def _shortfall(self) -> float:
        """The draws needed over those made. ESS and R-hat both follow them, once the chains have the posterior."""
        return max(ESS / max(min(self.min_ess_bulk, self.min_ess_tail), 1), (self.max_r_hat - 1) / (R_HAT - 1))

    def _discarded(self) -> str:
        runs, divergences = self.history[:2]
        if not runs:
            return ""
        cause = f", with {counted(divergences, 'divergence')}" if divergences else ""
        return f" It discarded {counted(runs, 'run')}{cause}."

    def _advice(self) -> str:
        simpler = "a longer window, a simpler model or tighter priors"
        if self.chains < CHAINS:
            return f"Try {CHAINS} chains."
        if self.history.unfinished_stages:
            return "Fit afresh, with a longer time limit."
        if self.divergences or self.history.failed_probes:
            return (
                "More draws will not undo a divergence. Try a fit without draws= or a time limit, which then takes "
                f"smaller steps; if this was one, try a non-centred form, {simpler}."
            )
        if self._shortfall > _HOPELESS:
            return (
                "The chains are far from agreeing. Try a fit without draws=, max_draws=, warmup= or a time limit; if "
                f"this was one, try {simpler}."
            )
        times = math.ceil(1.5 * self._shortfall)
        return f"Try extend(), or `zoo extend`: about {times} times as many draws should do."
