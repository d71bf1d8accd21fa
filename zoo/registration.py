"""Models by name: the shipped ones, those that a user registers, and those of installed packages."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, TypeVar

from zoo.errors import InputError, unknown
from zoo.models import REGISTRY, model_class
from zoo.spec.model import Model, checked_model

ModelT = TypeVar("ModelT", bound=Model[Any])
_GROUP = "commodity_zoo.models"
_REGISTERED: dict[str, Model[Any]] = {}


def register(model: ModelT) -> ModelT:
    """Make a model known by its name, to `zoo.load`, `zoo.calibrate` and the command line, in this process.

    A package does the same for every process with an entry point in the group `commodity_zoo.models`.

    Args:
        model: from `zoo.from_numpyro`. It takes the place of any that you registered under its name before.

    Returns:
        The same model.
    """
    if checked_model(model).name in REGISTRY:
        raise InputError(f"{model.name!r} is the name of a shipped model. Give yours another, with name=.")
    _REGISTERED[model.name] = model
    return model


@cache
def _installed() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=_GROUP)}


def registered(name: str) -> Model[Any] | None:
    """A user's or an installed package's model of that name, if there is one."""
    if name not in _REGISTERED and name in _installed():
        model = _installed()[name].load()
        if not isinstance(model, Model) or model.name != name:
            raise InputError(f"The entry point {name} = {_installed()[name].value} must be a model named {name!r}.")
        register(model)
    return _REGISTERED.get(name)


def model_names() -> list[str]:
    return list(dict.fromkeys([*REGISTRY, *_REGISTERED, *_installed()]))


def model_named(name: str) -> Model[Any]:
    """The shipped or registered model of that name, with its default settings."""
    model = model_class(name)() if name in REGISTRY else registered(name)
    if model is None:
        raise unknown("model", name, model_names())
    return model
