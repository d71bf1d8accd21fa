"""Whole-process time to convergence of `zoo fit`, with an empty compilation cache. Name prefixes to run only those."""

import json
import sys
import tempfile

from benchmarks.harness import data_file, run_python, table

_CRUSH = (
    "cointegration @agriculture/soybean.csv @agriculture/soybean_oil.csv @agriculture/soybean_meal.csv --set "
    "roll=open-interest"
)
_OIL = (
    "stochastic-volatility @energy/wti_contracts_wide.csv --market CL --deliveries 2012-01:2012-12 "
    "--spot @energy/wti_spot.csv --start 2007-02 --end 2010-12 --set jumps=true"
)
_BONDS = "regime-bonds @macro/gsw_parameters.csv --start 1990-01 --end 2007-12"
_GAS = "regime-futures @energy/gas_nearby.csv --start 2007-01"
CASES = {
    **{f"crush-{year}": f"{_CRUSH} --start {year} --end {year}" for year in (2007, 2008, 2009)},
    "volatility": _OIL,
    **{f"bonds-seed-{seed}": f"{_BONDS} --seed {seed}" for seed in range(5)},
    **{f"gas-regimes-seed-{seed}": f"{_GAS} --end 2014-06 --seed {seed}" for seed in range(5)},
    "gas-regimes-2024": f"{_GAS} --end 2024",
    "oil-regimes-2024": "regime-futures @energy/wti_nearby.csv --start 2007 --end 2024",
    "lumber": (
        "contract-volatility @agriculture/lumber.csv --inventory @agriculture/census_wholesale_inventories.csv:4233 "
        "--deflator @agriculture/lumber_ppi_WPU081.csv --deliveries 1995-09:2005-11"
    ),
    "oil-weekly": "latent-curve @energy/wti_weekly_1990_1995.csv",
    "gas-daily": (
        "latent-curve @energy/gas_nearby.csv --start 2015 --end 2019 --set factors=3 --set seasonal=true --set "
        "contracts=12"
    ),
}


def main() -> None:
    rows = []
    for name in [name for name in CASES if name.startswith(tuple(sys.argv[1:] or [""]))]:
        words = [data_file(word[1:]) if word.startswith("@") else word for word in CASES[name].split()]
        with tempfile.TemporaryDirectory() as folder:
            run = run_python("-m", "zoo", "fit", *words, "--json", "-o", f"{folder}/fit.nc")
        found = json.loads(run.output)
        ess = min(found["min_ess_bulk"], found["min_ess_tail"])
        rows.append(
            [
                name,
                f"{run.seconds:.0f}",
                f"{run.peak_gb:.2f}",
                "yes" if found["converged"] else "NO",
                f"{found['max_r_hat']:.3f}",
                f"{ess:.0f}",
            ]
        )
    table(["case", "seconds", "peak GB", "converged", "R̂", "least ESS"], rows)


if __name__ == "__main__":
    main()
