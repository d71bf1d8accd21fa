"""The standard of convergence, and the verdict on a set of draws."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from inference.mcmc.diagnostics import diagnose
from inference.threads import in_threads
from zoo.console import printable
from zoo.errors import counted

CHAINS, R_HAT, ESS = 4, 1.01, 400
_BATCH = 50


def element_labels(variable: xr.DataArray) -> list[str]:
    """Names such as rho[level, slope], in the order of the flattened values."""
    dims = [dim for dim in variable.dims if dim not in ("chain", "draw")]
    if not dims:
        return [str(variable.name)]
    places = pd.MultiIndex.from_product([variable[dim].to_index().astype(str) for dim in dims])
    return [f"{variable.name}[{', '.join(place)}]" for place in places]


def summarise(posterior: xr.Dataset) -> pd.DataFrame:
    """Moments, the central 95% interval and diagnostics of each element that is not a constant."""
    batches = []
    for variable in posterior.data_vars.values():
        draws, labels = variable.values.reshape(*variable.shape[:2], -1), np.array(element_labels(variable))
        varying = np.flatnonzero(~(draws == draws[:1, :1]).all(axis=(0, 1)))
        batches += [(draws, labels, varying[first : first + _BATCH]) for first in range(0, len(varying), _BATCH)]

    if not batches:  # Chains that never moved.
        batches.append((draws, labels, np.arange(1)))

    def table(batch: tuple[np.ndarray, ...]) -> pd.DataFrame:
        draws, labels, chosen = batch
        part = draws[..., chosen]
        low, high = np.quantile(part, [0.025, 0.975], axis=(0, 1))
        found = diagnose(part)
        columns = {"mean": part.mean((0, 1)), "sd": part.std((0, 1), ddof=1), "2.5%": low, "97.5%": high}
        columns |= {"ess_bulk": found.ess_bulk, "ess_tail": found.ess_tail, "r_hat": found.r_hat}
        return pd.DataFrame(columns, index=labels[chosen])

    return pd.concat(in_threads(table, batches))


@dataclass(frozen=True)
class Verdict:
    """Whether a fit can be trusted. Its text says why not, and what to try."""

    chains: int
    max_r_hat: float
    min_ess_bulk: float
    min_ess_tail: float
    divergences: int
    problems: tuple[str, ...]

    @classmethod
    def of(cls, summary: pd.DataFrame, statistics: xr.Dataset) -> "Verdict":
        chains = statistics.sizes["chain"]
        divergences = int(statistics["diverging"].sum()) if "diverging" in statistics else 0
        r_hat, bulk, tail = (
            summary["r_hat"].fillna(np.inf),
            summary["ess_bulk"].fillna(0),
            summary["ess_tail"].fillna(0),
        )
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
        return cls(chains, float(r_hat.max()), float(bulk.min()), float(tail.min()), divergences, tuple(problems))

    @property
    def converged(self) -> bool:
        return not self.problems

    def __str__(self) -> str:
        if self.converged:
            return (
                f"Converged: {self.chains} chains, R-hat at most {self.max_r_hat:.3f}, bulk ESS at least "
                f"{self.min_ess_bulk:,.0f}, tail ESS at least {self.min_ess_tail:,.0f}, no divergences."
            )
        advice = "four chains with draws left unset, more draws through extend() or max_draws, or a longer warmup"
        if self.divergences or self.max_r_hat > 1.1:
            advice += "; if that fails, a longer window, a simpler model or tighter priors"
        return printable(f"NOT CONVERGED: {'; '.join(self.problems)}. Do not rely on these results. Try {advice}.")
