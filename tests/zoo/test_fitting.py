import copy
import dataclasses
import pickle
import re

import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr

import zoo
from inference.mcmc.hamiltonian import Hamiltonian
from tests.programs import PRICES
from zoo.fitting.convergence import Verdict, summarise
from zoo.fitting.tuning import Effort
from zoo.models.affine_futures.tuning import AffineTuning

MODEL = zoo.AffineFutures()


def test_the_seed_decides_the_draws(oil, oil_fit):
    xr.testing.assert_identical(zoo.fit(MODEL, oil).posterior, oil_fit.posterior)
    assert not np.array_equal(zoo.fit(MODEL, oil, seed=1).posterior["xi"], oil_fit.posterior["xi"])


def test_sampling_goes_on_until_converged(oil, monkeypatch):
    monkeypatch.setattr(AffineTuning, "effort", Effort(draws=50))
    fit = zoo.fit(MODEL, oil, max_draws=2000)
    assert fit.converged
    assert 50 < fit.posterior.sizes["draw"] < 2000


def test_a_short_run_says_so_everywhere(drift_fit, tmp_path):
    with pytest.warns(zoo.ConvergenceWarning, match="ESS"):
        fit = zoo.fit(drift_fit.model, PRICES, max_draws=20)
    fit.save(tmp_path / "short.nc")
    page = zoo.report(fit, tmp_path / "short.html").read_text()
    for text in (repr(fit), fit._repr_html_(), page, repr(zoo.load(tmp_path / "short.nc")), fit.plot().get_suptitle()):
        assert "NOT CONVERGED" in text


@pytest.mark.parametrize(
    ("chains", "shift", "diverging", "problem"),
    [(4, 0, False, "Converged"), (2, 0, False, "2 chains"), (4, 1, False, "R-hat is"), (4, 0, True, "diverged")],
)
def test_each_part_of_the_standard_can_fail(chains, shift, diverging, problem):
    draws = np.random.default_rng(0).normal(size=(chains, 1000))
    draws[0] += shift
    flags = np.zeros(draws.shape, bool)
    flags[0, 0] = diverging
    dims = ("chain", "draw")
    verdict = Verdict.of(summarise(xr.Dataset({"x": (dims, draws)})), xr.Dataset({"diverging": (dims, flags)}))
    assert problem in str(verdict)


def test_progress_goes_to_standard_error(oil, capsys):
    zoo.fit(MODEL, oil, progress=True)
    output, errors = capsys.readouterr()
    assert not output
    stages = ["Finding the start", "takes roughly", "Compiling", "Warming up", "Sampling", "Checking convergence"]
    assert sorted(stages, key=errors.index) == stages


