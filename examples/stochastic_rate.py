"""Does a stochastic interest rate earn its place in a model of oil futures?

Likelihoods with and without the yields cannot be ranked. So each pair is fitted to the years in which rates fell from
5% to nothing, and scored on the futures alone, one step ahead, in the years after.
"""

import dataclasses
from typing import Any

import zoo
from benchmarks.harness import data_file
from zoo.backtesting.long_run import mean_error

BOOK = {"the second contract": {2: 1}, "the 35th": {35: 1}, "the 12th less the 35th": {12: 1, 35: -1}}
PAIRS: dict[str, tuple[zoo.Model[Any], zoo.Model[Any]]] = {
    "Schwartz": (zoo.LatentCurve(weekly=True), zoo.Schwartz(weekly=True)),
    "Liu-Tang": (zoo.LiuTang(), zoo.LiuTang(stochastic_rate=True)),
}


def stochastic_rate() -> zoo.Comparison:
    futures = zoo.read_futures(data_file("energy/wti_nearby.csv"))
    yields = {"yields": zoo.read_series(data_file("macro/gsw_parameters.csv"))}
    # Both of a pair get the same dates.
    quotes = futures.to_pandas()
    futures = zoo.Futures(
        quotes[quotes["date"].isin(yields["yields"].zero_yields(3).to_pandas().index)], futures.source
    )
    fits = {}
    findings = []
    for name, models in PAIRS.items():
        scores = []
        errors = []
        for kind, model, inputs in zip(("constant", "stochastic"), models, ({}, yields), strict=True):
            fit = fits[f"{name}, {kind} rate"] = zoo.fit(model, futures, start="2007", end="2009", **inputs)
            scored = fit.out_of_sample(futures, BOOK, end="2012", **inputs)
            scores.append(scored.pivot(index="date", columns="position", values="log_score"))
            errors.append(100 * float(fit.posterior["sigma_e"].mean()))
        gains = (scores[1] - scores[0]).dropna()
        listed = (
            f"{gains[key].mean():+.3f} ± {mean_error(gains[key].to_numpy()).margin():.3f} for {key}" for key in BOOK
        )
        findings.append(
            f"{name}: a stochastic rate takes the futures' pricing error in 2007 to 2009 from {errors[0]:.2f}% to "
            f"{errors[1]:.2f}%. From 2010 to 2012 it changes the mean log score by {', '.join(listed)}."
        )
    comparison = zoo.compare(fits, rank=False)
    return dataclasses.replace(comparison, findings=(*findings, *comparison.findings))
