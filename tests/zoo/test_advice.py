"""A fit that falls short says what to do, and doing it helps."""

import re

import pytest

import zoo
from zoo.fitting.budget import Budget
from zoo.fitting.convergence import ESS, R_HAT, Verdict
from zoo.fitting.tuning import Effort

pytestmark = pytest.mark.filterwarnings("ignore::zoo.ConvergenceWarning")


def test_as_many_draws_as_the_verdict_asks_for_bring_r_hat_and_ess_to_the_standard(oil):
    short = zoo.fit(zoo.AffineFutures(), oil, draws=75)
    times = int(re.search(r"about (\d+) times as many draws", str(short.verdict))[1])
    longer = short.extend(75 * (times - 1)).verdict
    assert longer.max_r_hat <= R_HAT
    assert min(longer.min_ess_bulk, longer.min_ess_tail) >= ESS


@pytest.mark.parametrize(
    ("chains", "r_hat", "divergences", "advice"),
    [(2, 1.0, 0, "Try 4 chains"), (4, 1.0, 3, "smaller steps"), (4, float("inf"), 0, "far from agreeing")],
)
def test_more_draws_are_not_offered_where_they_cannot_help(chains, r_hat, divergences, advice):
    text = str(Verdict(chains, r_hat, 1000.0, 1000.0, divergences, ("something",)))
    assert advice in text
    assert "extend" not in text


def test_the_first_estimate_of_the_time_follows_the_work():
    effort = Effort(warmup=100, draws=300, seconds_by_date=0.1, seconds_to_start=10)
    assert Budget().completed(effort).rough_seconds(effort, 200) == pytest.approx(30)
    assert Budget(chains=8, draws=700).completed(effort).rough_seconds(effort, 200) == pytest.approx(90)
