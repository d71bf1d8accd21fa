"""Fileccia's six models beside the thesis's tables, in annual units; and PMMH beside NUTS."""

import sys
from typing import Any

import numpy as np

import zoo
from benchmarks.harness import data_file, table

LONG, SHORT = {"start": "2007-02", "end": "2010-12"}, {"start": "2010-02-11", "end": "2011-06"}
"""The thesis dates its second sample from 11/12/2010, but gives it 350 days to the end of June 2011."""
DAYS = 252
# Each parameter's factor from a daily to an annual figure. σ and ξ multiply the root of a daily rate.
ANNUAL = {
    "mu": DAYS,
    "c": DAYS,
    "alpha": DAYS,
    "delta_bar": DAYS,
    "sigma": DAYS,
    "eta_delta": DAYS,
    "variance_speed": DAYS,
    "variance_mean": DAYS,
    "xi": DAYS,
    "rho": 1,
    "jump_rate": DAYS,
    "jump_mean": 1,
    "jump_sd": 1,
}
NAN = np.nan
# Daily parameters in the order of ANNUAL; KS p-value, skewness and kurtosis of each shock; RMSE and MAE in and out of
# sample.
THESIS: dict[str, Any] = {
    "B": (
        zoo.StochasticVolatility(),
        LONG,
        np.array([0.0892, 0.2043, 0.0942, 0.1977, 0.0511, 0.0293, 0.5294, 0.0429, 0.2616, -64.44, NAN, NAN, NAN]) / 100,
        [(0.151, -0.05, 3.00), (0, -0.14, 9.26), (0, 2.95, 12.31)],
        (1.036, 0.525, 1.033, 0.583),
    ),
    "S": (
        zoo.StochasticVolatility(seasonal=True),
        LONG,
        np.array([0.0859, 0.1972, 0.1242, 0.1965, 0.0694, 0.0256, 1.4486, 0.0392, 0.3405, -33.06, NAN, NAN, NAN]) / 100,
        [(0.47, -0.05, 2.86), (0, 0.33, 9.77), (0, 1.98, 8.92)],
        (0.956, 0.457, 0.878, 0.488),
    ),
    "J": (
        zoo.StochasticVolatility(jumps=True),
        LONG,
        np.array([0.1041, 0.1895, 0.4633, 0.1868, 0.27, 0.0357, 0.7909, 0.0235, 0.155, -55.98, 5.689, -0.7241, 7.373])
        / 100,
        [(0.14, 0.06, 3.15), (0, 0.39, 10.29), (0, 0.04, 2.70)],
        (1.08, 0.499, 0.35, 0.21),
    ),
    "Liu-Tang": (
        zoo.LiuTang(),
        SHORT,
        np.array([5.44e-4, 1.32e-3, 5.10e-3, 1.24e-3, 7.57e-4, 1.932e-4, *[NAN] * 7]),
        [(0.012, -0.01, 5.50), (0.069, 0.34, 3.67)],
        (1.193, 0.818, 0.561, 0.418),
    ),
    "correlated": (
        zoo.StochasticVolatility(correlated=True),
        SHORT,
        np.array(
            [1.31e-3, 1.25e-3, 1.74e-4, 1.20e-3, 4.79e-4, 1.66e-4, 0.164, 3.99e-4, 5.96e-3, -0.2664, NAN, NAN, NAN]
        ),
        [(0.086, -0.17, 3.03), (0.049, 0.30, 3.31), (0, 1.71, 8.50)],
        (1.018, 0.606, 1.045, 0.648),
    ),
    "correlated, jumps": (
        zoo.StochasticVolatility(correlated=True, jumps=True),
        SHORT,
        np.array(
            [
                1.91e-3,
                1.30e-3,
                2.82e-4,
                1.21e-3,
                9.11e-4,
                3.01e-4,
                1.41e-2,
                5.69e-4,
                1.03e-2,
                -0.5331,
                2.33e-2,
                -2.89e-3,
                0.11,
            ]
        ),
        [(0.068, -0.23, 3.24), (0.047, 0.34, 3.76), (0.078, -0.15, 3.97)],
        (0.551, 0.329, 0.508, 0.327),
    ),
}


def joined(values: Any, form: str = ".2f") -> str:
    return ", ".join(f"{value:{form}}" for value in values)


def summary(draws: Any) -> str:
    return f"{float(draws.mean()):.3g} ({float(draws.std()):.2g})"


def beside_nuts(fit: Any, *data: Any, **inputs: Any) -> None:
    other = zoo.fit(fit.model, *data, sampler="nuts", **inputs)
    a, b = fit.summary(), other.summary()
    z = (a["mean"] - b["mean"]) / np.sqrt(a["sd"] ** 2 / a["ess_bulk"] + b["sd"] ** 2 / b["ess_bulk"])
    print(f"## `{fit.model!r}` under both samplers\n\nNUTS: {other.verdict}\n")
    rows = [
        [f"`{name}`", summary(draws), summary(other.posterior[name]), f"{z[name]:.1f}"]
        for name, draws in fit.posterior.items()
        if name in z
    ]
    for name in ("variance", "convenience_yield"):
        path = z[z.index.str.startswith(f"{name}[")]
        rows.append(
            [f"`{name}`, all dates", "", "", f"rms {np.sqrt((path**2).mean()):.2f}, at most {path.abs().max():.1f}"]
        )
    table(["", "PMMH: mean (sd)", "NUTS: mean (sd)", "difference in Monte Carlo errors"], rows)


def main() -> None:
    print("# The volatility models beside the thesis\n\nThe output of `python -m benchmarks.volatility_replication`.\n")
    futures = zoo.read_futures(data_file("energy/wti_contracts_wide.csv"), "CL", deliveries="2012-01:2012-12")
    spot = zoo.read_series(data_file("energy/wti_spot.csv"))
    for name in sys.argv[1:] or THESIS:
        model, window, daily, residuals, errors = THESIS[name]
        fit = zoo.fit(model, futures, spot=spot, **window)
        print(f"## {name}: `{model!r}`, {len(fit.sample.dates)} days to {window['end']}\n\n{fit.verdict}\n")
        printed = {key: f"{value * factor:.3g}" for (key, factor), value in zip(ANNUAL.items(), daily, strict=True)}
        rows = [
            [f"`{key}`", printed.get(key, ""), summary(draws)]
            for key, draws in fit.posterior.items()
            if draws.ndim == 2 and not key.endswith("_rn")
        ]
        tests = fit.residual_tests()
        for shock, theirs in zip(("spot", "yield", "variance"), residuals, strict=False):
            rows.append([f"{shock} shocks: KS p, skewness, kurtosis", joined(theirs), joined(tests.loc[shock])])
        later = fit.futures_errors(futures, spot=spot, end="2011-09-28")
        rows.append(["futures RMSE, MAE in sample ($)", joined(errors[:2]), joined(fit.futures_errors())])
        rows.append(["the same to 2011-09-28", joined(errors[2:]), joined(later)])
        table(["", "thesis", "here: mean (sd)"], rows)
        print(f"Barely informed: {', '.join(fit.barely_informed()) or 'none'}.\n", flush=True)
        if name == "J":
            beside_nuts(fit, futures, spot=spot, **window)


if __name__ == "__main__":
    main()
