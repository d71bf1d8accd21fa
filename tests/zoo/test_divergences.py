"""A verdict counts the divergences that were discarded, and luck does not win it."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import zoo
from inference.mcmc.chains import Chains
from inference.mcmc.hamiltonian import Hamiltonian
from tests.programs import DRIFT, PRICES
from zoo.fitting.automatic import AutomaticTuning

pytestmark = pytest.mark.filterwarnings("ignore::zoo.ConvergenceWarning")
EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
SCHOOLS = zoo.read_series(pd.DataFrame({"x": 100 + np.tile(EFFECTS, 4)}, pd.bdate_range("2020-01-06", periods=32)))


def schools(y, centred=True, precision=1.0):
    """Rubin's eight schools, each four times at twice its error."""
    mu = numpyro.sample("mu", dist.Normal(0, 5))
    tau = numpyro.sample("tau", dist.HalfCauchy(5))
    if centred:
        theta = numpyro.sample("theta", dist.Normal(mu, tau).expand([8]))
    else:
        theta = mu + tau * numpyro.sample("standard", dist.Normal().expand([8]))
    numpyro.sample("y", dist.Normal(100 + jnp.tile(theta, 4), 2 * np.tile(ERRORS, 4) / precision), obs=y[:, 0])


def non_centred(y):
    schools(y, centred=False)


def with_a_thin_neck(y):
    schools(y, precision=2.4)


def share_below(limit):
    """Of tau's posterior, by quadrature."""
    tau = np.arange(0.005, 100, 0.01)
    marginal = [stats.multivariate_normal.logpdf(EFFECTS, cov=25 + np.diag(each**2 + ERRORS**2)) for each in tau]
    weights = np.exp(marginal) * stats.halfcauchy.pdf(tau, scale=5)
    return weights[tau < limit].sum() / weights.sum()


@pytest.fixture(scope="module")
def restarted(tmp_path_factory):
    """Steps that are tuned to be nearly always rejected diverge, on any posterior. Returns the fit and its repeat."""
    checkpoint = tmp_path_factory.mktemp("restarted") / "run"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(AutomaticTuning, "target_acceptance", 0.01)
        return [zoo.fit(DRIFT, PRICES, end="2020-09", checkpoint=checkpoint, sampler="nuts") for _ in range(2)]


def test_discarded_divergences_stay_in_the_verdict(restarted, tmp_path):
    fit, resumed = restarted
    count = int(fit.notes[-1].split()[-2].replace(",", ""))
    fit.save(tmp_path / "fit.nc")
    updated = fit.update(PRICES)
    assert updated.news.method == "reweighting"
    assert resumed.posterior.equals(fit.posterior)
    for later in (fit, resumed, zoo.load(tmp_path / "fit.nc").extend(50), updated, updated.extend(50)):
        assert later.converged
        assert "no divergences" not in str(later.verdict)
        assert f"It discarded 1 run, with {count:,} divergences." in str(later.verdict)


@pytest.fixture
def a_trap_that_only_probes_meet(monkeypatch):
    placed_at = Hamiltonian._placed_at

    def with_far_too_long_steps(chains, positions):
        state, integration = placed_at(chains, positions)
        return state, integration._replace(log_step_size=integration.log_step_size + 5)

    monkeypatch.setattr(Hamiltonian, "_placed_at", with_far_too_long_steps)


def test_clean_draws_do_not_make_up_for_failed_probes(a_trap_that_only_probes_meet, monkeypatch, tmp_path):
    monkeypatch.setattr(AutomaticTuning, "target_acceptance", 0.01)
    zoo.fit(DRIFT, PRICES, sampler="nuts").save(tmp_path / "fit.nc")
    verdict = zoo.load(tmp_path / "fit.nc").extend(2000).verdict
    assert verdict.problems == ("the sampler failed when it was put back where it had diverged or stalled",)
    assert verdict.history.discarded_runs == 3


def test_a_fixed_number_of_draws_is_probed_where_it_stalled(a_trap_that_only_probes_meet, monkeypatch):
    monkeypatch.setattr("inference.mcmc.chains._STALLED", 0.5)
    verdict = zoo.fit(DRIFT, PRICES, draws=1000, sampler="nuts").verdict
    assert (verdict.divergences, len(verdict.problems), verdict.history.discarded_runs) == (0, 1, 0)
    assert verdict.history.failed_probes


def test_probes_that_pass_leave_the_draws_alone(oil, monkeypatch):
    unbroken = zoo.fit(zoo.AffineFutures(), oil, draws=1000)
    probes = Chains.probes
    starts = []
    monkeypatch.setattr(Chains, "probes", lambda chains, places: starts.extend(places) or probes(chains, places))
    monkeypatch.setattr("inference.mcmc.chains._STALLED", 0.5)
    in_two = zoo.fit(zoo.AffineFutures(), oil, draws=900).extend(100)
    assert starts
    assert in_two.posterior.equals(unbroken.posterior)


@pytest.mark.long
@pytest.mark.parametrize("program", [schools, with_a_thin_neck])
def test_no_seed_converges_on_a_funnel(program):
    model = zoo.from_numpyro(program)
    assert [seed for seed in range(34) if zoo.fit(model, SCHOOLS, seed=seed).converged] == []


@pytest.mark.end_to_end
def test_a_funnel_makes_mclmc_diverge_though_its_trajectories_cannot_explode():
    assert zoo.fit(zoo.from_numpyro(schools), SCHOOLS, sampler="mclmc", draws=500).verdict.divergences


@pytest.mark.long
def test_the_ridge_of_a_regimes_volatility_needs_no_restart(real):
    oil = zoo.read_futures(real / "energy/wti_nearby.csv")
    verdict = zoo.fit(zoo.RegimeFutures(), oil, start="2018", end="2022", drop_nonpositive=True).verdict
    assert (verdict.converged, verdict.history.discarded_runs) == (True, 0)


@pytest.mark.long
def test_every_seed_converges_on_its_non_centred_form_without_bias():
    model = zoo.from_numpyro(non_centred)
    fits = [zoo.fit(model, SCHOOLS, seed=seed) for seed in range(34)]
    assert all(fit.converged for fit in fits)
    assert any(fit.verdict.history.discarded_divergences for fit in fits)
    shares = [float((fit.posterior["tau"] < 0.5).mean()) for fit in fits]
    assert np.mean(shares) == pytest.approx(share_below(0.5), abs=3 * stats.sem(shares))
