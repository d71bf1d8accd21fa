"""Figures and tables that check any fit: replicates of its data, its prior, and its chains."""

import numpy as np
import pandas as pd
from scipy import stats

from zoo.plotting import BLUE, COLOURS, VERMILION, Chart, densities, panels
from zoo.results.fit import Fit
from zoo.results.wording import scalars
from zoo.spec.simulation import scores_the_sample

_REPLICATES, _PRIOR_DRAWS, _SHOWN = 248, 750, 9


def _surprises(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Of the first series, in the data (date) and in replicates (draw, date).

    Whole simulated samples give their changes. A user's site is drawn given the real earlier prices, so it gives its
    distance from the replicates' median.
    """
    name, observed = next(iter(fit._observations.items()))
    count = len(observed)
    actual = observed.values.reshape(count, -1)[:, 0].astype(float)
    draws = fit._fewer_draws(_REPLICATES)._replicates(0)[name].values
    replicates = draws.reshape(-1, count, observed.size // count)[..., 0].astype(float)
    if scores_the_sample(fit.model, fit.sample):
        return np.diff(actual), np.diff(replicates)
    expected = np.median(replicates, axis=0) + 0 * actual
    return actual - expected, replicates - expected


def _statistics(changes: np.ndarray) -> dict[str, np.ndarray]:
    changes = changes[..., ~np.isnan(changes).reshape(-1, changes.shape[-1]).all(axis=0)]

    def memory(values: np.ndarray) -> np.ndarray:
        z = stats.zscore(values, axis=-1)
        return (z[..., 1:] * z[..., :-1]).mean(axis=-1)

    with np.errstate(all="ignore"):
        return {
            "Standard deviation": changes.std(axis=-1),
            "Kurtosis": stats.kurtosis(changes, axis=-1, fisher=False),
            "Autocorrelation": memory(changes),
            "Autocorrelation of sizes": memory(np.abs(changes)),
        }


def predictive(fit: Fit) -> tuple[Chart, list[str]]:
    """Statistics of the first series' changes in replicates and in the data, and the names of those that are missed."""
    observed, replicates = _surprises(fit)
    actual = _statistics(observed)
    missed = []
    with panels(2, 2, height=1.6) as (figure, axes):
        for panel, (name, values) in zip(axes, _statistics(replicates).items(), strict=True):
            values = values[np.isfinite(values)]
            low, high = np.quantile(values, [0.01, 0.99])
            missed += [name.lower()] * (not low <= actual[name] <= high)
            panel.hist(values, 25, range=(low, high), color=BLUE, alpha=0.6, label="Replicates" * (panel is axes[0]))
            panel.axvline(actual[name], color=VERMILION, linewidth=2, label="The data" * (panel is axes[0]))
            panel.set(xlabel=name, ylabel="Count")
        figure.legend(loc="outside lower center", ncols=2)
    return figure, missed


def prior_and_posterior(fit: Fit) -> Chart:
    prior, posterior = scalars(fit._prior_draws(_PRIOR_DRAWS, 0)[0]), fit._scalars()
    shown = [label for label in posterior if label in prior][:_SHOWN]
    return densities({label: {"Posterior": posterior[label], "Prior": prior[label]} for label in shown}, "Posterior")


def chains(fit: Fit) -> Chart:
    """Traces, and ranks' distribution functions less the uniform one, of the slowest scalar quantities."""
    draws = fit._scalars()
    slowest = fit.summary().reindex(draws)["ess_bulk"].nsmallest(2).index
    with panels(len(slowest), 2, height=1.6) as (figure, axes):
        for (trace, ranks), label in zip(axes.reshape(-1, 2), slowest, strict=True):
            shares = np.sort(stats.rankdata(draws[label]).reshape(draws[label].shape) / draws[label].size)
            steps = np.arange(shares.shape[1])[:: max(1, shares.shape[1] // 300)]
            for number, colour in zip(range(len(shares)), COLOURS, strict=False):
                trace.plot(steps, draws[label][number, steps], color=colour, linewidth=0.4)
                ranks.plot(shares[number], np.linspace(0, 1, shares.shape[1]) - shares[number], color=colour)
            trace.set(title=label, xlabel="Draw", ylabel="Value")
            ranks.set(xlabel="Rank among all draws", ylabel="Excess share", ylim=(-0.15, 0.15))
    return figure


def parameters(fit: Fit) -> pd.DataFrame:
    """The summary without paths through time, and with each parameter's sensitivity to its prior."""
    table = (
        fit.summary().loc[fit._parameter_table().index].rename_axis("parameter").round({"ess_bulk": 0, "ess_tail": 0})
    )
    return table.join(fit.prior_sensitivity().round(2)) if fit._restorable else table
