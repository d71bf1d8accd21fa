"""The jump model's guided filter written for the `particles` package. `particle_speed` runs it in that environment."""

import json
import sys
import time
from typing import Any

import numpy as np
import particles
from scipy import special

FLOOR = 0.002


def positive(x: np.ndarray) -> np.ndarray:
    return (x + np.sqrt(x * x + 4 * FLOOR**2)) / 2


def log_normal(error: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return -0.5 * (error * error / variance + np.log(2 * np.pi * variance))


class Guided(particles.FeynmanKac):
    """Weights are computed with the proposal and kept, which is the quickest way to write this for the package."""

    def __init__(self, problem: dict[str, Any]) -> None:
        self.v, self.rows, self.first = problem["values"], problem["rows"], problem["first"]
        self.random, self.T = np.random.default_rng(), len(self.rows)

    def M0(self, count: int) -> np.ndarray:
        shocks, (reading, noise) = self.random.standard_normal((2, count)), self.first
        gain = 0.25 / (0.25 + noise)
        start = self.v["variance_mean"] * np.exp(0.7 * shocks[0]), gain * reading + np.sqrt(gain * noise) * shocks[1]
        return self.M(0, np.column_stack(start))

    def M(self, t: int, previous: np.ndarray) -> np.ndarray:
        v, (variance, net), (observed, reading, noise, step) = self.v, previous.T, self.rows[t]
        shocks = self.random.standard_normal((2, len(net)))
        mean = net + v["alpha"] * (v["delta_bar"] - v["c"] - net) * step
        spread = v["sigma"] ** 2 * step * positive(net + v["c"])
        gain, error = spread / (spread + noise), observed - (v["mu"] - net - variance / 2) * step
        calm, chance = variance * step, -np.expm1(-v["jump_rate"] * step)
        jump = log_normal(error - v["jump_mean"], calm + v["jump_sd"] ** 2) + np.log(chance)
        odds = jump - log_normal(error, calm) - np.log1p(-chance)
        self.weights = log_normal(reading - mean, spread + noise) + jump + np.logaddexp(0, -odds)
        jumped, loading = self.random.random(len(net)) < special.expit(odds), v["rho"] * np.sqrt(calm)
        slope = loading / (calm + jumped * v["jump_sd"] ** 2)
        shock = slope * (error - jumped * v["jump_mean"]) + np.sqrt(1 - slope * loading) * shocks[0]
        variance = positive(
            variance + v["variance_speed"] * (v["variance_mean"] - variance) * step + v["xi"] * np.sqrt(calm) * shock
        )
        return np.column_stack([variance, mean + gain * (reading - mean) + np.sqrt(gain * noise) * shocks[1]])

    def logG(self, t: int, previous: np.ndarray, states: np.ndarray) -> np.ndarray:
        return self.weights


def main() -> None:
    problem, seconds, estimates = json.load(sys.stdin), [], []
    for _ in range(problem["runs"] + 1):
        began = time.perf_counter()
        run = particles.SMC(fk=Guided(problem), N=problem["count"], resampling="systematic", collect="off")
        run.run()
        seconds.append(time.perf_counter() - began)
        estimates.append(run.logLt)
    print(json.dumps({"seconds": seconds[1:], "estimates": estimates[1:]}))


if __name__ == "__main__":
    main()
