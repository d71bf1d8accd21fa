"""Posterior predictive checks of every series (Gelman, Meng and Stern, 1996).

Each check takes the series that departs furthest from its replicates, and ranks that departure among the replicates'
own furthest. So many series raise no more false alarms than one.
"""

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from zoo.spec.changes import Changes

REPLICATES = 248
_SIGNIFICANCE = 0.01
_LEAST_CHANGES = 12
_LAGS = 5


class Kind(NamedTuple):
    subject: str
    statistic: str
    spoils: str
    matters: float
    """The least difference that is worth a warning, as a share if the statistic is a size."""
    is_size: bool


KINDS = {
    "tails": Kind(
        "tails",
        "ratio of root mean square to mean absolute change",
        "value at risk and the chances of extreme moves",
        0.05,
        True,
    ),
    "clustering": Kind(
        "clustered volatility",
        "autocorrelation of the changes' sizes",
        "the width of forecast intervals, in calm and in violent times",
        0.05,
        False,
    ),
    "persistence": Kind(
        "persistence",
        "autocorrelation of changes",
        "short forecasts, and the parameters' intervals",
        0.2,
        False,
    ),
    "volatility": Kind("volatility", "mean absolute change", "the width of forecast intervals", 0.25, True),
    "maturity": Kind(
        "volatility by maturity",
        "volatility over the nearest contract's",
        "hedges between maturities, and the risk of far contracts",
        0.15,
        True,
    ),
    "spreads": Kind("spreads", "mean absolute change", "the risk of calendar spreads", 0.25, True),
}


class Check(NamedTuple):
    """One statistic of each series. Sizes are in logs."""

    kind: Kind
    names: list[str]
    observed: Float[np.ndarray, " series"]
    replicated: Float[np.ndarray, "replicate series"]

    def row(self) -> dict[str, object]:
        """Of the series that departs furthest, among any whose departure matters."""
        pooled = np.vstack([self.observed, self.replicated])
        departures = np.abs(pooled - pooled.mean(axis=0)) / pooled.std(axis=0)
        p_values = (departures.max(axis=1)[:, None] >= departures[0]).mean(axis=0)
        low, typical, high = np.quantile(self.replicated, [0.01, 0.5, 0.99], axis=0)
        contradicts = (p_values <= _SIGNIFICANCE) & (np.abs(self.observed - typical) > self.kind.matters)
        worst = np.lexsort((departures[0], contradicts))[-1]
        figures = {"data": self.observed, "model": typical, "low": low, "high": high}
        return {
            "series": self.names[worst],
            **{name: self.shown(values[worst]) for name, values in figures.items()},
            "p_value": p_values[worst],
            "contradicted": contradicts[worst],
        }

    def shown(self, values: np.ndarray) -> np.ndarray:
        return np.exp(values) if self.kind.is_size else values


def _autocorrelation(values: Float[np.ndarray, "date series"], lags: int) -> Float[np.ndarray, " series"]:
    """The mean over the first lags."""
    centred = np.nan_to_num(values - np.nanmean(values, axis=0))
    products = sum((centred[lag:] * centred[:-lag]).sum(axis=0) for lag in range(1, lags + 1))
    return products / lags / (centred**2).sum(axis=0)


def _statistics(changes: Changes) -> dict[str, Float[np.ndarray, " series"]]:
    """NaN where a check does not apply. Square roots keep a few wild days from deciding an autocorrelation."""
    centred = changes.values - np.nanmean(changes.values, axis=0)
    centred[:, np.isfinite(centred).sum(axis=0) < _LEAST_CHANGES] = np.nan
    size = np.log(np.nanmean(np.abs(centred), axis=0))
    roots = np.sqrt(np.abs(centred))
    is_spread = np.arange(len(size)) >= len(size) - changes.spreads
    relative = np.full(len(size), np.nan)
    if changes.nearest is not None:
        relative[~is_spread] = size[~is_spread] - size[changes.nearest]
    return {
        "tails": np.log(np.nanmean(centred**2, axis=0)) / 2 - size,
        "clustering": _autocorrelation(roots, _LAGS),
        "persistence": _autocorrelation(np.sign(centred) * roots, 1),
        "volatility": np.where(is_spread, np.nan, size),
        "maturity": relative,
        "spreads": np.where(is_spread, size, np.nan),
    }


def run_checks(
    changes_of: Callable[[np.ndarray], Changes], observed: np.ndarray, replicates: Iterable[np.ndarray]
) -> dict[str, Check]:
    """The checks that apply, by the names of `KINDS`."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # A series may be empty.
        changes = changes_of(observed)
        actual = _statistics(changes)
        simulated = [_statistics(changes_of(replicate)) for replicate in replicates]
    checks = {}
    for name, kind in KINDS.items():
        replicated = np.array([statistics[name] for statistics in simulated])
        usable = np.isfinite(actual[name]) & (np.isfinite(replicated).mean(axis=0) > 0.9)
        replicated = replicated[np.isfinite(replicated[:, usable]).all(axis=1)]
        if len(replicated) < 2:
            continue
        usable[usable] = np.ptp(replicated[:, usable], axis=0) > 1e-9
        if usable.any():
            names = [label for label, kept in zip(changes.names, usable, strict=True) if kept]
            checks[name] = Check(kind, names, actual[name][usable], replicated[:, usable])
    return checks


def as_table(checks: Mapping[str, Check]) -> pd.DataFrame:
    columns = ["series", "data", "model", "low", "high", "p_value", "contradicted"]
    return pd.DataFrame([check.row() for check in checks.values()], pd.Index(list(checks), name="check"), columns)


def contradictions(table: pd.DataFrame, remedies: Mapping[str, str]) -> list[str]:
    """A sentence on each failed check, with what it spoils and, once for each, any remedy."""
    failed = table[table["contradicted"].astype(bool)]
    wanted = [remedies.get(name, "") for name in failed.index]
    sentences = []
    for index, (name, row) in enumerate(failed.iterrows()):
        kind = KINDS[name]
        remedy = "" if wanted[index] in wanted[index + 1 :] else wanted[index]
        form = ".3g" if kind.is_size else ".2f"
        sentences.append(
            f"The data contradict the model's {kind.subject}: for {row['series']}, the {kind.statistic} is "
            f"{row['data']:{form}}, against {row['model']:{form}} in its simulations. That spoils {kind.spoils}. "
            f"{remedy}".strip()
        )
    return sentences
