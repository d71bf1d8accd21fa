"""What ArviZ does for the package, and what users do with ArviZ on a fit."""

import arviz
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import signal, special, stats

import zoo
from tests.programs import fat_tails, prices
from zoo import arviz_versions
from zoo.arviz_versions import TRUSTED_SHAPE, smoothed_weights
from zoo.comparison.future import BACKWARD
from zoo.fitting.convergence import summarise
from zoo.plotting import panels
from zoo.reporting import checks
from zoo.results.fit import Fit

BEFORE_1 = arviz.__version__.startswith("0.")
DIAGNOSTICS = ["ess_bulk", "ess_tail", "r_hat"]


def posterior_of(memory=0.5, chains=4, length=300):
    draws = np.exp(signal.lfilter([0.3], [1, -memory], np.random.default_rng(0).normal(size=(2, 20, chains, length))))
    parameters, path = np.moveaxis(draws, 1, -1)
    parameters[..., 1] = 1
    return xr.Dataset({"x": (("chain", "draw", "k"), parameters), "path": (("chain", "draw", "date"), path)})


@pytest.mark.smoke
@pytest.mark.parametrize(("memory", "length"), [(-0.4, 500), (0.0, 10), (0.5, 25), (0.7, 301), (0.999, 200)])
def test_the_summary_has_arvizs_diagnostics(memory, length):
    posterior = posterior_of(memory, length=length)
    quick = summarise(posterior)
    varying = posterior.drop_isel(k=1)
    expected = {
        "ess_bulk": arviz.ess(varying, method="bulk"),
        "ess_tail": arviz.ess(varying, method="tail", prob=(0.05, 0.95)),
        "r_hat": arviz.rhat(varying),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(quick[name], np.r_[values["x"], values["path"]], rtol=1e-9)


def test_smoothed_weights_move_a_normals_mean():
    draws = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    log_weights, shape = smoothed_weights(0.5 * draws + 700)
    assert special.logsumexp(log_weights) == pytest.approx(0, abs=1e-9)
    assert np.exp(log_weights) @ draws == pytest.approx(0.5, abs=0.01)
    assert shape < BACKWARD


@pytest.mark.parametrize("shape", [0.3, 0.9])
def test_smoothed_weights_find_a_pareto_tails_shape(shape):
    ratios = stats.genpareto.ppf((np.arange(4000) + 0.5) / 4000, shape)
    assert smoothed_weights(np.log(ratios))[1] == pytest.approx(shape, abs=0.05)


def test_equal_weights_are_trusted_and_degenerate_ones_are_not():
    log_weights, shape = smoothed_weights(np.zeros(500))
    np.testing.assert_allclose(log_weights, -np.log(500))
    assert shape < BACKWARD
    for log_ratios in (np.r_[1e4, np.zeros(500)], np.r_[np.nan, np.zeros(500)], 1e4 * np.arange(500.0)):
        assert smoothed_weights(log_ratios)[1] > TRUSTED_SHAPE


@pytest.mark.smoke
@pytest.mark.parametrize("level", [0, 5000])
def test_stacking_finds_a_mixtures_weights_at_any_level_of_the_scores(level):
    random = np.random.default_rng(0)
    y = random.normal(np.where(random.random(20_000) < 0.3, -2, 2))
    weights = arviz_versions.stacking_weights(level + stats.norm.logpdf(y[:, None], [-2, 2, 9]))
    np.testing.assert_allclose(weights, [0.3, 0.7, 0], atol=0.01)


@pytest.mark.parametrize("spread", [0.1, 3, 300])
def test_no_model_would_improve_the_stacked_mixture(spread):
    random = np.random.default_rng(0)
    for _ in range(10):
        scores = spread * (random.normal(size=(200, 4)) + random.normal(size=4))
        densities = special.softmax(scores, axis=1)
        mixture = densities @ arviz_versions.stacking_weights(scores)
        # The slope of the mean log score toward each model, which at the optimum is at most one.
        assert (densities / mixture[:, None]).mean(axis=0).max() < 1.001


@pytest.mark.smoke
@pytest.mark.parametrize("chains", [2, 6])
def test_arviz_draws_the_chains_on_our_panels(chains):
    draws = np.random.default_rng(0).normal(size=(chains, 50))
    open_figures = plt.get_fignums()
    with panels(1, 2) as (figure, (trace, ranks)):
        arviz_versions.plot_chains(draws, trace, ranks)
    np.testing.assert_array_equal([line.get_ydata() for line in trace.lines], draws)
    assert len({line.get_color() for line in trace.lines}) == chains
    assert len(ranks.lines) >= chains
    assert figure.render("png").startswith(b"\x89PNG")
    assert plt.get_fignums() == open_figures


@pytest.mark.parametrize(("chains", "length"), [(1, 11), (4, 10), (64, 20)])
def test_the_report_draws_any_number_of_short_chains(chains, length):
    model = zoo.from_numpyro(fat_tails)
    draws = np.random.default_rng(0).random((2, chains, length))
    draws[0, 0] = 0.5  # A stuck chain.
    posterior = xr.Dataset({"df": (("chain", "draw"), draws[0]), "scale": (("chain", "draw"), draws[1])})
    figure = checks.chains(Fit(model, model.prepare(prices()), {"posterior": posterior}, {}))
    assert len(figure.axes[0].lines) == np.clip(chains, 2, 6)
    assert figure.render("png").startswith(b"\x89PNG")


@pytest.fixture(scope="module", params=["shipped", "own"])
def fitted(request):
    """A fit, and two of its variables."""
    if request.param == "shipped":
        return request.getfixturevalue("oil_fit"), ["xi", "sigma_e"]
    return zoo.fit(zoo.from_numpyro(fat_tails), prices()), ["df", "scale"]


@pytest.mark.smoke
@pytest.mark.end_to_end
def test_arvizs_usual_statistics_work_on_a_fit(fitted):
    fit, names = fitted
    ours = fit.summary()
    theirs = arviz.summary(fit.idata, round_to="none").loc[ours.index]
    columns = ["mean", "sd", "ess_bulk", "r_hat"]
    np.testing.assert_allclose(theirs[columns].astype(float), ours[columns], rtol=1e-6)
    rows = ours[[label.partition("[")[0] == names[0] for label in ours.index]]
    np.testing.assert_allclose(np.ravel(arviz.rhat(fit.idata, var_names=names)[names[0]]), rows["r_hat"])
    np.testing.assert_allclose(np.ravel(arviz.ess(fit.idata, var_names=names)[names[0]]), rows["ess_bulk"])
    loo = arviz.loo(fit.idata, pointwise=True)
    terms = fit.log_likelihood().stack(sample=["chain", "draw"]).values
    unsmoothed = np.log(terms.shape[1]) - special.logsumexp(-terms, axis=1)
    assert np.median(np.abs((loo.loo_i if BEFORE_1 else loo.elpd_i).values - unsmoothed)) < 0.01


@pytest.mark.smoke
@pytest.mark.end_to_end
@pytest.mark.parametrize("plot", ["trace", "posterior", "energy", "pair", "ppc"])
def test_arvizs_usual_plots_work_on_a_fit(fitted, plot):
    fit, names = fitted
    renamed = {} if BEFORE_1 else {"posterior": "dist", "ppc": "ppc_dist"}
    function = getattr(arviz, f"plot_{renamed.get(plot, plot)}")
    plt.close("all")
    if plot == "ppc":
        function(fit.posterior_predictive(), **{"num_pp_samples" if BEFORE_1 else "num_samples": 10})
    elif plot == "energy":
        function(fit.idata)
    else:
        function(fit.idata, var_names=names)
    figure = plt.gcf()
    plt.close(figure)
    assert any(panel.has_data() for panel in figure.axes)
