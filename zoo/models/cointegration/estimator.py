"""Johansen's estimate, with rank tests that are simulated for the sample's design."""

from typing import Any

from zoo.models.cointegration.data import design_of
from zoo.models.cointegration.johansen import johansen
from zoo.models.cointegration.rank_tests import rank_tests, replications_for
from zoo.models.cointegration.settings import CointegrationSettings
from zoo.results.estimate import Estimate, labelled_estimate
from zoo.spec.sample import Sample

_TOO_LARGE = (
    "The rank tests have no critical values or p-values, which would take minutes to simulate. "
    "Use fewer series, lags or dates."
)


def estimate(model: CointegrationSettings[Any], sample: Sample) -> Estimate:
    regression = design_of(sample)
    found = johansen(regression, model.rank)
    replications = replications_for(regression)
    statistics = found.statistics | rank_tests(regression, replications) | {"replications": replications}
    notes = () if replications else (_TOO_LARGE,)
    return labelled_estimate(model, sample, "Johansen", found.values, found.errors, statistics, notes=notes)
