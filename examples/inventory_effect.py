"""How each method can mislead about inventories, on simulations with lumber's own dates, contracts and stocks.

Run `python -m examples.inventory_effect`, with ZOO_DATA set.
"""

from typing import Any

import numpy as np

import zoo
from benchmarks.harness import data_file, table
from zoo.fitting.budget import Budget
from zoo.models.contract_volatility import estimator, regressions
from zoo.spec.sample import Sample
from zoo.spec.simulation import simulated
from zoo.verbs import fit_sample

PLAIN = zoo.ContractVolatility()
FULL = zoo.ContractVolatility(common_level=True, curved=True)
SIMULATIONS = 12
TRUE_EFFECT = -0.3


def posterior_effect(fit: zoo.Fit) -> str:
    draws = fit.posterior["mean_effect"].sel(effect="inventory")
    return f"{float(draws.mean()):.2f} ({float(draws.std()):.2f})" + " NOT CONVERGED" * (not fit.converged)


def joint_effects(sample: Sample) -> list[str]:
    return [posterior_effect(fit_sample(model, sample, Budget(), {})) for model in (PLAIN, FULL)]


def papers_effect(samples: list[Sample]) -> str:
    """The mean over the samples, and of the number of contracts whose 95% interval lies below zero."""
    returns = [PLAIN.arrays(sample) for sample in samples]
    weights = regressions.neighbour_weights(PLAIN.weights, len(returns[0].deliveries))
    found = [estimator.smoothed(one, weights, 1.0) for one in returns]
    below = np.mean([(one.effects + 1.96 * one.errors < 0)[:, 1].sum() for one in found])
    return f"{np.mean([one.effects[:, 1] for one in found]):.2f}, {below:.0f} of {len(weights)} below zero"


def main() -> None:
    lumber = zoo.read_futures(data_file("agriculture/lumber.csv"), deliveries="1995-09:2005-11")
    inputs: dict[str, Any] = {
        "inventory": zoo.read_series(data_file("agriculture/census_wholesale_inventories.csv"), "4233"),
        "deflator": zoo.read_series(data_file("agriculture/lumber_ppi_WPU081.csv")),
    }
    fit = zoo.fit(FULL, lumber, **inputs)
    real = fit.sample
    rows = [
        ["lumber", "", papers_effect([real]), posterior_effect(zoo.fit(PLAIN, lumber, **inputs)), posterior_effect(fit)]
    ]

    means = {name: draws.mean(axis=(0, 1)) for name, draws in fit._values().items() if name in fit._structure.latent}
    returns = FULL.arrays(real)
    effects = means["effects"].mean(axis=1, keepdims=True) + 0 * means["effects"]
    effects[1] = 0
    without = means | {"effects": effects, "level": 0 * means["level"]}
    samples = [simulated(FULL, real, without, seed)[0] for seed in range(SIMULATIONS)]
    rows.append(["a curved profile in time", "0", papers_effect(samples), *joint_effects(samples[0])])

    # A straight trend that offsets the inventories' own.
    effects[1] = TRUE_EFFECT * returns.spreads[1]
    knots = returns.deliveries - returns.deliveries.mean()
    growth = np.polyfit(returns.place, real.constants["inventory"], 1)[0]
    hidden = without | {"effects": effects, "level": -TRUE_EFFECT * growth * knots}
    samples = [simulated(FULL, real, hidden, seed)[0] for seed in range(SIMULATIONS)]
    rows.append(["that, and a rising level", f"{TRUE_EFFECT}", papers_effect(samples), *joint_effects(samples[0])])
    table(["data", "true β", "the paper's estimator", "`fit`", "with `common_level` and `curved`"], rows)


if __name__ == "__main__":
    main()
