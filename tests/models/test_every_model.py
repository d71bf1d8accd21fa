"""What every model must do, on its one small fit."""

import numpy as np
import pytest
import xarray as xr

import zoo
from tests.figures import assert_readable, median, shows
from tests.small import each_model, small_fit, small_market
from zoo.plotting import Chart

pytestmark = [pytest.mark.end_to_end, each_model]

_SPOT = "states", lambda fit: 100 * median(fit.posterior["convenience_yield"])
_REGIMES = "regimes", lambda fit: median(fit.regime_probabilities().sel(regime=2))
SHOWN = {
    "affine-futures": ("risk_premium", lambda fit: 100 * median(fit.risk_premium(8))),
    "latent-curve": ("pricing_errors", lambda fit: 100 * fit.pricing_errors().mean("date")),
    "schwartz": ("pricing_errors", lambda fit: 100 * fit.pricing_errors().mean("date")),
    "cointegration": ("spread", lambda fit: median(fit.spread())[:, 0]),
    "stochastic-volatility": _SPOT,
    "liu-tang": _SPOT,
    "yan": _SPOT,
    "regime-futures": _REGIMES,
    "regime-bonds": _REGIMES,
    "contract-volatility": ("effects", lambda fit: median(fit.posterior["inventory"])),
    "index-forecast": ("forecast", lambda fit: median(fit.forecast(12).sel(route="indirect"))),
    "curve-risk": ("season", lambda fit: median(np.exp(fit.posterior["season"]))[0]),
}
"""A figure, and a line that it must hold."""


def test_it_converges_near_the_truth_with_its_own_sampler(name):
    fit, truth = small_fit(name), small_market(name).truth
    assert fit.converged, fit.verdict
    assert not [note for note in fit.notes if "The program differs" in note]
    shown = {label.partition("[")[0] for label in fit.summary().index}
    ranks = np.concatenate([np.ravel((fit.posterior[site].values < truth[site]).mean((0, 1))) for site in shown])
    assert np.mean(np.abs(ranks - 0.5) < 0.495) > 0.75


def test_it_survives_its_file(name, tmp_path):
    fit = small_fit(name)
    fit.save(tmp_path / "fit.nc")
    loaded = zoo.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.run, loaded.notes, repr(loaded)) == (fit.model, fit.run, fit.notes, repr(fit))
    assert set(fit._all_groups()) >= {"posterior", "sample_stats", "sampler_state", "observed_data", "constant_data"}
    for group, content in fit._all_groups().items():
        xr.testing.assert_identical(loaded._all_groups()[group], content)


def test_its_report_has_each_figure_and_those_show_the_posterior(name, tmp_path, monkeypatch):
    fit = small_fit(name)
    charts, render = [], Chart.render
    monkeypatch.setattr(Chart, "render", lambda chart, kind: charts.append(chart) or render(chart, kind))
    page = zoo.report(fit, tmp_path / "report.html").read_text("utf-8")
    assert page.count("<img") == len(charts) == len(fit.figures) + 3
    by_name = dict(zip(fit.figures, charts[3:], strict=True))
    for chart in by_name.values():
        assert_readable(chart)
    figure, expected = SHOWN[name]
    assert shows(by_name[figure], expected(fit))
