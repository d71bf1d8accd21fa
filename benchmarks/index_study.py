"""The thesis's whole forecasting study: its scores, and with `--peers` its time beside statsmodels and statsforecast.

With `--bayesian METHOD...` it scores those methods' posterior forecasts instead.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np

from benchmarks.harness import data_file, run_python, table

HORIZONS = [1, 6, 12]
PRINTED = {
    "ar1": ([0.0470, 0.1761, 0.2434], [0.0473, 0.1755, 0.2429]),
    "ses": ([0.0504, 0.1775, 0.2438], [0.0503, 0.1776, 0.2439]),
    "holt": ([0.0511, 0.2433, 0.4173], [0.0503, 0.1925, 0.2831]),
    "holt-winters": ([0.0581, 0.2217, 0.3640], [0.0539, 0.1897, 0.2795]),
    "ar": ([0.0481, 0.1942, 0.2832], [0.0483, 0.1882, 0.2649]),
    "var": ([], [0.0595, 0.2418, 0.3496]),
}
LENGTHS = np.arange(72, 291)
PEER_LENGTHS = LENGTHS[18::36]
"""The peers run these evenly spaced origins, and their times are scaled to all."""


def listed(values: Any, form: str = ".4f") -> str:
    return ", ".join(f"{value:{form}}" for value in values)


def inputs() -> tuple[Any, dict[str, Any]]:
    import zoo

    weights = zoo.read_weights(data_file("macro/imf_2017_weights_derived.csv"))
    options = {"column": "PALLFNF", "weights": weights, "start": "1992-01", "end": "2017-02"}
    return zoo.read_series(data_file("macro/imf_2017.xls")), options


def points() -> None:
    import zoo

    (series, options), rows = inputs(), []
    models, backtest = {method: zoo.IndexForecast(method=method) for method in PRINTED}, zoo.backtest
    start = time.perf_counter()
    for method, (direct, indirect) in PRINTED.items():
        began = time.perf_counter()
        found = backtest(models[method], series, **options).summary()["rmsfe"].loc[HORIZONS]
        cells = map(listed, (found["direct"], direct, found["indirect"], indirect))
        rows.append([f"`{method}`", *cells, f"{time.perf_counter() - began:.1f}"])
    rows.append(["no change", listed(found["no_change"]), "", "", "", ""])
    table(["method", "direct", "thesis", "indirect", "thesis", "seconds"], rows)
    print(f"All took {time.perf_counter() - start:.1f} s, with compiling but without imports and reading.")


def bayesian(methods: list[str]) -> None:
    import zoo
    from zoo.backtesting.scores import diebold_mariano

    (series, options), rows = inputs(), []
    rival = zoo.backtest(zoo.IndexForecast(), series, **options).scores.sel(forecast="direct", horizon=HORIZONS)
    for method in methods:
        found = zoo.backtest(zoo.IndexForecast(method=method), series, bayesian=True, refit=24, **options)
        print(*(note for note in found.notes if "CONVERGED" in note), file=sys.stderr)
        summary, own = found.summary().loc[HORIZONS], found.scores.sel(forecast="indirect", horizon=HORIZONS)
        cells = [
            listed(summary[name, "indirect"], form)
            for name, form in (("rmsfe", ".4f"), ("crps", ".4f"), ("coverage", ".0%"))
        ]
        for loss in (lambda scores: scores["error"] ** 2, lambda scores: scores["crps"]):
            gaps = (loss(own) - loss(rival)).values.T
            cells.append(
                listed([diebold_mariano(gap, ahead)[0] for gap, ahead in zip(gaps, HORIZONS, strict=True)], ".1f")
            )
        rows.append([f"`{method}`", *cells])
    figures = (
        ((rival["error"] ** 2).mean("origin") ** 0.5, ".4f"),
        (rival["crps"].mean("origin"), ".4f"),
        (rival["covered"].mean("origin"), ".0%"),
    )
    rows.append(["direct point `ar1`", *(listed(part.values, form) for part, form in figures), "", ""])
    table(["indirect posterior", "RMSFE", "CRPS", "90% coverage", "test of squared errors", "test of CRPS"], rows)


def peer_seconds(job: tuple[str, str, np.ndarray]) -> float:
    """One origin of one method, after a call that imports and loads whatever it needs."""
    peer, method, y = job
    peer_forecasts(peer, method, y[:, :3])
    began = time.perf_counter()
    peer_forecasts(peer, method, y)
    return time.perf_counter() - began


def peer_forecasts(peer: str, method: str, y: np.ndarray) -> None:
    from statsforecast import models
    from statsmodels.tsa.api import VAR, AutoReg, ExponentialSmoothing
    from statsmodels.tsa.ar_model import ar_select_order

    warnings.simplefilter("ignore")
    smoothing = {"trend": "add"} if "holt" in method else {}
    smoothing |= {"seasonal": "add", "seasonal_periods": 12} if method == "holt-winters" else {}
    theirs = {
        "ses": models.SimpleExponentialSmoothingOptimized(),
        "holt": models.Holt(),
        "holt-winters": models.HoltWinters(12),
    }
    for series in y.T if method != "var" else ():
        if peer == "statsforecast":
            theirs[method].forecast(np.ascontiguousarray(series), 12)
        elif method == "ar1":
            AutoReg(np.diff(series), 1, trend="n").fit().forecast(12)
        elif method == "ar":
            ar_select_order(series, 12, "aic").model.fit().forecast(12)
        else:
            # Heuristic initial states and no grid search are its quickest settings.
            ExponentialSmoothing(series, initialization_method="heuristic", **smoothing).fit(use_brute=False).forecast(
                12
            )
    if method == "var":
        VAR(y[:, 1:]).fit(1).forecast(y[-1:, 1:], 12)


def peers() -> None:
    import os

    import zoo
    from zoo.models.index_forecast.data import history

    ours = run_python("-m", "benchmarks.index_study")
    print(f"{ours.output}The whole process took {ours.seconds:.1f} s and {ours.peak_gb:.2f} GB.\n")
    series, options = inputs()
    y, rows = history(zoo.IndexForecast().prepare(series, **options)).to_numpy(), []
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for peer, methods in (("statsmodels", list(PRINTED)), ("statsforecast", ["ses", "holt", "holt-winters"])):
            times = {
                method: np.mean(list(pool.map(peer_seconds, [(peer, method, y[:n]) for n in PEER_LENGTHS])))
                * len(LENGTHS)
                / 2
                for method in methods
            }
            rows.append(
                [
                    peer,
                    *(f"{times[method]:.1f}" if method in times else "" for method in PRINTED),
                    f"{sum(times.values()):.0f}",
                ]
            )
    table(["seconds on two processes", *(f"`{method}`" for method in PRINTED), "all"], rows)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--peers"]:
            peers()
        case ["--bayesian", *names]:
            bayesian(names)
        case _:
            points()
