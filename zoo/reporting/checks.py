"""Figures and tables that check any fit: replicates of its data, its prior, and its chains.

ArviZ draws the chains. Its 0.x cannot plot the other two checks as they are needed: a statistic of changes with gaps,
and a prior over the posterior's range alone.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import stats

from zoo.arviz_versions import plot_chains
from zoo.plotting import BLUE, COLOURS, VERMILION, Chart, densities, panels
from zoo.results.fit import Fit
from zoo.results.wording import scalars
from zoo.spec.simulation import scores_the_sample

_REPLICATES = 248
_PRIOR_DRAWS = 750
_SHOWN = 9


def _surprises(fit: Fit) -> tuple[Float[np.ndarray, " date"], Float[np.ndarray, "draw date"]]:
    """Of the first series, in the data and in replicates.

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
    expected = np.where(np.isfinite(actual), np.median(replicates, axis=0), np.nan)
    return actual - expected, replicates - expected


def _statistics(changes: Float[np.ndarray, "*draw date"]) -> dict[str, Float[np.ndarray, "*draw"]]:
    changes = changes[..., ~np.isnan(changes).reshape(-1, changes.shape[-1]).all(axis=0)]

    def autocorrelation(values: Float[np.ndarray, "*draw date"]) -> Float[np.ndarray, "*draw"]:
        z = stats.zscore(values, axis=-1)
        return (z[..., 1:] * z[..., :-1]).mean(axis=-1)

    with np.errstate(all="ignore"):
        return {
            "Standard deviation": changes.std(axis=-1),
            "Kurtosis": stats.kurtosis(changes, axis=-1, fisher=False),
            "Autocorrelation": autocorrelation(changes),
            "Autocorrelation of sizes": autocorrelation(np.abs(changes)),
        }


def predictive(fit: Fit) -> tuple[Chart, list[str]]:
    """Set four statistics of the first series' changes against their posterior predictive distributions.

    Args:
        fit: with its program.

    Returns:
        The figure, and the statistics that lie outside the replicates' central 98%.
    """
    observed, replicates = _surprises(fit)
    actual = _statistics(observed)
    missed = []
    with panels(2, 2, height=1.6) as (figure, axes):
        for panel, (name, values) in zip(axes, _statistics(replicates).items(), strict=True):
            values = values[np.isfinite(values)]
            low, high = np.quantile(values, [0.01, 0.99])
            if not low <= actual[name] <= high:
                missed.append(name.lower())
            panel.hist(values, 25, range=(low, high), color=BLUE, alpha=0.6, label="Replicates")
            panel.axvline(actual[name], color=VERMILION, linewidth=2, label="The data")
            panel.set(xlabel=name, ylabel="Count")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure, missed


def prior_and_posterior(fit: Fit) -> Chart:
    """Draw the first parameters' priors over the range of their posteriors.

    Args:
        fit: with its program and priors.

    Returns:
        A panel for each.
    """
    prior_draws, _ = fit._prior_draws(_PRIOR_DRAWS, 0)
    prior = scalars(prior_draws)
    posterior = fit._scalars()
    shown = [label for label in posterior if label in prior][:_SHOWN]
    return densities({label: {"Posterior": posterior[label], "Prior": prior[label]} for label in shown}, "Posterior")


def chains(fit: Fit) -> Chart:
    """Draw the first chains of the two parameters with the least bulk ESS. A single chain is split in two.

    Args:
        fit: with a quantity that is not a path.

    Returns:
        A trace plot and a rank plot for each.
    """
    draws = fit._scalars()
    slowest = fit.summary().reindex(draws)["ess_bulk"].nsmallest(2).index
    with panels(len(slowest), 2, height=1.6) as (figure, axes):
        for (trace, ranks), label in zip(axes.reshape(-1, 2), slowest, strict=True):
            shown = draws[label][: len(COLOURS)]
            if len(shown) == 1:
                shown = shown[0, shown.size % 2 :].reshape(2, -1)
                trace.set_title("in two halves", loc="right")
            plot_chains(shown, trace, ranks)
            trace.set(title=label, xlabel="Draw", ylabel="Value")
            ranks.set(xlabel="Rank among all draws")
    return figure


def parameters(fit: Fit) -> pd.DataFrame:
    """Tabulate the quantities that are not paths.

    Args:
        fit: with or without its program.

    Returns:
        Their summary, and their sensitivity to the priors if those are at hand.
    """
    table = fit.summary().loc[fit._parameter_table().index].rename_axis("parameter")
    table = table.round({"ess_bulk": 0, "ess_tail": 0})
    return table.join(fit.prior_sensitivity().round(2)) if fit._restorable else table
