import numpy as np
import pandas as pd
import pytest
from numpyro.primitives import Messenger

import zoo
from zoo.calibration.result import Calibration, Case
from zoo.calibration.run import _variants
from zoo.jobs.workers import Failure


class CountThrice(Messenger):
    def process_message(self, site):
        if site["type"] == "sample" and site["is_observed"]:
            site["scale"] = 3.0


def overconfident(data):
    """It simulates as the original does."""
    with CountThrice():
        zoo.AffineFutures().program(data)


@pytest.mark.end_to_end
def test_a_short_calibration_passes(run, tmp_path):
    status, output, _ = run("calibrate", "affine-futures", "--replications", 40, "--workers", 1, "-o", tmp_path)
    row = pd.read_csv(tmp_path / "summary.csv").iloc[0]
    assert (status, row["ranked"], row["passed"]) == (0, 40, True), output
    assert (tmp_path / "ranks.png").exists()


@pytest.mark.long
def test_a_wrong_likelihood_fails():
    found = zoo.calibrate(zoo.from_numpyro(overconfident, like=zoo.AffineFutures()), replications=20, workers=1)
    assert not found.passed
    assert found.summary()["coverage"].item() < 0.8


@pytest.mark.parametrize(("sampler", "expected"), [(None, [None, "nuts", None]), ("mclmc", ["mclmc", "mclmc"])])
def test_a_name_stands_for_each_of_its_samplers_unless_one_is_chosen(sampler, expected):
    variants = _variants("stochastic-volatility", 0, sampler)
    assert [budget.algorithm for _, budget in variants] == expected
    assert [model.jumps for model, _ in variants] == [False] * (len(expected) - 1) + [True]


@pytest.mark.parametrize(
    ("distort", "failures", "passed"),
    [
        (lambda u: u, [Failure("too short")] * 5, True),
        (lambda u: u, [Failure("overflow", "a traceback")], False),
        (lambda u: u**1.6, [], False),
        (lambda u: 0.06 + 0.88 * u, [], False),
    ],
)
def test_the_verdict_sees_bias_wide_intervals_and_crashes(distort, failures, passed):
    ranks = pd.DataFrame(np.random.default_rng(0).uniform(size=(200, 10)))
    ranks[3] = distort(ranks[3])
    row = Calibration((Case("case", 10, ranks, 0, tuple(failures)),)).summary().iloc[0]
    assert (row["passed"], row["refused"] + row["crashed"]) == (passed, len(failures))
