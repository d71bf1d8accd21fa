import json

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, special, stats
from statsmodels.tsa.stattools import levinson_durbin_pacf

import zoo
from tests.fixed import process_of
from tests.small import released_fit
from zoo.models.contract_volatility import estimator, regressions
from zoo.models.contract_volatility.program import in_units

MODEL = zoo.ContractVolatility()
TRUTH = {"sigma_e": 0.8, "partial_correlation": [0.7, 0.2, 0.0], "smoothing": [0.2, 0.1, 0.05]}


@pytest.fixture(scope="module")
def market():
    return zoo.simulate(MODEL, TRUTH, start="2001", end="2002")


@pytest.fixture(scope="module")
def returns(market):
    return MODEL.arrays(MODEL.prepare(market))


@pytest.fixture(scope="module")
def fit(market):
    return zoo.fit(MODEL, market)


@pytest.mark.long
def test_parameters_are_recovered(market, fit):
    assert fit.converged
    for name, truth in market.truth.items():
        low, high = fit.posterior[name].quantile([0.002, 0.998], ("chain", "draw")).values
        assert np.mean((low < truth) & (truth < high)) > 0.9, name
    assert (
        fit.probability_negative().loc["2002-01", "inventory"]
        == (fit.posterior["inventory"].sel(contract="2002-01") < 0).mean()
    )


@pytest.mark.long
def test_the_sensitivity_at_the_fitted_smoothing_is_the_posterior(fit):
    found, draws = fit.smoothing_sensitivity().loc["inverse", 1.0], fit.posterior["mean_effect"]
    assert (abs(found[:, "mean"].values - draws.mean(("chain", "draw"))) < 0.3 * found[:, "sd"].values).all()
    np.testing.assert_allclose(found[:, "sd"], draws.std(("chain", "draw")), rtol=0.3)


def test_it_does_not_forecast():
    with pytest.raises(zoo.InputError, match="does not forecast"):
        released_fit("contract-volatility").forecast(1)


@pytest.mark.parametrize("errors", ["normal", "weibull"])
def test_the_likelihood_equals_scipys_copula_and_its_draws_have_its_mean(returns, errors):
    effects = np.outer([1.5, -0.1, -0.2], np.linspace(0.8, 1.2, len(returns.deliveries)))
    values = {"effects": effects, "partial_correlation": np.array([0.7, 0.2, -0.1])}
    values |= {"sigma_e": 0.8} if errors == "normal" else {"shape": 1.3}
    law = process_of(zoo.ContractVolatility(errors=errors), values, returns)
    draws = np.asarray(jax.jit(lambda key: law.sample(key, (200,)))(jax.random.key(0)))
    mean = (returns.covariates * in_units(effects, returns).T[returns.contract]).sum(-1)
    assert (draws.mean(axis=0) - mean)[returns.seen].mean() == pytest.approx(0, abs=0.02)
    sizes, matrix = np.abs(draws[0]) + returns.floor, linalg.toeplitz(levinson_durbin_pacf([1, 0.7, 0.2, -0.1])[1])
    terms = jax.jit(law.log_prob_by_date)(sizes)
    for day in np.unique(returns.pattern, return_index=True)[1]:
        seen = returns.seen[day]
        margins = stats.norm(mean[day, seen], 0.8)
        if errors == "weibull":
            margins = stats.weibull_min(1.3, scale=(mean[day, seen] + 1e-3) / special.gamma(1 + 1 / 1.3))
        z = stats.norm.ppf(margins.cdf(sizes[day, seen]))
        copula = stats.multivariate_normal(cov=matrix[seen][:, seen]).logpdf(z) - stats.norm.logpdf(z).sum()
        assert terms[day] == pytest.approx(copula + margins.logpdf(sizes[day, seen]).sum(), abs=1e-3)


def test_the_estimator_is_a_fixed_point_of_the_papers_sweep(returns):
    weights = regressions.neighbour_weights("inverse", len(returns.deliveries))
    found = estimator.smoothed(returns, weights, 1.0)
    whiten = regressions.whitening(returns, regressions.residuals(returns, found.effects))
    for index in (0, 5):
        own = returns.seen & (returns.contract == index)
        x, y = (whiten @ returns.covariates)[own], (whiten @ returns.sizes[..., None])[own, 0]
        ols, prior = sm.OLS(y, x).fit(), np.average(found.effects, 0, weights[index])
        covariance, miss = np.linalg.inv(np.eye(3) + x.T @ x), ols.params - prior
        np.testing.assert_allclose(found.effects[index], covariance @ (prior + x.T @ x @ ols.params), rtol=1e-5)
        squares = (
            4 * returns.sizes[returns.seen].var()
            + ols.ssr
            + miss @ np.linalg.solve(np.eye(3) + ols.normalized_cov_params, miss)
        )
        np.testing.assert_allclose(
            found.errors[index], np.sqrt(squares / (5 + len(y)) * np.diag(covariance)), rtol=1e-5
        )


