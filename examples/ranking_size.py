"""How often the ranking tells two models apart, on simulated score gaps: `python -m examples.ranking_size`."""

import numpy as np
from scipy import signal

from benchmarks.harness import table
from zoo.backtesting.long_run import SIGNIFICANCE, mean_error

HOLDOUTS = 1000
BURN_IN = 200


def autoregression(dates: int, persistence: float, random: np.random.Generator) -> np.ndarray:
    """Stationary series with unit variance, one in each row."""
    shocks = random.normal(size=(HOLDOUTS, BURN_IN + dates))
    return signal.lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks)[:, BURN_IN:]


def verdicts(gaps: np.ndarray) -> str:
    """The share beyond the margin, that beyond two standard errors of independent dates, and se over the true one."""
    means = gaps.mean(axis=1)
    errors = [mean_error(row) for row in gaps]
    clear = np.array([error.p_value(mean) < SIGNIFICANCE for error, mean in zip(errors, means, strict=True)])
    clear_if_independent = np.abs(means) > 2 * gaps.std(axis=1, ddof=1) / np.sqrt(gaps.shape[1])
    ratio = np.median([error.standard_error for error in errors]) / means.std()
    return f"{clear.mean():.0%} ({clear_if_independent.mean():.0%}), se × {ratio:.1f}"


def main() -> None:
    random = np.random.default_rng(1)
    rows = []
    for dates in (10, 20, 60, 200):
        cases = [
            autoregression(dates, 0, random),
            autoregression(dates, 0.92, random),
            autoregression(dates, 0.92, random) + autoregression(dates, 0, random),
            autoregression(dates, 0, random) + 4 / np.sqrt(dates),
        ]
        rows.append([str(dates), *map(verdicts, cases)])
    table(["dates", "independent", "autocorrelation 0.92", "that, plus noise", "a true gap"], rows)


if __name__ == "__main__":
    main()
