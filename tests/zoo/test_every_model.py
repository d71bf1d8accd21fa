"""A default fit of each model, on a small sample of its own simulation."""

import numpy as np
import pytest

import zoo
from tests.zoo.small import EVERY_MODEL

pytestmark = pytest.mark.end_to_end
FUNNELS = ("latent-curve",)
"""On so few dates its chains agree, but may diverge in a funnel. Its own tests meet the standard on more."""


@pytest.mark.parametrize("model", EVERY_MODEL, ids=repr)
def test_it_converges_near_the_truth_and_survives_its_file(model, tmp_path):
    start, end = model._small_window
    data = zoo.simulate(model, start=start, end=end)
    fit = zoo.fit(model, data)
    assert fit.converged or (model.name in FUNNELS and fit.verdict.max_r_hat < 1.02), fit.verdict
    shown = {label.partition("[")[0] for label in fit.summary().index}
    ranks = np.concatenate([np.ravel((fit.posterior[name].values < data.truth[name]).mean((0, 1))) for name in shown])
    assert np.mean(np.abs(ranks - 0.5) < 0.495) > 0.75
    fit.save(tmp_path / "fit.nc")
    assert repr(zoo.load(tmp_path / "fit.nc")) == repr(fit)
