"""The regime models beside Zhecheva's tables, and the second stage from the printed π^Q."""

import numpy as np

import zoo
from benchmarks.harness import data_file, table
from zoo.models.regime_curve import stages
from zoo.models.regime_curve.data import factors_and_curves
from zoo.models.regime_curve.estimator import TwoStages

LAMBDA1 = np.array([[-0.0148, -0.1060, -0.0982], [0.0031, 0.0021, 0.1599], [-0.0015, 0.0008, -0.0141]])
LAMBDA1_SE = np.array([[0.0122, 0.0328, 0.1767], [0.0056, 0.0154, 0.0815], [0.0025, 0.0067, 0.0362]])
PRINTED_STAY = (0.9109, 0.9016)


def listed(values: object, form: str = ".3f") -> str:
    return ", ".join(f"{value:{form}}" for value in np.ravel(values))


def bonds() -> None:
    model = zoo.RegimeBonds()
    sample = model.prepare(zoo.read_series(data_file("macro/gsw_parameters.csv")), start="1990-01", end="2007-12")
    x, y, _ = factors_and_curves(sample, seasonal=False)
    maxima = stages.first_stage(model._instrument, x, y, 2, sample.source)
    print(f"Bonds, EM's maxima: {listed([found.log_likelihood for found in maxima], '.1f')}\n")
    both, rows = TwoStages(model._instrument, maxima[0], x, y), []
    for name, stay, fixed in (
        ("free", (0.98, 0.96), False),
        ("free", PRINTED_STAY, False),
        ("held", PRINTED_STAY, True),
    ):
        start = stages.quick_second_stage(model._instrument, maxima[0], x, stay)[0] | {"stay_q": np.array(stay)}
        found = both.second(start, fixed)
        distance = (np.abs(found.value["lambda1"] - LAMBDA1) / LAMBDA1_SE).max()
        end = listed(found.value.get("stay_q", stay))
        rows.append([f"{name}, from {listed(stay)}", end, f"{found.chi2:.0f} ({found.df})", f"{distance:.1f}"])
    table(["π^Q", "ends at", "χ² (df)", "λ₁: most printed errors from Table 2.3"], rows)


def gas() -> None:
    prices, rows = zoo.read_futures(data_file("energy/gas_nearby.csv")), []
    for seasonal in (False, True):
        found = zoo.estimate(zoo.RegimeFutures(seasonal=seasonal), prices, start="2007-01", end="2014-06")
        numbers, quotes = found.statistics, found.sample.observed.values[:-1]
        steep = found.tables["regime_probabilities"][1] > 0.5
        months = found.sample.dates[:-1].month
        calendar = steep.groupby(months).transform("mean") > 0.5
        rows.append(
            [
                f"`seasonal={seasonal}`",
                f"{numbers['explained']:.1%}",
                listed(found.tables["maxima"]["log_likelihood"][:2], ".1f"),
                listed(numbers["first_stage_stay_p"]),
                listed(found.parameters["stay_q"]),
                f"{numbers['chi2']:.1f} ({numbers['df']})",
                f"{steep.mean():.0%}",
                listed([(quotes[:, -1] > quotes[:, 1])[months].mean() for months in (steep, ~steep)], ".0%"),
                f"{1 - (steep != calendar).mean():.0%}",
            ]
        )
    header = ["gas", "explained", "EM's maxima", "stay_p", "stay_q", "χ² (df)", "in regime 1"]
    table([*header, "rising curves in each", "told by the calendar month"], rows)


if __name__ == "__main__":
    bonds()
    gas()
