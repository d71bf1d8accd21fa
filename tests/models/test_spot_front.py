"""Samples without spot prices, in which the front contract stands in; the limit on particles."""

from dataclasses import replace

import jax
import numpy as np
import pytest
import xarray as xr
from numpyro.infer.util import log_density
from scipy import stats

import zoo
from tests.fixed import updated_sample
from tests.models.test_spot_thesis import BASIC, FULL, LIU_TANG, History


@pytest.mark.parametrize("gaps", [False, True])
def test_the_yield_reads_the_same_through_the_month(gaps):
    history = History(replace(BASIC, sigma_e=1e-6), 100)
    # As in a file that drops each contract five days before it expires.
    futures = history.futures(history.years.ravel() > 5 / 365 if gaps else slice(None))
    fit = history.fit(30, spot=False, futures=futures)
    found = history.filtered(fit, futures)
    np.testing.assert_allclose(found["convenience_yield"][0, 0], history.delta[30:] - BASIC.c, atol=1e-4)
    assert fit.futures_errors(futures)["rmse"] < 1e-3


def test_a_roll_is_no_jump():
    # The model knows nothing of the 10% between one contract and the next, so it is not the curve that explains it.
    history = History(replace(BASIC, jump_rate=0.01), 250)
    history.quoted += 0.1 * (history.delivery - history.delivery[0, 0]).astype(int)
    history.thesis = replace(BASIC, jump_rate=4)
    rolls = history.years[:-1, 0] == 0
    assert rolls.sum() == 12
    assert history.fit(spot=False).jump_probability()[0, 0, rolls].max() < 0.2


def test_a_roll_into_a_contract_without_a_quote_is_bridged_by_the_curve():
    history = History(replace(BASIC, delta_bar=2.2, sigma_e=1e-7), 120)
    missing = np.zeros(history.years.shape, bool)
    missing[:, 1] = history.years[:, 0] == 0
    found = history.fit(spot=False, futures=history.futures(~missing.ravel())).residual_tests()
    assert found.loc["spot", "kurtosis"] == pytest.approx(
        stats.kurtosis(history.shocks["spot"], fisher=False), abs=0.01
    )


def test_a_forecast_does_not_go_back_to_a_dropped_contract():
    history = History(BASIC, 32)
    futures = history.futures(history.years.ravel() > 5 / 365)
    forecast = history.fit(spot=False, futures=futures).forecast(1)
    assert forecast["delivery"].values[0].tolist() == ["2010-04", "2010-05", "2010-06", "2010-07"]


def test_the_front_contract_can_be_taken_for_the_spot_itself():
    history = History(BASIC, 60)
    others = history.futures(history.years.ravel() > history.years[:, :1].repeat(4))
    front = zoo.read_series(history.spot.to_pandas().assign(spot=np.exp(history.quoted[:, 0])))
    model = BASIC.model(front_as_spot=True)
    found, expected = model.prepare(history.futures()), BASIC.model().prepare(others, spot=front)
    xr.testing.assert_allclose(found.observed, expected.observed)
    xr.testing.assert_equal(found.constants["expiry"], expected.constants["expiry"])
    with pytest.raises(zoo.InputError, match="front_as_spot is for a fit without spot prices"):
        model.prepare(others, spot=front)


def test_later_errors_are_those_around_the_pricing_equation():
    history = History(replace(BASIC, sigma_e=1e-6), 100)
    history.quoted[30:, 1:3] += [0.01, -0.01]  # No yield explains a zigzag.
    history.thesis = BASIC
    fit = history.fit(30)
    errors = (np.exp(history.quoted) - np.exp(history.exact))[30:]
    found = fit.futures_errors(history.futures(), spot=history.spot)
    np.testing.assert_allclose(found, [np.sqrt((errors**2).mean()), abs(errors).mean()], rtol=0.3)
    assert fit.futures_errors()["rmse"] < 1e-3
    with pytest.raises(zoo.InputError, match="The fit had spot prices, so give spot="):
        fit.futures_errors(history.futures())
    with pytest.raises(zoo.InputError, match="need those dates' futures"):
        fit.futures_errors(end="2010-04")


