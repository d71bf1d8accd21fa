"""What a report says at its head, and how it prints numbers."""

import dataclasses
import re

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest

import zoo
from tests.programs import prices
from zoo.reporting.tables import as_text
from zoo.results.wording import KeyFigure


@pytest.mark.parametrize(
    ("draws", "cells"),
    [
        (np.linspace(0.0201, 0.0221, 1001), ["0.021%", "0.020%", "0.022%"]),
        (np.linspace(1, 3, 1001), ["2.00%", "1.05%", "2.95%"]),
        (np.full(5, -1e-9), ["0.00%"] * 3),
        (np.r_[np.ones(9), np.inf], ["1.00%", "1.00%", "infinity%"]),
    ],
)
def test_a_key_figure_has_the_digits_that_tell_its_interval_apart(draws, cells):
    assert KeyFigure("error", draws, ".2f", "%").cells() == cells


def test_a_table_has_neither_an_empty_interval_nor_an_unmeasurable_probability():
    table = pd.DataFrame({"2.5%": [0.99996, 1.0], "97.5%": [0.99998, 2.0], "probability": [1e-119, 0.25]})
    assert as_text(table)[1:] == [["0", "0.99996", "0.99998", "<0.001"], ["1", "1", "2", "0.250"]]


@pytest.mark.end_to_end
def test_a_report_names_its_market_and_window_and_leads_with_key_figures(oil_fit, tmp_path):
    page = zoo.report(oil_fit, tmp_path / "report.html", tables=tmp_path).read_text("utf-8")
    assert re.search(r"<h1>Report on WTI crude oil \(CL\), \d+ January 2010 to \d+ December 2014</h1>", page)
    links = re.findall(r'href="#([\w-]+)"', page)
    assert {"findings", "fit-1", "checks-1"} == set(links) == set(re.findall(r' id="([\w-]+)"', page))
    (file,) = tmp_path.glob("*key-figures.csv")
    premium = 100 * oil_fit.risk_premium(8).mean("date")
    assert pd.read_csv(file)["median"][0] == pytest.approx(float(premium.median()))
    assert f"<td>{float(premium.median()):z.1f}%</td>" in page


def test_a_users_text_stays_text_in_a_notebook(drift_fit):
    sample = dataclasses.replace(drift_fit.sample, source="<i>source", notes=("<i>note",))
    page = zoo.Fit(drift_fit.model, sample, drift_fit._groups, dict(drift_fit.run))._repr_html_()
    assert "<i>" not in page
    assert page.count("&lt;i&gt;") == 2


def flat_drift(y):
    drift = numpyro.sample("drift", dist.ImproperUniform(dist.constraints.real, (), ()))
    numpyro.sample("change", dist.Normal(drift, 0.02), obs=jnp.diff(jnp.log(y[:, 0])))


@pytest.mark.end_to_end
def test_an_improper_prior_costs_a_report_only_its_figure(tmp_path):
    page = zoo.report(zoo.fit(zoo.from_numpyro(flat_drift), prices()), tmp_path / "report.html").read_text("utf-8")
    assert "Report on oil" in page
    assert "The slowest parameters by chain" in page
    assert "their priors over the same range" not in page
