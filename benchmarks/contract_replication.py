"""Lumber's mean effects by the paper's estimator and by the joint model, and oil's with Cushing's stocks."""

from typing import Any

import numpy as np

import zoo
from benchmarks.harness import data_file, table

EFFECTS = ("intercept", "inventory", "time_to_delivery")


def fitted(name: str, model: Any, futures: Any, **inputs: Any) -> list[str]:
    fit = zoo.fit(model, futures, **inputs)
    draws, negative = fit.posterior["mean_effect"].values.reshape(-1, 3), fit.probability_negative()
    cells = [f"{mean:.3g} ({sd:.2g})" for mean, sd in zip(draws.mean(axis=0), draws.std(axis=0), strict=True)]
    counts = f"{(negative['inventory'] > 0.975).sum()} of {len(negative)}"
    return [name + " (NOT CONVERGED)" * (not fit.converged), *cells, counts]


def main() -> None:
    lumber = zoo.read_futures(data_file("agriculture/lumber.csv"), deliveries="1995-09:2005-11")
    inputs = {
        "inventory": zoo.read_series(data_file("agriculture/census_wholesale_inventories.csv"), "4233"),
        "deflator": zoo.read_series(data_file("agriculture/lumber_ppi_WPU081.csv")),
    }
    found = zoo.estimate(zoo.ContractVolatility(), lumber, **inputs)
    clear = f"{(found.tables['intervals']['inventory', 'high'] < 0).sum()} of {found.statistics['contracts']}"
    rows = [
        ["the paper", "5.15", "-0.772", "-0.0052", "77 of 77"],
        ["`estimate`", *(f"{found.statistics[f'mean_{name}']:.3g}" for name in EFFECTS), clear],
        ["pooled least squares", *(f"{value:.3g}" for value in np.ravel(found.statistics["pooled"])), ""],
        fitted("`fit`", zoo.ContractVolatility(), lumber, **inputs),
        fitted("`fit`, Weibull errors", zoo.ContractVolatility(errors="weibull"), lumber, **inputs),
    ]
    oil = zoo.read_futures(data_file("energy/wti_nearby.csv"), deliveries="2011-01:2015-12")
    stocks = zoo.read_series(data_file("eia/Weekly_Cushing_OK_Ending_Stocks.csv"))
    rows.append(fitted("`fit`, WTI for 2011 to 2015", zoo.ContractVolatility(), oil, inventory=stocks))
    table(["mean over contracts (sd)", "α", "β", "γ", "95% intervals of β below zero"], rows)
    print(found.tables["sensitivity"].to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
