"""The jump model's smile against the quotes on CLZ2012 of 1 October 2012. Pass the path of the figure to write."""

import sys
from typing import Any

import numpy as np
import xarray as xr

import zoo
from benchmarks.harness import data_file
from zoo.results.wording import KeyFigure


def miss(model: xr.DataArray, market: xr.DataArray) -> str:
    errors = 100 * (model.median(("chain", "draw")) - market)
    return (
        f"the median smile misses {errors.size} quotes by {float(np.sqrt((errors**2).mean())):.2f} volatility points."
    )


def main() -> None:
    futures, spot = (
        zoo.read_futures(data_file("energy/wti_nearby.csv")),
        zoo.read_series(data_file("energy/wti_spot.csv")),
    )
    models = (zoo.StochasticVolatility(jumps=jumps, contracts=12, rate=0.0025) for jumps in (True, False))
    fit, without_jumps = (zoo.fit(model, futures, spot=spot, start="2011-10", end="2012-10-01") for model in models)
    quotes = zoo.read_options(data_file("energy/wti_options_2012-10-01.csv"))
    terms: dict[str, Any] = {"futures_price": 92.85, "days": 43, "futures_days": 46}
    print(fit.verdict, without_jumps.verdict, sep="\n")
    variance_alone = without_jumps.option_premia(quotes, **terms)
    print(f"Without jumps: {miss(variance_alone['model'], variance_alone['market'])}")
    found = fit.option_premia(quotes, **terms)
    print(f"With jumps: {miss(found['model'], found['market'])}")
    for name in ("eta_v", "jump_rate_q", "jump_mean_q", "jump_sd_q", "eta_j"):
        print(KeyFigure(name, found[name]))
    fitted, rest = found["strike"].values[::2], found["strike"].values[1::2]
    premia = fit.option_premia(quotes[quotes["strike"].isin(fitted)], **terms)
    predicted = fit.options(rest, premia=premia, **terms)["implied_volatility"]
    print(f"Fitted to every other quote, on the rest: {miss(predicted, found['market'])}")
    fit.plot_smile(found).savefig(sys.argv[1], dpi=100)


if __name__ == "__main__":
    main()
