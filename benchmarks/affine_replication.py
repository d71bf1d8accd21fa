"""Hamilton and Wu's Tables 2 to 6 beside this package's estimates and posteriors."""

from typing import Any

import numpy as np

import zoo
from benchmarks.harness import data_file, table
from inference.density import compiled_density
from inference.mode import find_mode
from zoo.fitting.plan import target_of, tuning_of

WINDOWS: dict[int, dict[str, Any]] = {
    2: {"start": "1990-01", "end": "2004-12"},
    3: {"start": "2005-01", "end": "2011-06"},
}
TABLE_4 = {2: (86.57, 25.61, 43.98, 16.99), 3: (151.87, 120.01, 17.22, 14.64)}
SEASONAL_CHI2 = {2: 13.86, 3: 13.25}
SEASONAL = {
    2: {
        "xi": [0.9854, 0.9574],
        "alpha0": 0.0331,
        "sigma": [
            [0.0491, 0, -0.0042, 0.0039],
            [0.0447, 0, -0.0046, 0.0052],
            [0.0447, 0, -0.0029, 0.0051],
            [0.0446, 0, -0.0035, 0.0059],
        ],
        "rho": [
            [0.9992, 0.2166, -0.0003, 0.9369],
            [1.0137, 0.0371, -0.0010, 0.9825],
            [1.0011, 0.5076, -0.0018, 0.9310],
            [0.9726, -0.0718, 0.0, 0.8690],
        ],
        "c": [[0.0042, 0.0005], [-0.0359, 0.0023], [-0.0054, 0.0053], [0.0871, -0.0003]],
        "sigma_e": [0.0099, 0.0081, 0.0105, 0.0201],
    },
    3: {
        "xi": [1.0008, 0.8877],
        "alpha0": -0.0077,
        "sigma": [
            [0.0579, 0, -0.0031, 0.0055],
            [0.0423, 0, -0.0013, 0.0054],
            [0.0456, 0, -0.0020, 0.0044],
            [0.0417, 0, -0.0029, 0.0055],
        ],
        "rho": [
            [0.9918, -0.4445, -0.0021, 1.0026],
            [0.9488, -0.5659, 0.0066, 1.1369],
            [0.9895, -0.6038, -0.0097, 0.6759],
            [0.9592, 0.7020, -0.0021, 0.8796],
        ],
        "c": [[0.0361, 0.0106], [0.2252, -0.0299], [0.0508, 0.0443], [0.1852, 0.0102]],
        "sigma_e": [0.0059, 0.0086, 0.0087, 0.0223],
    },
}


def compare(model: zoo.AffineFutures, wti: zoo.Futures, number: int, printed: dict[str, Any]) -> tuple[Any, Any]:
    estimate = zoo.estimate(model, wti, **WINDOWS[number])
    paper = np.concatenate([np.ravel(value) for value in printed.values()])
    rows = estimate.summary().head(len(paper)).assign(paper=paper)
    rows = rows.join(zoo.fit(model, wti, **WINDOWS[number]).summary(), how="inner")
    rows["from_paper"] = (rows["value"] - rows["paper"]) / rows["se"]
    rows["from_estimate"] = (rows["mean"] - rows["value"]) / rows["sd"]
    return rows, estimate.statistics


def maximum_likelihood(model: zoo.AffineFutures, wti: zoo.Futures, number: int) -> dict[str, Any]:
    target, inputs = target_of(tuning_of(model), model.prepare(wti, **WINDOWS[number]), shortcut=True)
    density = compiled_density(lambda x, given: target.log_likelihood(target.trace(x, given)[0], given), inputs)
    mode = find_mode(density, target.positions([model.published(number)], inputs)[0])
    return target.values(mode.position, inputs)


def main() -> None:
    wti = zoo.read_futures(data_file("eia/PET_PRI_FUT_S1_D.xls"), market="CL")
    tests, variances = [], []
    print("# AffineFutures beside the paper\n\nThe output of `python -m benchmarks.affine_replication`.\n")
    for seasonal in (False, True):
        model = zoo.AffineFutures(seasonal=seasonal)
        for number, window in WINDOWS.items():
            rows, found = compare(model, wti, number, SEASONAL[number] if seasonal else model.published(number))
            span = f"{window['start']} to {window['end']}"
            print(f"## Table {number + 3 * seasonal}: {'seasonal' if seasonal else 'baseline'}, {span}\n")
            table(
                [
                    "parameter",
                    "paper",
                    "estimate (se)",
                    "from paper, in se",
                    "posterior mean (sd)",
                    "from estimate, in sd",
                ],
                [
                    [
                        f"`{row.Index}`",
                        f"{row.paper:.4f}",
                        f"{row.value:.4f} ({row.se:.4f})",
                        f"{row.from_paper:+.1f}",
                        f"{row.mean:.4f} ({row.sd:.4f})",
                        f"{row.from_estimate:+.1f}",
                    ]
                    for row in rows.itertuples()
                ],
            )
            if not seasonal:
                likeliest = maximum_likelihood(model, wti, number)["sigma"]
                for label, index in (("sigma[level, 1]", 0), ("sigma[slope, 2]", 1)):
                    figures = (rows["value"][label], likeliest[index, index], rows["mean"][label])
                    variances.append([span, f"`{label}`", *(f"{figure:.4f}" for figure in figures)])
            printed = (SEASONAL_CHI2[number],) if seasonal else TABLE_4[number]
            ours = [found[name] for name in ("chi2", "chi2_phi", "chi2_omega", "chi2_gamma")][: len(printed)]
            tests.append([span, found["df"], *(_sum(values) for values in (printed, ours))])
    print("## The baseline Σ, by three methods\n")
    table(["sample", "parameter", "minimum chi-square", "maximum likelihood", "posterior mean"], variances)
    print("## Table 4 and the seasonal model's test\n")
    table(["sample", "df", "paper: χ² = Φ + Ω + Γ", "here"], tests)
    whole = zoo.estimate(zoo.AffineFutures(), wti, start="1990-01", end="2011-06").statistics
    print(
        f"The test for a break in January 2005 gives χ²({whole['break_df']}) = {whole['break_chi2']:.1f}; the "
        f"paper has 181.96."
    )


def _sum(values: Any) -> str:
    return " = ".join(filter(None, [f"{values[0]:.2f}", " + ".join(f"{value:.2f}" for value in values[1:])]))


if __name__ == "__main__":
    main()
