"""The jump model's particle likelihood on the thesis's 988 days, beside the `particles` package.

That package pins an old NumPy, so pass the Python of an environment that has it.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np

import zoo
from benchmarks.harness import data_file, table
from inference import particle_filter
from zoo.fitting.target import Inputs
from zoo.models.spot_volatility import filters
from zoo.models.spot_volatility.equations import thesis_parameters
from zoo.models.spot_volatility.pmmh import Estimator
from zoo.models.spot_volatility.pseudo_observations import pseudo_observations, steps
from zoo.models.spot_volatility.quasi_posterior import quasi_posterior

RUNS = 40


def main() -> None:
    model = zoo.StochasticVolatility(jumps=True)
    futures = zoo.read_futures(data_file("energy/wti_contracts_wide.csv"), "CL", deliveries="2012-01:2012-12")
    sample = model.prepare(
        futures, spot=zoo.read_series(data_file("energy/wti_spot.csv")), start="2007-02", end="2010-12"
    )
    market = jax.device_put(model.arrays(sample))
    # Close to the posterior's centre.
    values = {
        "kappa_q": 0.687,
        "yield_q": 0.0662,
        "yield_volatility": 0.258,
        "theta": 32.0,
        "yield_gap": -0.08,
        "sigma_e": 0.002,
        "mu": 0.14,
    }
    values |= {
        "variance_speed": 3.3,
        "variance_mean": 0.16,
        "xi": 0.73,
        "rho": -0.57,
        "jump_rate": 2.0,
        "jump_mean": 0.03,
        "jump_sd": 0.06,
    }
    target = quasi_posterior(model, sample)[0]
    (position,) = target.positions([values], Inputs(market))
    parameters = values | {name: float(value) for name, value in thesis_parameters(values).items()}
    values |= target.constants
    seen = pseudo_observations(values, market, model.rate)
    problem = {
        "values": parameters,
        "rows": steps(seen, market)[:, :4].tolist(),
        "first": [float(seen.implied_yield[0]), float(seen.noise[0])],
        "runs": RUNS,
    }
    results = []
    for count in (128, 512):
        estimator = Estimator(target, count)
        ours = jax.jit(
            lambda key, x, data, estimator=estimator: estimator.filter(key, x, data, "likelihood")[3].log_likelihood
        )
        found: dict[str, list[float]] = {"seconds": [], "estimates": []}
        for key in list(jax.random.split(jax.random.key(0), RUNS + 1)):
            began = time.perf_counter()
            found["estimates"].append(float(ours(key, position, Inputs(market))))
            found["seconds"].append(time.perf_counter() - began)
        command = [sys.argv[1], str(Path(__file__).with_name("particle_peer.py"))]
        peer = subprocess.run(
            command, input=json.dumps(problem | {"count": count}), stdout=subprocess.PIPE, text=True, check=True
        )
        for name, result in (("here", found), ("`particles`", json.loads(peer.stdout))):
            estimates = result["estimates"]
            results.append(
                [
                    count,
                    name,
                    f"{1000 * np.median(result['seconds']):.1f}",
                    f"{np.mean(estimates):.1f}",
                    f"{np.std(estimates):.2f}",
                ]
            )
    table(["particles", "filter", "milliseconds", "mean log likelihood", "sd"], results)

    def working_memory(repeats: int) -> int:
        def likelihood(key: jax.Array, data: jax.Array) -> jax.Array:
            return particle_filter(
                key, filters.particle_model(values, seen), data, 512, keep="likelihood"
            ).log_likelihood

        program = jax.jit(likelihood).lower(jax.random.key(0), np.tile(steps(seen, market), (repeats, 1))).compile()
        return program.memory_analysis().temp_size_in_bytes

    table(
        ["days", "working memory, bytes"],
        [[repeats * len(market.step), working_memory(repeats)] for repeats in (1, 10)],
    )


if __name__ == "__main__":
    main()
