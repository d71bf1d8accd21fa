"""The paper's simulation studies: Tables 2 and 3, and Appendix D.

It does not print its parameters, so these are ours.
"""

import time
from itertools import product
from typing import Any

import numpy as np
from scipy import signal

import zoo
from benchmarks.harness import table
from inference.mcmc.chains import Run
from inference.mcmc.diagnostics import diagnose
from zoo.models.cointegration.data import design
from zoo.models.cointegration.gibbs import Sweep
from zoo.models.cointegration.gibbs_chains import GibbsChains, scattered_starts
from zoo.models.cointegration.johansen import johansen
from zoo.models.cointegration.spaces import basis, mean_space
from zoo.models.cointegration.tuning import named_draw
from zoo.spec.by_draw import map_draws

SIZE = 4


def market(rank: int, loading_sd: float = 0.5) -> zoo.Series:
    """A year of four series with unit noise, spreads that lose 30% a day, and two factors."""
    random = np.random.default_rng(rank)
    beta = basis(random.standard_normal((SIZE, rank)))
    values = {
        "beta": beta,
        "alpha": -0.3 * beta,
        "noise": np.eye(SIZE),
        "drift": 0.2 * random.standard_normal((SIZE, 13)),
    }
    values |= {"loadings": loading_sd * random.standard_normal((SIZE, 2)), "transition": np.diag([0.8, 0.4])}
    return zoo.simulate(zoo.Cointegration(rank=rank), values)


def sweeps(data: zoo.Series, model: zoo.Cointegration, sweep: Sweep, count: int) -> tuple[dict[str, Any], float]:
    """Unthinned draws of four chains, and the seconds that they took."""
    sample = model.prepare(data)
    arrays = model.arrays(sample)
    chains = GibbsChains(sample, arrays.units, scattered_starts(model, sample, 4), Run(), sweep)
    chains.draw(300)
    began = time.perf_counter()
    states = chains.draw(count)[0]
    seconds = time.perf_counter() - began
    return map_draws(named_draw, model, states, arrays), seconds


def efficiency() -> None:
    print("## Table 2: ESS per sweep of the 16 entries of Π, at rank 2\n")
    rows = [
        ["the paper's Algorithm 1", "0.31", "0.47", "0.74", ""],
        ["the paper's plain Gibbs", "0.08", "0.16", "0.34", ""],
    ]
    model = zoo.Cointegration(rank=2)
    hierarchy = zoo.Cointegration(rank=2, hierarchy=True)
    algorithm_1 = Sweep(leapfrog_steps=0)
    for name, data, fitted, sweep in [
        ("the default", market(2), model, Sweep(most_rank=2)),
        ("Algorithm 1", market(2), model, algorithm_1),
        ("Algorithm 1, Table 1's hierarchy", market(2), hierarchy, algorithm_1),
        ("Algorithm 1, the hierarchy, data without factors", market(2, 0.0), hierarchy, algorithm_1),
        ("Algorithm 1, a model without factors", market(2), zoo.Cointegration(rank=2, factors=0), algorithm_1),
        ("plain Gibbs", market(2), model, Sweep(False, 0)),
    ]:
        count = 500 if sweep.leapfrog_steps and fitted.factors else 2500
        draws, seconds = sweeps(data, fitted, sweep, count)
        ess = diagnose(draws["pi"].reshape(4, -1, SIZE**2)).ess_bulk
        by_sweep = np.quantile(ess, [0, 0.5, 1]) / (4 * count)
        rows.append([name, *(f"{value:.3f}" for value in by_sweep), f"{ess.min() / seconds:.0f}"])
    table(["sampler", "least", "median", "most", "least, per second"], rows)


def wrong_ranks() -> None:
    print("## Table 3: a wrong rank\n")
    printed = iter(
        [
            (0.003, 0.06),
            (0.04, 0.03),
            (0.10, 0.006),
            (0.02, 0.03),
            (0.001, 0.03),
            (0.08, 0.007),
            (0.19, 0.008),
            (0.02, 0.008),
            (0.0001, 0.008),
        ]
    )
    rows = []
    for true, used in product(range(1, SIZE), repeat=2):
        data = market(true)
        assert data.truth is not None
        draws, _ = sweeps(data, zoo.Cointegration(rank=used), Sweep(leapfrog_steps=0), 1000)
        beta = draws["beta"]
        space, variation = mean_space(draws["projection"], used)
        figures = (
            diagnose(zoo.space_distance(beta, data.truth["beta"], "frobenius")[..., None]).ess_bulk[0] / 4000,
            zoo.space_distance(beta[:, 1:], beta[:, :-1], "frobenius").mean(),
            variation,
            zoo.space_distance(space, data.truth["beta"]),
            np.linalg.norm(draws["pi"].mean(axis=(0, 1)) - data.truth["pi"]),
        )
        rows.append([true, used, *(f"{figure:.3f}" for figure in figures), "{}, {}".format(*next(printed))])
    table(
        [
            "true rank",
            "rank used",
            "ESS per sweep",
            "step d",
            "span variation",
            "l to the truth",
            "error of Π",
            "paper: variation, l",
        ],
        rows,
    )


def johansen_bias(replications: int = 500, length: int = 250) -> None:
    print(
        f"## Appendix D: l from Johansen's space to the truth\n\nMedian and quartiles of {replications} samples "
        f"of rank 3.\n"
    )
    random, persistences, rows = np.random.default_rng(0), (0.0, 0.6, 0.8, 0.9, 0.95), []
    for spread in (0.8, 0.85, 0.9, 0.95):
        cells = []
        for factor in persistences:
            distances = []
            for _ in range(replications):
                turn = basis(random.standard_normal((SIZE, SIZE)))
                trend = signal.lfilter([1], [1, -factor], random.standard_normal((length, 2)), axis=0)
                shocks = (
                    0.5 * trend @ random.standard_normal((2, SIZE)) + random.standard_normal((length, SIZE))
                ) @ turn
                prices = (
                    np.column_stack([signal.lfilter([1], [1, -spread], shocks[:, :3], axis=0), shocks[:, 3].cumsum()])
                    @ turn.T
                )
                found = johansen(design(prices[1:], prices[:1], np.ones((length - 1, 1))), 3)
                distances.append(zoo.space_distance(found.values["beta"], turn[:, :3]))
            cells.append("{1:.2f} ({0:.2f}, {2:.2f})".format(*np.quantile(distances, [0.25, 0.5, 0.75])))
        rows.append([spread, *cells])
    table(["spread's persistence", *(f"factors' {factor}" for factor in persistences)], rows)


if __name__ == "__main__":
    print("# Cointegration on simulated data\n\nThe output of `python -m benchmarks.cointegration_simulation`.\n")
    efficiency()
    wrong_ranks()
    johansen_bias()