def test_later_spot_prices_must_continue_the_fitted_ones():
    history = History(BASIC, 80)
    fit, spot = history.fit(30), history.spot.to_pandas()
    for later, message in [
        (spot[50:], "has a gap: after 2010-02-16"),
        (spot / 1.11, "the spot are 0.901 to 0.901 times"),
    ]:
        with pytest.raises(zoo.InputError, match=message):
            fit.futures_errors(history.futures(), spot=zoo.read_series(later))
        with pytest.raises(zoo.InputError, match=message):
            fit.out_of_sample(history.futures(), {"spot": 1}, spot=zoo.read_series(later))


def test_a_fit_that_takes_the_front_for_the_spot_is_updated_from_the_whole_file():
    history = History(BASIC, 60)
    fit, futures = history.fit(30, spot=False, front_as_spot=True), history.futures()
    assert updated_sample(fit, futures).dates.equals(history.dates)
    with pytest.raises(zoo.InputError, match="needs the earlier prices too"):
        fit.update(futures.select(start=history.dates[30]))


def test_a_position_in_the_spot_needs_spot_prices_that_are_positive():
    history = History(BASIC, 60)
    with pytest.raises(zoo.InputError, match="names the spot, but the fit has no spot prices"):
        history.fit(30, spot=False).risk({"spot": 1})
    spot = history.spot.to_pandas()
    spot.iloc[40] = -37.0
    with pytest.raises(zoo.InputError, match="held the spot, whose price of -37 on 2010-03-03 has no log return"):
        history.fit(30).out_of_sample(history.futures(), {"spot": 1}, spot=zoo.read_series(spot))


@pytest.mark.parametrize("thesis", [FULL, LIU_TANG], ids=["full", "liu-tang"])
@pytest.mark.end_to_end
def test_the_program_scores_each_contracts_own_return(thesis):
    """The density of the front's sample is the spot sample's, once the spot is the one that the front implies."""
    history = History(thesis, 30)
    history.quoted[:, 0] = history.exact[:, 0]
    history.quoted[history.years[:, 0] == 0, 1] = history.exact[history.years[:, 0] == 0, 1]
    densities = []
    for spot in (True, False):
        fit = history.fit(spot=spot)
        values = {name: draws[0, 0] for name, draws in fit._values().items()}
        densities.append(
            jax.jit(lambda values, fit=fit: log_density(fit.model.program, (fit.sample,), {}, values)[0])(values)
        )
    assert densities[0] - densities[1] == pytest.approx(30 * stats.norm.logpdf(0, 0, thesis.sigma_e), abs=1e-3)


@pytest.mark.end_to_end
def test_the_estimate_is_near_the_truth_without_the_spot():
    history = History(LIU_TANG, 750)
    history.quoted[:, 0] = history.exact[:, 0]
    found = zoo.estimate(LIU_TANG.model(), history.futures())
    truth = LIU_TANG.values() | {"kappa_rn": 1.8, "yield_rn": 0.0}
    for name in ("kappa_q", "yield_q", "yield_volatility", "yield_exposure", "sigma_e", "kappa_rn", "yield_rn"):
        assert abs(found.parameters[name] - truth[name]) < 3.5 * found.standard_errors[name] < np.inf, name


def test_too_many_particles_are_refused_with_the_limit(monkeypatch):
    with pytest.raises(zoo.InputError, match=r"particles must be a whole number from 8 to 1,?000,?000"):
        zoo.StochasticVolatility(particles=10**8)
    history = History(BASIC, 500)
    monkeypatch.setattr("zoo.models.spot_volatility.pmmh.available_bytes", lambda: 10**9)
    with pytest.raises(zoo.InputError, match=r"GB are free. Set particles to at most 34,877"):
        zoo.fit(BASIC.model(particles=10**6), history.futures(), chains=1, draws=10)
