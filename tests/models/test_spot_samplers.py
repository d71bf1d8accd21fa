"""Whole fits of the spot models: PMMH against NUTS, the ESS of paths, and whether jumps predict better."""

import numpy as np
import pytest
from scipy import stats

import zoo
from tests.models.test_spot_volatility import MODEL, SETTINGS, TRUTH
from zoo.models.spot_volatility import filters

pytestmark = pytest.mark.long

PATHS = ("variance", "convenience_yield")
BATCHES = 10
"""In each chain."""
FURTHER_DRAWS = 3400
"""A fit stops near the standard of convergence, with too few draws to show a small error."""
LEVEL = 0.01
"""At most, the chance that two exact samplers are said to disagree."""


@pytest.fixture(scope="module")
def market():
    return zoo.simulate(MODEL, TRUTH, start="2010-01", end="2010-09")


@pytest.fixture(scope="module")
def fits(market):
    samplers = {"pmmh": None, "nuts": "nuts"}
    return {
        name: zoo.fit(MODEL, market, end="2010-07", sampler=sampler).extend(FURTHER_DRAWS)
        for name, sampler in samplers.items()
    }


def squared_error(draws):
    """Of the mean of (chain, draw, ...), from the spread of batch means. It owes nothing to the package's ESS."""
    length = draws.shape[1] // BATCHES
    means = draws[:, : BATCHES * length].reshape(len(draws) * BATCHES, length, -1).mean(axis=1)
    return means.var(axis=0, ddof=1) / len(means)


def disagreements(first, second):
    """The variables whose means or mean absolute deviations differ by more than each one's own Monte Carlo error."""
    found = []
    for names in (list(TRUTH), *([path] for path in PATHS)):
        for name in names:
            both = np.asarray(first[name]), np.asarray(second[name])
            centre = np.median(np.concatenate(both, axis=1), axis=(0, 1))
            for a, b in (both, [abs(draws - centre) for draws in both]):
                z = (a.mean((0, 1)) - b.mean((0, 1))) / np.sqrt(squared_error(a) + squared_error(b))
                # Bonferroni: three groups, two moments and two tails.
                limit = stats.t.isf(LEVEL / (12 * len(names) * z.size), 2 * (len(a) * BATCHES - 1))
                if abs(z).max() > limit:
                    found.append(name)
    return found


def test_pmmh_agrees_with_nuts(fits):
    assert all(fit.converged for fit in fits.values())
    assert not disagreements(fits["pmmh"].posterior, fits["nuts"].posterior)


def test_it_does_not_if_the_filter_has_an_error(market, fits, monkeypatch):
    right = filters.variance_shock

    def too_wide(*arguments):
        mean, variance = right(*arguments)
        return mean, 1.15**2 * variance

    monkeypatch.setattr(filters, "variance_shock", too_wide)
    # A count of its own, so that no other test shares the compiled error.
    wrong = zoo.fit(zoo.StochasticVolatility(**SETTINGS, particles=130), market, end="2010-07")
    assert disagreements(wrong.extend(FURTHER_DRAWS).posterior, fits["nuts"].posterior)


@pytest.mark.parametrize("sampler", ["pmmh", "nuts"])
@pytest.mark.parametrize("path", PATHS)
def test_the_ess_of_paths_matches_the_spread_of_batch_means(fits, sampler, path):
    rows = fits[sampler].summary().filter(like=f"{path}[", axis=0)
    claimed = rows["sd"] ** 2 / rows["ess_bulk"]
    assert 0.7 < (squared_error(fits[sampler].posterior[path].values) / claimed).mean() < 1.4


@pytest.mark.filterwarnings("ignore::zoo.ConvergenceWarning")
def test_jumps_predict_better_where_there_are_jumps():
    truth = TRUTH | {"variance_mean": 0.06, "xi": 0.3, "jump_rate": 25, "jump_sd": 0.05}
    models = {name: zoo.StochasticVolatility(jumps=name == "jumps", contracts=3) for name in ("jumps", "none")}
    market = zoo.simulate(models["jumps"], truth, start="2010-01", end="2013-12")
    scores = {}
    for name, model in models.items():
        fit = zoo.fit(model, market, end="2010-09", max_draws=1000)
        later = fit.out_of_sample(market, {"spot": 1})
        scores[name] = later["log_score"].to_numpy()
    gains = scores["jumps"] - scores["none"]
    assert gains.sum() > 2 * np.sqrt(len(gains)) * gains.std()


@pytest.mark.filterwarnings("ignore::zoo.ConvergenceWarning")
def test_the_marginal_likelihood_prefers_jumps_where_there_are_jumps():
    truth = {"kappa_q": 1.2, "yield_q": 0.03, "yield_volatility": 0.25, "theta": 2, "yield_gap": 0, "sigma_e": 0.003}
    truth |= {"variance_speed": 4, "variance_mean": 0.06, "xi": 0.3, "jump_rate": 25, "jump_mean": 0, "jump_sd": 0.05}
    models = {name: zoo.StochasticVolatility(jumps=name == "jumps", contracts=3) for name in ("jumps", "none")}
    market = zoo.simulate(models["jumps"], truth, start="2010-01", end="2010-09")
    fits = {name: zoo.fit(model, market, max_draws=1000) for name, model in models.items()}
    # Refits take minutes, so the ranking gets few dates.
    assert zoo.compare(fits, holdout=0.06, evidence=True).tables["evidence"].index[0] == "jumps"