@pytest.mark.end_to_end
def test_a_prior_of_the_users_takes_effect_and_is_saved(oil, tmp_path):
    model = zoo.AffineFutures(priors={"sigma_e": dist.TruncatedNormal(0.05, 1e-4, low=0.04)})
    fit = zoo.fit(model, oil)
    np.testing.assert_allclose(fit.posterior["sigma_e"].mean(("chain", "draw")), 0.05, rtol=0.01)
    fit.save(tmp_path / "fit.nc")
    assert zoo.load(tmp_path / "fit.nc").model == model != MODEL


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"seasonl": True}, "Did you mean 'seasonal'"),
        ({"seasonal": "yes"}, "true or false"),
        ({"priors": {"sigmae": dist.HalfNormal()}}, "Did you mean 'sigma_e'"),
        ({"priors": {"xi": 0.9}}, "NumPyro distribution"),
        ({"priors": {"c": dist.Normal(np.zeros(3))}}, r"shape \(3,\)"),
        ({"priors": {"sigma_e": dist.Normal()}}, "must lie in"),
        ({"priors": {"sigma": dist.Normal()}}, "must lie in"),
        ({"priors": {"alpha0": dist.Poisson(1.0)}}, "continuous"),
    ],
)
def test_bad_settings_and_priors(oil, settings, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.fit(zoo.AffineFutures(**settings), oil)


def test_models_are_immutable_values():
    model = zoo.AffineFutures(seasonal=True, priors={"alpha0": dist.Normal(0.0, 2.0)})
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.seasonal = False
    with pytest.raises(TypeError):
        model.priors["c"] = dist.Normal()
    assert pickle.loads(pickle.dumps(model)) == copy.deepcopy(model) == model


def test_simulation_takes_some_parameters_and_draws_the_rest():
    market = zoo.simulate(MODEL, {"sigma_e": 0.02}, start="2010", end="2014", seed=3)
    np.testing.assert_array_equal(market.truth["sigma_e"], [0.02] * 4)
    assert market.to_pandas()["price"].between(0.025, 25_000).all()
    assert "simulated" in market.source
    for parameters, message in [({"sigma_e": -1}, "cannot be"), ({"rh": 1}, "'rho'"), ({"c": [1, 2, 3]}, "shape")]:
        with pytest.raises(zoo.InputError, match=message):
            zoo.simulate(MODEL, parameters)


@pytest.mark.parametrize(
    ("budget", "limit"),
    [({"warmup": 10**10}, "1000000"), ({"thin": 10**9}, "100000"), ({"thin": 10**5, "draws": 10**4}, "100,000,000")],
)
def test_an_absurd_budget_is_refused_with_its_limit(oil, budget, limit):
    with pytest.raises(zoo.InputError, match=limit):
        zoo.fit(MODEL, oil, **budget)


def test_absurd_numbers_of_simulations_are_refused_too(oil_fit):
    with pytest.raises(zoo.InputError, match="Ask for at most"):
        oil_fit.prior_predictive(10**10)
    with pytest.raises(zoo.InputError, match="100000"):
        zoo.calibrate(MODEL, replications=10**10)


def test_a_legend_shows_names_that_start_with_an_underscore(oil_fit):
    (legend,) = zoo.compare({"_old": oil_fit, "new": oil_fit}, rank=False).plot("posteriors").legends
    assert [text.get_text().strip("\N{ZERO WIDTH SPACE}") for text in legend.get_texts()] == ["_old", "new"]


@pytest.mark.end_to_end
def test_sampling_begins_again_with_smaller_steps_after_a_divergence(oil, monkeypatch):
    """Steps tuned to be nearly always rejected do diverge."""
    monkeypatch.setattr(AffineTuning, "target_acceptance", 0.05)
    with pytest.warns(zoo.ConvergenceWarning, match="diverged"):
        zoo.fit(MODEL, oil, draws=200, sampler="nuts")
    fit = zoo.fit(MODEL, oil, sampler="nuts")
    assert fit.converged
    assert re.fullmatch(r"Sampling began again with smaller steps after [\d,]+ divergences\.", fit.notes[-1])
    assert f"It discarded 1 run, with {fit.notes[-1].split()[-2]} divergences." in str(fit.verdict)
    assert fit.idata.sample_stats["acceptance_rate"].mean() > 0.9


def test_an_extension_that_diverges_begins_again_and_keeps_the_earlier_draws(oil_fit, monkeypatch):
    restore = Hamiltonian.restore

    def with_far_too_long_steps(chains, arrays):
        restore(chains, arrays)
        state, integration = chains._states
        chains._states = state, type(integration)(*(part + np.log(30) for part in integration))

    monkeypatch.setattr(Hamiltonian, "restore", with_far_too_long_steps)
    longer = oil_fit.extend(300)
    held = oil_fit.posterior.sizes["draw"]
    assert re.fullmatch(
        r"The further draws began again with smaller steps after [\d,]+ divergences\.", longer.notes[-1]
    )
    assert longer.converged
    assert f"It discarded 1 run, with {longer.notes[-1].split()[-2]} divergences." in str(longer.verdict)
    assert longer.posterior.sizes["draw"] == held + 300
    assert longer.posterior.isel(draw=slice(held)).equals(oil_fit.posterior)
