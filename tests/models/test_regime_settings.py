"""Slopes that switch, errors that last, and the consistency of the factors."""

import itertools

import jax
import numpy as np
import pytest
from scipy import special, stats

import zoo
from tests.fixed import fit_at, process_of

MODEL = zoo.RegimeBonds(factors=1, maturities=(1, 12, 60), switching_slopes=True, errors="persistent")
VALUES = {"mu": [[0.1], [-0.2]], "phi": [[0.8]], "sigma": [[[0.3]], [[0.5]]], "slope_contrast": [[[0.15, -0.15]]]}
VALUES |= {"lambda0": [[0.0], [-0.2]], "lambda1": [[-0.1]], "stay_p": [0.8, 0.7], "stay_q": [0.9, 0.9]}
VALUES |= {"level": 0.004, "gap": [0.0001], "delta1": [0.001], "sigma_e": [0.2, 0.3], "error_persistence": 0.7}


@pytest.fixture(scope="module")
def sample():
    return MODEL.prepare(zoo.simulate(MODEL, VALUES, start="1900", end="2099"))


def curves_on(sample):
    values = {name: np.array(value) for name, value in VALUES.items()}
    return process_of(MODEL, values, MODEL.arrays(sample))


@pytest.mark.end_to_end
def test_the_likelihood_and_the_regimes_are_the_sums_over_all_paths(sample):
    short = sample.at(slice(6))
    system = jax.device_get(curves_on(short).system)
    x, quotes = short.observed.values[:, 0], short.observed.values[:, 1:]
    lags = np.abs(np.subtract.outer(np.arange(6), np.arange(6)))
    errors = stats.multivariate_normal(cov=np.kron(0.7**lags, np.diag([0.04, 0.09, 0.09])))
    paths = np.array(list(itertools.product(range(2), repeat=6)))
    joint = []
    for path in paths:
        earlier = path[:-1]
        mean = np.array([0.1, -0.2])[earlier] + np.array([0.95, 0.65])[earlier] * x[:-1]
        total = np.log(0.5) + np.log([[0.8, 0.2], [0.3, 0.7]])[earlier, path[1:]].sum()
        total += stats.norm.logpdf(x[1:], mean, np.array([0.3, 0.5])[earlier]).sum()
        joint.append(total + errors.logpdf((quotes - system.intercepts[path] - x[:, None] * system.loadings.T).ravel()))
    fit = fit_at(MODEL, short, VALUES, 4000)
    assert curves_on(short).log_prob(short.observed.values) == pytest.approx(special.logsumexp(joint))
    assert fit.log_likelihood()[0, 0].sum() == pytest.approx(special.logsumexp(joint))
    second = special.softmax(joint) @ paths
    np.testing.assert_allclose(fit.regime_probabilities()[0, 0, :, 1], second, atol=1e-9)
    np.testing.assert_allclose(fit.regime_paths().mean(("chain", "draw")) - 1, second, atol=0.035)

    # Next month's mean: each regime's factor and intercept, and what is left of its error.
    last = np.array([1 - second[-1], second[-1]])
    factor = np.array([0.1, -0.2]) + np.array([0.95, 0.65]) * x[-1]
    lasting = 0.7 * (quotes[-1] - system.intercepts - x[-1] * system.loadings.T)
    expected = last @ (system.transition @ system.intercepts + factor[:, None] * system.loadings.T + lasting)
    forecast = fit.forecast(1).values.reshape(4000, -1)
    assert (np.abs(forecast.mean(0) - expected) < 4 * forecast.std(0) / np.sqrt(4000)).all()


@pytest.mark.end_to_end
def test_simulated_curves_make_the_true_persistence_the_likeliest(sample):
    curves = curves_on(sample)
    scores = []
    for persistence in (0.65, 0.7, 0.75):
        curves.persistence = persistence
        scores.append(curves.log_prob(sample.observed.values))
    assert np.argmax(scores) == 1


@pytest.mark.long
@pytest.mark.parametrize("shift", [0.0, 0.06])
def test_the_tests_of_notes_6_and_7_find_a_switching_slope_only_where_there_is_one(shift):
    model = zoo.RegimeFutures(switching_slopes=True)
    values = model.published() | {"phi": [[0.9]], "lambda1": [[-0.1]], "slope_contrast": [[[shift, -shift]]]}
    found = zoo.estimate(model, zoo.simulate(model, values, start="1950", end="2049"))
    wald = found.tables["wald"].loc["lambda1[1 - 2, 1, 1]"]
    assert wald["estimate"] == pytest.approx(2 * shift, abs=3 * wald["se"])
    assert found.statistics["slopes_lr"] == pytest.approx(wald["t"] ** 2, rel=0.2, abs=0.3)
    assert (found.statistics["slopes_p_value"] < 0.01) == bool(shift)


@pytest.mark.end_to_end
def test_note_8s_check_is_the_principal_components_of_the_models_curve():
    model = zoo.RegimeFutures()
    market = zoo.Futures(zoo.simulate(model, model.published()).to_pandas(), "without its true factors")
    fit = fit_at(model, model.prepare(market), model.published())
    quotes = fit.sample.observed.values[:, 1:]
    weights = np.abs(np.linalg.eigh(np.cov(quotes.T))[1][:, -1])
    table_1_4 = [
        [1.3743, 1.3948, 1.4142, 1.4326, 1.4502, 1.4670, 1.4831],
        [1.4959, 1.4734, 1.4515, 1.4304, 1.4099, 1.3901, 1.3711],
    ]
    found = fit.factor_consistency()
    np.testing.assert_allclose(found["offset"].values.ravel(), (table_1_4 - quotes.mean(0)) @ weights, atol=1e-3)
    assert found["slope"].item() == pytest.approx(1.0021, abs=2e-3)
