"""BlackJAX's other samplers, against exact answers and against NUTS."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import xarray as xr
from scipy import special, stats

import zoo
from inference.mcmc.split import SplitHamiltonian
from tests.programs import prices
from tests.zoo.test_devices import assert_agree

pytestmark = pytest.mark.end_to_end


@pytest.mark.parametrize(("sampler", "name"), [("mclmc", "MCLMC"), ("smc", "tempered SMC")])
def test_it_agrees_with_nuts_and_extends(sampler, name, oil, oil_fit, tmp_path):
    fit = zoo.fit(oil_fit.model, oil, sampler=sampler)
    assert (fit.converged, fit.run["sampler"]) == (True, name)
    assert_agree(fit, oil_fit)
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_identical(zoo.load(tmp_path / "fit.nc").extend(25).posterior, fit.extend(25).posterior)


def two_modes(y):
    root = numpyro.sample("root", dist.Normal(0.1, 0.2))
    numpyro.sample("spare", dist.Normal())
    numpyro.sample("change", dist.Normal(0.0, root**2), obs=jnp.diff(jnp.log(y[:, 0])))


@pytest.mark.parametrize("sampler", ["nuts", "mclmc", "smc"])
def test_it_weighs_two_modes_as_quadrature_does(sampler):
    grid = np.linspace(-0.4, 0.4, 2000)
    changes = np.diff(np.log(prices().to_pandas()["oil"]))
    density = stats.norm.logpdf(grid, 0.1, 0.2) + stats.norm.logpdf(changes[:, None], 0, grid**2).sum(axis=0)
    fit = zoo.fit(zoo.from_numpyro(two_modes), prices(), sampler=sampler)
    assert fit.converged
    assert float((fit.posterior["root"] > 0).mean()) == pytest.approx(
        special.softmax(density)[grid > 0].sum(), abs=0.05
    )


def test_split_hmc_gives_way_to_nuts_with_smaller_steps_after_a_divergence(oil, oil_fit, monkeypatch):
    draw = SplitHamiltonian.draw

    def with_a_divergence(chains, *arguments):
        positions, statistics = draw(chains, *arguments)
        statistics["diverging"][0, 0] |= chains.name == "HMC"
        chains._trouble.append(positions[0, :1])
        return positions, statistics

    monkeypatch.setattr(SplitHamiltonian, "draw", with_a_divergence)
    fit = zoo.fit(oil_fit.model, oil)
    assert (fit.converged, fit.run["sampler"], fit.verdict.history.discarded_divergences) == (True, "NUTS", 1)
    assert fit.idata.sample_stats["acceptance_rate"].mean() > 0.92
    assert_agree(fit, oil_fit)


def test_split_hmc_gives_way_to_nuts_where_it_falls_far_short(oil, oil_fit, tmp_path):
    assert oil_fit.run["sampler"] == "HMC"
    with pytest.warns(zoo.ConvergenceWarning):
        fit = zoo.fit(oil_fit.model, oil, max_draws=10)
    assert fit.run["sampler"] == "NUTS"
    assert "The posterior is too far from normal for split HMC, so NUTS began again." in fit.notes
    fit.save(tmp_path / "fit.nc")
    longer = zoo.load(tmp_path / "fit.nc").extend(1000)
    assert longer.converged
    assert longer.idata.sample_stats["tree_depth"].notnull().all()
    assert_agree(longer, oil_fit)
