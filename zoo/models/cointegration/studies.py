"""Tables that take several fits."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from zoo.data.window import DateLike
from zoo.errors import InputError
from zoo.models.cointegration.data import design_of
from zoo.models.cointegration.johansen import johansen
from zoo.models.cointegration.model import Cointegration
from zoo.models.cointegration.rank_posterior import rank_probabilities
from zoo.models.cointegration.rank_tests import dcc_bic, rank_penalties
from zoo.models.cointegration.spaces import space_distance
from zoo.verbs import estimate, fit


def _changed(model: Cointegration, **settings: Any) -> Cointegration:
    """The model with other settings, and those of its priors that still have a parameter."""
    changed = dataclasses.replace(model, priors={}, **settings)
    priors = {name: prior for name, prior in model.priors.items() if name in changed._descriptions()}
    return dataclasses.replace(changed, priors=priors)


def cointegration_by_year(
    model: Cointegration, data: Any, years: Iterable[int], *, reference: Any = None, seed: int = 0
) -> pd.DataFrame:
    """Tables 4 and 5: one fit for each calendar year.

    Each row has the mean space's hedge ratios, the span variation, the spectral radii, and the space's distance l
    from the previous row's, from Johansen's, from that of the model without factors, and from `reference`.

    Args:
        model: with a rank of at least 1.
        data: prices from a reader.
        years: such as `range(2008, 2016)`.
        reference: a known vector such as the crush, or the columns of a matrix.
        seed: of every fit.

    Returns:
        A row for each year. `converged` covers both of its fits.
    """
    if not model.rank:
        raise InputError("A model with rank=0 has no space to tabulate.")
    without_factors = _changed(model, factors=0, hierarchy=False)
    rows = {}
    previous = None
    for year in years:
        result = fit(model, data, start=year, end=year, seed=seed)
        plain = fit(without_factors, data, start=year, end=year, seed=seed) if model.factors else result
        space = result.space()
        ratios = space["hedge_ratios"].to_series()
        row: dict[str, Any] = {
            name if model.rank == 1 else f"{name} {relation}": value for (name, relation), value in ratios.items()
        }
        row["span_variation"] = float(space["span_variation"])
        for name in ("spread_radius", "factor_radius") if model.factors else ("spread_radius",):
            row |= {name: float(result.posterior[name].mean()), f"{name}_sd": float(result.posterior[name].std())}
        others = {
            "previous": previous,
            "johansen": johansen(design_of(result.sample), model.rank).values["beta"],
            "no_factors": plain.space()["beta"],
            "reference": reference,
        }
        row |= {
            f"to_{name}": np.nan if other is None else float(space_distance(space["beta"], other))
            for name, other in others.items()
        }
        rows[year] = row | {"converged": result.converged and plain.converged}
        previous = space["beta"]
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("year")


def cointegration_by_rank(
    model: Cointegration, data: Any, *, start: DateLike | None = None, end: DateLike | None = None, seed: int = 0
) -> pd.DataFrame:
    """For every rank: its posterior probability, the BIC of DCC-GARCH, and Johansen's trace test.

    The test's 95% point and p-value, and the BIC's penalty, are simulated for the sample's own design. `converged`
    says whether the chains agree on the rank's probability. The last columns have that probability under narrower
    priors of α.

    Args:
        model: its rank plays no part.
        data: prices from a reader.
        start: the first year, month or day to use.
        end: the last one, inclusive.
        seed: of the chains.

    Returns:
        A row for each rank, from 0 to the number of series.
    """
    found = estimate(model, data, start=start, end=end)
    regression = design_of(found.sample)
    size = regression.changes.shape[1]
    table = rank_probabilities(_changed(model, rank=0), found.sample, seed=seed)
    converged = table.pop("converged")
    narrower = {name: table.pop(name) for name in table.filter(like="alpha_scale").columns}
    penalties = rank_penalties(regression, size, found.statistics["replications"])
    return table.assign(
        dcc_bic=[dcc_bic(regression, rank, penalty) for rank, penalty in enumerate(penalties)],
        trace=[*found.statistics["trace"], np.nan],
        trace_95=[*found.statistics["trace_95"], np.nan],
        converged=converged,
        trace_p_value=[*found.statistics["trace_p_value"], np.nan],
        **narrower,
    )
