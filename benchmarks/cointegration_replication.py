"""The soybean crush beside the paper's Tables 4 and 5 and Figure 6; Gibbs beside NUTS; E6 beside bvartools."""

import dataclasses

import numpy as np

import zoo
from benchmarks.harness import data_file, table

CRUSH = (1, -11, -2.2)
YEARS = range(2001, 2010)
PRINTED = {
    "maturity": (
        (-35.40, -0.96, 0.91),
        (-18.33, -2.20, 0.92),
        (-21.45, -1.31, 0.86),
        (35.40, -0.96, 1.02),
        (-27.54, -1.98, 0.94),
        (-17.28, -2.15, 0.94),
        (-13.11, -1.95, 0.87),
        (-13.34, -1.90, 0.74),
        (279.56, -2.58, 0.98),
    ),
    "open-interest": (
        (-21.20, -1.41, 0.86),
        (-20.58, -3.23, 0.95),
        (-54.53, -0.18, 0.93),
        (-15.91, -2.21, 0.92),
        (-17.52, -2.14, 0.93),
        (-28.58, -1.53, 0.95),
        (-12.15, -2.00, 0.82),
        (-11.10, -2.14, 0.78),
        (-12.92, -2.03, 0.87),
    ),
}
"""Oil, meal and ρ(A) of Tables 4 and 5."""


def years(soy: zoo.Futures, model: zoo.Cointegration) -> None:
    found = zoo.cointegration_by_year(model, soy, YEARS, reference=CRUSH)
    print(f"## Table {4 + (model.roll != 'maturity')}: roll={model.roll}\n")
    rows = []
    for row, (oil, meal, radius) in zip(found.itertuples(), PRINTED[model.roll], strict=True):
        distances = (
            zoo.space_distance((1, row.BO, row.SM), (1, oil, meal)),
            row.to_previous,
            row.to_johansen,
            row.to_no_factors,
            row.to_reference,
        )
        rows.append(
            [
                row.Index,
                f"{oil:.2f}, {meal:.2f}",
                f"{row.BO:.2f}, {row.SM:.2f}",
                *(f"{value:.2f}".replace("nan", "") for value in distances),
                f"{row.span_variation:.4f}",
                f"{radius:.2f}",
                f"{row.spread_radius:.2f} ({row.spread_radius_sd:.2f})",
                f"{row.factor_radius:.2f} ({row.factor_radius_sd:.2f})",
                "yes" if row.converged else "NO",
            ]
        )
    header = (
        "year|paper: oil, meal|here|l to paper|to year before|to Johansen|to no factors|to crush|span "
        "variation|paper ρ(A)|ρ(A) (sd)|ρ(B) (sd)|converged"
    )
    table(header.split("|"), rows)


def rank_in_2009(soy: zoo.Futures, model: zoo.Cointegration) -> None:
    print("## The rank in 2009, rolled by open interest\n")
    ranks = zoo.cointegration_by_rank(model, soy, start=2009, end=2009)
    rows = [
        [
            row.Index,
            f"{row.probability:.3f} ({row.mc_error:.3f})",
            f"{row.dcc_bic:.0f}",
            printed,
            f"{row.trace:.1f} ({row.trace_95:.1f})".replace("nan (nan)", ""),
            f"{row.trace_p_value:.2f}".replace("nan", ""),
            "yes" if row.converged else "NO",
        ]
        for row, printed in zip(ranks.itertuples(), (3034, 2867, 3000, 3039), strict=True)
    ]
    header = "rank|probability (Monte Carlo error)|DCC BIC|paper's BIC|trace (95% point)|p-value|converged"
    table(header.split("|"), rows)

    stationary = zoo.cointegration_by_rank(dataclasses.replace(model, stationary=True), soy, start=2009, end=2009)
    rows = [
        [name, scale, *(f"{share:.3f}" for share in found[column])]
        for name, found in (("default", ranks), ("stationary", stationary))
        for scale, column in ((1, "probability"), (0.3, "alpha_scale=0.3"), (0.1, "alpha_scale=0.1"))
    ]
    table(["prior", "sd of α", *(f"rank {rank}" for rank in ranks.index)], rows)


def main() -> None:
    print("# Cointegration beside the paper\n\nThe output of `python -m benchmarks.cointegration_replication`.\n")
    soy = zoo.read_futures([data_file(f"agriculture/soybean{part}.csv") for part in ("", "_oil", "_meal")])
    model = zoo.Cointegration(roll="open-interest")
    years(soy, zoo.Cointegration(roll="maturity"))
    years(soy, model)

    rank_in_2009(soy, model)

    print("## Gibbs and NUTS in 2008\n")
    fits = [zoo.fit(model, soy, start=2008, end=2008, sampler=sampler) for sampler in (None, "nuts")]
    gibbs, nuts = (fit.summary() for fit in fits)
    z = (gibbs["mean"] - nuts["mean"]) / np.sqrt(sum(part["sd"] ** 2 / part["ess_bulk"] for part in (gibbs, nuts)))
    print(
        f"Over {len(z)} identified quantities, the means differ by {np.sqrt((z**2).mean()):.2f} Monte Carlo "
        f"standard errors in root mean square, and by {z.abs().max():.2f} at most.\n"
    )
    table(
        ["sampler", "R̂", "least ESS", "divergences"],
        [
            [name, f"{fit.verdict.max_r_hat:.3f}", f"{fit.verdict.min_ess_bulk:.0f}", fit.verdict.divergences]
            for name, fit in zip(("Gibbs", "NUTS"), fits, strict=True)
        ],
    )

    print("## Lütkepohl's E6\n")
    e6, rows = (
        zoo.read_series(data_file("macro/lutkepohl_e6.csv")),
        [["bvartools, flat priors", "-0.106", "0.382", "0.145", "-0.556"]],
    )
    for shrinkage in (1e-4, 1.0):
        pi = zoo.fit(zoo.Cointegration(factors=0, lags=3, shrinkage=shrinkage), e6, draws=2000).summary().head(4)
        gaps = (pi["mean"] - np.array(rows[0][1:], float)) / pi["sd"]
        rows.append([f"`shrinkage={shrinkage:g}`", *map("{:.3f} ({:+.2f})".format, pi["mean"], gaps)])
    table(["posterior mean (difference, in sd)", "Π₁₁", "Π₁₂", "Π₂₁", "Π₂₂"], rows)


if __name__ == "__main__":
    main()
