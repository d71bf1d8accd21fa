"""One shape and one fit for each model: the size at which it is calibrated, which its released file has too.

Compiling is most of a test's time, and these share their compiled code.
"""

import dataclasses
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import zoo
from zoo.data.window import Window
from zoo.models import REGISTRY, model_class
from zoo.spec.simulation import as_prices, simulated

FORMAT_1 = Path(__file__).with_name("released") / "format-1"
SMALL = {name: model_class(name)(**entry.small[0]) for name, entry in REGISTRY.items()}
EVERY_MODEL = list(SMALL.values())
EVERY_SAMPLER = [(model_class(name)(**settings), None) for name in SMALL for settings in REGISTRY[name].small]
EVERY_SAMPLER += [(model, sampler) for model in EVERY_MODEL for sampler in REGISTRY[model.name].other_samplers]

each_model = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in SMALL]
)
"""The tests of one model run in one process, which makes its fit once."""

_TRUTH = {"latent-curve": {"kappa": [1.5], "sigma": [[0.15, 0], [0.08, 0.28]], "sigma_e": 0.005}}
"""Under a draw from the prior, 30 dates can hide the second factor, whose scale then has a funnel."""


def small_window(model):
    return model._panel.made_up({}).short


def small_template(model):
    return model._template(Window.of(*small_window(model)), {})


def small_sample(model):
    return simulated(model, small_template(model), {}, 0)[0]


def random_walks(template):
    """A sample that no model made, so that nothing compiles."""
    noise = np.random.default_rng(0).normal(0, 0.01, template.observed.shape).cumsum(axis=0)
    return dataclasses.replace(template, observed=template.observed.copy(data=template.observed.values + noise))


def made_up(model, start, end):
    """Those as the prices that the model takes."""
    return as_prices(model, random_walks(model._template(Window.of(start, end), {})), "random walks", {})


@cache
def small_market(name):
    start, end = small_window(SMALL[name])
    return zoo.simulate(SMALL[name], _TRUTH.get(name), start=start, end=end)


@cache
def small_fit(name):
    return zoo.fit(SMALL[name], small_market(name))


@cache
def released_fit(name):
    """Ten draws in each of two chains. Tests must not change it."""
    return zoo.load(FORMAT_1 / f"{name}.nc")
