"""Write a comparison report on real data: `python -m examples.reports NAME [OUT.html]`, with ZOO_DATA set."""

import dataclasses
import sys
from typing import Any

import zoo
from benchmarks.harness import data_file
from examples.oil_forecasts import oil_forecasts
from examples.stochastic_rate import stochastic_rate


def _eia() -> zoo.Futures:
    return zoo.read_futures(data_file("eia/PET_PRI_FUT_S1_D.xls"), market="CL")


def seasonal_premia() -> zoo.Comparison:
    models, oil = {"Baseline": zoo.AffineFutures(), "Seasonal": zoo.AffineFutures(seasonal=True)}, _eia()
    fits = {name: zoo.fit(model, oil, start="2005-01", end="2011-06") for name, model in models.items()}
    return zoo.compare(fits, evidence=True)


def before_and_after() -> zoo.Comparison:
    windows, oil = {"Before 2005": ("1990-01", "2004-12"), "After 2005": ("2005-01", "2011-06")}, _eia()
    return zoo.compare(
        {name: zoo.fit(zoo.AffineFutures(), oil, start=a, end=b) for name, (a, b) in windows.items()}, rank=False
    )


def volatility() -> zoo.Comparison:
    """The thesis fits three models to one sample and three to another. A ranking needs one, so this takes the later."""
    futures = zoo.read_futures(data_file("energy/wti_contracts_wide.csv"), "CL", deliveries="2012-01:2012-12")
    inputs: dict[str, Any] = {
        "spot": zoo.read_series(data_file("energy/wti_spot.csv")),
        "start": "2010-02-11",
        "end": "2011-06",
    }
    models = {
        "Basic": zoo.StochasticVolatility(),
        "Seasonal": zoo.StochasticVolatility(seasonal=True),
        "Jumps": zoo.StochasticVolatility(jumps=True),
        "Liu-Tang": zoo.LiuTang(),
        "Correlated": zoo.StochasticVolatility(correlated=True),
        "Correlated, with jumps": zoo.StochasticVolatility(correlated=True, jumps=True),
    }
    fits = {name: zoo.fit(model, futures, **inputs) for name, model in models.items()}
    return zoo.compare(fits, holdout=0.1, evidence=True)


def soybean_ranks() -> zoo.Comparison:
    """Without month effects, which one year cannot predict, and without factors, which mix slowly at high ranks."""
    crush = zoo.read_futures([data_file(f"agriculture/soybean{part}.csv") for part in ("", "_oil", "_meal")])
    models = {
        f"Rank {rank}": zoo.Cointegration(rank=rank, roll="open-interest", factors=0, seasonal=False)
        for rank in range(4)
    }
    return zoo.compare(
        {name: zoo.fit(model, crush, start=2007, end=2007) for name, model in models.items()}, evidence=True
    )


def bond_regimes() -> zoo.Comparison:
    curve = zoo.read_series(data_file("macro/gsw_parameters.csv"))
    models = {"One regime": zoo.RegimeBonds(regimes=1), "Two regimes": zoo.RegimeBonds()}
    fits = {name: zoo.fit(model, curve, start="1990-01", end="2007-12") for name, model in models.items()}
    return zoo.compare(fits, holdout=0.15, evidence=True)


def lasting_errors() -> zoo.Comparison:
    """Whether the bond regimes survive errors that persist."""
    curve = zoo.read_series(data_file("macro/gsw_parameters.csv"))
    models = {
        "Two regimes, independent errors": zoo.RegimeBonds(),
        "One regime, persistent errors": zoo.RegimeBonds(regimes=1, errors="persistent"),
        "Two regimes, persistent errors": zoo.RegimeBonds(errors="persistent"),
    }
    fits = {name: zoo.fit(model, curve, start="1990-01", end="2007-12") for name, model in models.items()}
    before, _, after = (fit.regime_probabilities().mean(("chain", "draw"))[:, 0] > 0.5 for fit in fits.values())
    same = float((before == after).mean())
    finding = f"With either kind of error, two regimes divide {max(same, 1 - same):.0%} of the months alike."
    comparison = zoo.compare(fits, rank=False, evidence=True)
    return dataclasses.replace(comparison, findings=(*comparison.findings, finding))


REPORTS = {
    make.__name__.replace("_", "-"): make
    for make in (
        seasonal_premia,
        before_and_after,
        volatility,
        soybean_ranks,
        bond_regimes,
        lasting_errors,
        oil_forecasts,
        stochastic_rate,
    )
}

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in REPORTS:
        sys.exit(f"Name one of: {', '.join(REPORTS)}.")
    comparison = REPORTS[sys.argv[1]]()
    print(comparison)
    print(zoo.report(comparison, sys.argv[2] if len(sys.argv) > 2 else f"{sys.argv[1]}.html"))
