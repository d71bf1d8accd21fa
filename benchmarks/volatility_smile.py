"""The jump model's smile against the quotes on CLZ2012 of 1 October 2012. Pass the path of the figure to write."""

import sys

import numpy as np

import zoo
from benchmarks.harness import data_file
from zoo.results.wording import interval


def main() -> None:
    futures, spot = (
        zoo.read_futures(data_file("energy/wti_nearby.csv")),
        zoo.read_series(data_file("energy/wti_spot.csv")),
    )
    model = zoo.StochasticVolatility(jumps=True, contracts=12, rate=0.0025)
    fit = zoo.fit(model, futures, spot=spot, start="2011-10", end="2012-10-01")
    quotes = zoo.read_options(data_file("energy/wti_options_2012-10-01.csv"))
    found = fit.variance_risk_premium(quotes, futures_price=92.85, days=43, futures_days=46)
    error = 100 * np.sqrt(((found["model"].median(("chain", "draw")) - found["market"]) ** 2).mean())
    print(f"{fit.verdict}\neta_v: {interval(found['eta_v'], '.1f')}")
    print(
        f"The median smile misses {found.sizes['strike']} quotes by {float(error):.1f} volatility points in root "
        f"mean square."
    )
    fit.plot_smile(found).savefig(sys.argv[1], dpi=100)


if __name__ == "__main__":
    main()
