"""The checks find faults that are planted in any series, and seldom any that are not there."""

from functools import partial

import numpy as np
import pytest

import zoo
from tests.fixed import fit_at
from zoo.results.model_checks import REPLICATES, as_table, run_checks
from zoo.spec.changes import Changes

NAMES = [f"s{number}" for number in range(8)]


def table(observed, replicates):
    return as_table(run_checks(partial(Changes, names=NAMES, spreads=2), observed, replicates))


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 500, len(NAMES)))


@pytest.mark.parametrize(
    ("check", "column", "spoilt"),
    [
        ("tails", 5, lambda x: np.sign(x) * np.abs(x) ** 1.6),
        ("clustering", 3, lambda x: x * np.exp(0.8 * np.sin(np.arange(len(x)) / 30))),
        ("persistence", 4, lambda x: 0.7 * (x + np.roll(x, 1))),
        ("volatility", 2, lambda x: 1.6 * x),
        ("spreads", 7, lambda x: 0.5 * x),
    ],
)
def test_a_fault_is_found_in_whichever_series_has_it(check, column, spoilt):
    observed = noise(seed=1)
    observed[:, column] = spoilt(observed[:, column])
    observed[::7, 1] = np.nan
    row = table(observed, noise(REPLICATES)).loc[check]
    assert (row["contradicted"], row["series"]) == (True, NAMES[column])


def test_false_alarms_are_rare_even_in_short_samples():
    checks = [table(sample[:40], noise(REPLICATES, seed=seed)[:, :40]) for seed, sample in enumerate(noise(30), 1)]
    assert np.mean([found["contradicted"].any() for found in checks]) <= 0.1


@pytest.mark.long
def test_lasting_errors_contradict_the_model_without_them_in_its_text_and_report(tmp_path):
    lasting = zoo.LatentCurve(contracts=5, errors="persistent")
    prices = zoo.simulate(lasting, {"sigma_e": 0.01, "error_half_life": 0.1}, start="2010", end="2010")
    assert not fit_at(lasting, lasting.prepare(prices), prices.truth, REPLICATES).contradictions
    fit = zoo.fit(zoo.LatentCurve(contracts=5), prices)
    assert fit.checks().loc["persistence", "contradicted"]
    assert 'errors="persistent" does better' in repr(fit).partition("Annual volatility")[0]
    assert "errors=&quot;persistent&quot;" in fit._repr_html_()
    assert 'class="verdict doubt">The data contradict' in zoo.report(fit, tmp_path / "report.html").read_text()
