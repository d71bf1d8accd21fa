"""Figures and tables that check any fit: replicates of its data, its prior, and its chains.

ArviZ draws the chains. Its 0.x cannot plot the other two checks as they are needed: a statistic of changes with gaps,
and a prior over the posterior's range alone.
"""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from zoo.arviz_versions import plot_chains
from zoo.plotting import BLUE, VERMILION, Chart, densities, panels
from zoo.results.fit import Fit
from zoo.results.wording import scalars

_PRIOR_DRAWS = 750
_SHOWN = 9
_CHAINS_SHOWN = 6


def predictive(fit: Fit) -> Chart:
    """Set each check's statistic of every series against its posterior predictive distribution.

    Args:
        fit: with at least one check.

    Returns:
        A panel for each check.
    """
    checks = fit._checks
    with panels(-(-len(checks) // 2), 2, height=1.8) as (figure, axes):
        for panel, check in zip(axes, checks.values(), strict=False):
            numbers = np.arange(1, len(check.names) + 1)
            low, high = check.shown(np.quantile(check.replicated, [0.01, 0.99], axis=0))
            panel.vlines(numbers, low, high, BLUE, alpha=0.4, linewidth=4, label="98% of simulations")
            panel.plot(numbers, check.shown(check.observed), ".", color=VERMILION, label="The data")
            panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
            panel.set(title=check.kind.subject.capitalize(), xlabel="Series")
            panel.set_ylabel(textwrap.fill(check.kind.statistic.capitalize(), 24), fontsize=8)
        for panel in axes[len(checks) :]:
            panel.remove()
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def prior_and_posterior(fit: Fit) -> Chart:
    """Draw the first parameters' priors over the range of their posteriors.

    Args:
        fit: with its program and priors.

    Returns:
        A panel for each.
    """
    prior = scalars(fit._prior_draws(_PRIOR_DRAWS, 0))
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
            shown = draws[label][:_CHAINS_SHOWN]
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
