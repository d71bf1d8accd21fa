"""Calls of XLA's runtime for each gradient, and its time: `python -m benchmarks.gradient_calls`, under each Python.

A loop that is one kernel makes one call. One that is not makes dozens for each date, and then the command fails.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import jax

import zoo
from benchmarks.harness import median_time, table
from inference.density import compiled_density
from zoo.fitting.plan import sure_target, tuning_of
from zoo.models.spot_volatility.quasi_posterior import quasi_posterior

MOST_CALLS = 1000
"""Fewer than one for each of five years' dates."""
MODELS = [
    zoo.LatentCurve(contracts=12),
    zoo.LatentCurve(contracts=12, factors=3, errors="persistent"),
    zoo.Schwartz(contracts=12),
    zoo.CurveRisk(contracts=12),
    zoo.StochasticVolatility(contracts=12, jumps=True),
]


def runtime_calls(work: Callable[[], object]) -> int:
    """The operations that JAX's profiler sees in a second call."""
    work()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # From the profiler's own types.
        with jax.profiler.trace(folder):
            jax.block_until_ready(work())
        profile = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
        events = (event for plane in profile.planes for line in plane.lines for event in line.events)
        return sum("hlo_op" in dict(event.stats) for event in events)


def gradient_of(model: zoo.Model) -> Callable[[], object]:
    """At the model's start, on five simulated years. A spot model's is that of its quasi-likelihood."""
    prices = zoo.simulate(model, start=2015, end=2019)
    sample = model.prepare(prices)
    tuning = tuning_of(model)
    target, inputs = quasi_posterior(model, sample) if tuning.kernel else sure_target(model, sample)
    position = target.positions(tuning.starts(sample), inputs)[0]
    density = compiled_density(target, inputs)
    return lambda: density(position)


def main() -> None:
    gradients = {model: gradient_of(model) for model in MODELS}
    calls = {model: runtime_calls(gradient) for model, gradient in gradients.items()}
    rows = ([f"`{model!r}`", calls[model], f"{1e3 * median_time(gradients[model]):.2f}"] for model in MODELS)
    table([f"JAX {jax.__version__}", "calls", "milliseconds"], rows)
    if not all(0 < count <= MOST_CALLS for count in calls.values()):
        sys.exit("A loop is no longer one kernel. See inference/executables.py.")


if __name__ == "__main__":
    main()