def test_the_classical_fits_equal_statsmodels(market, returns):
    found, x, y = zoo.estimate(MODEL, market), returns.covariates[returns.seen], returns.sizes[returns.seen]
    design = (np.eye(len(returns.deliveries))[returns.contract[returns.seen], :, None] * x[:, None]).reshape(len(x), -1)
    errors, (day, slot) = sm.OLS(y, x).fit().resid, np.nonzero(returns.seen)
    same_day = (day[:, None] == day) * np.r_[1, found.statistics["correlations"]][abs(slot[:, None] - slot)]
    near, far = np.nonzero((day[:, None] == day) & (slot[:, None] == slot - 2))
    slopes = sm.OLS(errors[near], errors[far]).fit().params * sm.OLS(errors[far], errors[near]).fit().params
    assert found.statistics["correlations"][1] == pytest.approx(slopes[0] ** 0.5)
    for suffix, sigma in (("", None), ("_gls", same_day)):
        narrow, wide = sm.GLS(y, x, sigma).fit(), sm.GLS(y, design, sigma).fit()
        np.testing.assert_allclose(found.tables[f"pooled{suffix}"], np.c_[narrow.params, narrow.bse], rtol=1e-6)
        np.testing.assert_allclose(
            found.tables[f"unrestricted{suffix}"].values.reshape(-1, 2), np.c_[wide.params, wide.bse], rtol=1e-4
        )
        assert found.statistics[f"f{suffix}"] == pytest.approx(
            (narrow.ssr / wide.ssr - 1) * wide.df_resid / (design.shape[1] - 3)
        )


def monthly(values, start="2000-10"):
    return zoo.read_series(pd.DataFrame({"stocks": values}, pd.date_range(start, periods=len(values), freq="MS")))


def test_returns_and_covariates_from_plain_quotes(market):
    quotes = market.to_pandas()
    lost = quotes.index[quotes["delivery"] == "2002-01"][-20]
    inputs = {"inventory": monthly(4000.0 + 100 * np.arange(30)), "deflator": monthly(np.full(30, 200.0))}
    sample = zoo.ContractVolatility(length=50).prepare(zoo.read_futures(quotes.drop(lost)), **inputs)
    own = sample.constants["contract_index"].values == sample.constants.indexes["contract"].get_loc("2002-01")
    prices = quotes["price"][quotes["delivery"] == "2002-01"]
    assert sample.observed.values[own][-1] == pytest.approx(100 * abs(np.log(prices.iloc[-1] / prices.iloc[-2])))
    assert sample.constants["days_to_delivery"].values[own][-3:].tolist() == [2, 1, 0]
    assert any("1 return that span" in note for note in sample.notes)
    # The figure for May 2001, the eighth, is the stock at its end.
    assert float(sample.constants["inventory"].sel(date="2001-05-31")) == pytest.approx(4.7 / 2)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({}, "needs inventories"),
        ({"inventory": monthly(np.arange(12.0))}, "to 2001-09-30, and do not cover the returns"),
        ({"inventory": monthly(np.r_[1:9, [np.nan] * 6, 1:20])}, "none between 2001-05-31 and 2001-12-31"),
        ({"inventory": monthly(np.ones(30))}, "constant in the window"),
        ({"inventory": monthly(np.arange(30.0)), "deflator": monthly(np.arange(30.0))}, "not positive on 2000-10-31"),
        ({"inventory": [1, 2]}, "must come from zoo.read_series"),
    ],
)
def test_bad_inventories(market, inputs, message):
    with pytest.raises(zoo.InputError, match=message):
        MODEL.prepare(zoo.read_futures(market.to_pandas()), **inputs)


@pytest.mark.parametrize("unit", [0, np.inf, np.nan, "1000"])
def test_bad_inventory_units(unit):
    with pytest.raises(zoo.InputError, match="inventory_unit must be a positive number"):
        zoo.ContractVolatility(inventory_unit=unit)


@pytest.mark.end_to_end
def test_lumber(real, run):
    folder = real / "agriculture"
    inputs = (
        "--inventory",
        f"{folder}/census_wholesale_inventories.csv:4233",
        "--deflator",
        folder / "lumber_ppi_WPU081.csv",
    )
    output = run(
        "estimate", "contract-volatility", folder / "lumber.csv", *inputs, "--deliveries", "1995-09:2005-11", "--json"
    )[1]
    found = json.loads(output)
    effects = np.array([found["parameters"][name]["value"] for name in ("intercept", "inventory", "time_to_delivery")])
    assert found["statistics"]["observations"] == 10_365
    np.testing.assert_allclose(found["statistics"]["correlations"], [0.756, 0.625, 0.476], atol=1e-3)
    np.testing.assert_allclose(effects.mean(axis=1), [5.07, -0.72, -0.0057], rtol=0.1)
    assert (np.sign(effects) == [[1], [-1], [-1]]).all()
