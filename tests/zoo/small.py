"""Each model and sampler at the size at which it is calibrated."""

from zoo.data.window import Window
from zoo.models import REGISTRY, model_class
from zoo.spec.simulation import simulated

EVERY_SAMPLER = [model_class(name)(**settings) for name in REGISTRY for settings in model_class(name)._small_settings]
EVERY_MODEL = [model_class(name)(**model_class(name)._small_settings[0]) for name in REGISTRY]


def small_template(model):
    return model._template(Window.of(*model._small_window), {})


def small_sample(model):
    return simulated(model, small_template(model), {}, 0)[0]
