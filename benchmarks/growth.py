"""Time and memory of 100 + 100 steps of four chains, on simulated data and on ten times as much."""

import json
import resource
import sys
import time
import warnings
from typing import Any

import pandas as pd

from benchmarks.harness import BYTES_PER_UNIT, run_python, table

MONTHS = {
    "affine-futures": 60,
    "latent-curve": 6,
    "curve-risk": 6,
    "cointegration": 12,
    "stochastic-volatility": 3,
    "liu-tang": 3,
    "regime-futures": 96,
    "regime-bonds": 96,
    "contract-volatility": 12,
    "index-forecast": 60,
}


def measure(name: str) -> list[dict[str, Any]]:
    import zoo
    from benchmarks.compiling import Compiling
    from zoo.models import model_class

    warnings.simplefilter("ignore", zoo.ConvergenceWarning)
    model, first, found = model_class(name)(), pd.Period("2000-01"), []
    ends = [first + factor * MONTHS[name] - 1 for factor in (1, 10)]
    data = zoo.simulate(model, getattr(model, "published", dict)(), start=first, end=ends[1])
    for end in ends:
        watch, began = Compiling(), time.perf_counter()
        fit = zoo.fit(model, data, end=end, warmup=100, draws=100)
        seconds = time.perf_counter() - began - watch.seconds
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * BYTES_PER_UNIT / 1e9
        found.append({"dates": f"{len(fit.sample.dates):,}", "seconds": f"{seconds:.1f}", "peak": f"{peak:.2f}"})
    return found


def main() -> None:
    rows = []
    for name in MONTHS:
        short, long = json.loads(run_python("-m", "benchmarks.growth", name).output)
        rows.append([f"`{name}`", *(f"{short[key]} → {long[key]}" for key in short)])
    table(["model", "dates", "seconds, less compiling", "peak GB"], rows)


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1]))) if sys.argv[1:] else main()
