"""From command-line options to a model and its data."""

import dataclasses
import itertools
import json
from argparse import Namespace
from pathlib import Path
from typing import Any

import zoo
from zoo.errors import InputError, unknown
from zoo.files import writable

_FURTHER_SERIES = ("spot", "yields", "inventory", "deflator")


def picked(options: Namespace, *names: str) -> dict[str, Any]:
    """The named options, as keyword arguments."""
    return {name: getattr(options, name) for name in names}


def _settings(options: Namespace) -> dict[str, list[Any]]:
    """All the values that each setting was given."""
    settings: dict[str, list[Any]] = {}
    for assignment in options.set:
        key, text = _pair("--set", assignment)
        if key == "priors":
            raise InputError("Priors are NumPyro distributions, so they are set in Python, with priors={...}.")
        settings.setdefault(key, []).append(_setting(text))
    return settings


def _named_models(options: Namespace) -> "list[zoo.Model[Any]]":
    from zoo.registration import model_named  # It loads JAX, which `zoo read` does without.

    names = options.model.split(",") if options.command == "batch" else [options.model]
    return [model_named(name) for name in names]


def build_model(options: Namespace) -> "zoo.Model[Any]":
    """The one model named. Of a setting that is given twice, the last value counts."""
    (model,) = _named_models(options)
    return dataclasses.replace(model, **{key: values[-1] for key, values in _settings(options).items()})


def build_models(options: Namespace) -> "list[zoo.Model[Any]]":
    """Each model with every combination of those settings that it has."""
    defaults = _named_models(options)
    settings = _settings(options)
    known = [name for model in defaults for name in model._settings()]
    for key in settings:
        if key not in known:
            raise unknown("setting", key, known)
    models = []
    for model in defaults:
        own = {key: values for key, values in settings.items() if key in model._settings()}
        for values in itertools.product(*own.values()):
            models.append(dataclasses.replace(model, **dict(zip(own, values, strict=True))))
    return list(dict.fromkeys(models))


def _setting(text: str) -> Any:
    """The VALUE of `--set KEY=VALUE`: a truth value, JSON, a list with commas, or else the text itself."""
    words = {"true": True, "yes": True, "false": False, "no": False}
    if text.lower() in words:
        return words[text.lower()]
    try:
        return json.loads(text)
    except ValueError:
        return [_setting(part.strip()) for part in text.split(",")] if "," in text else text


def read_data(options: Namespace) -> Any:
    from zoo.data.reading.anything import read_anything
    from zoo.data.reading.options import Options

    reading: Any = picked(options, *Options.__annotations__) | {"roles": _roles(options)}
    choices = picked(options, "market", "column", "contract", "deliveries", "expiries", "strike_scale")
    if options.units:
        by_market = len(options.units) > 1 or "=" in options.units[0]
        choices["units"] = dict(_pair("--units", text) for text in options.units) if by_market else options.units[0]
    if _chooses_columns(options):
        return zoo.read_series(options.files, **reading)
    return read_anything(options.files, reading, **choices)


def read_book(options: Namespace) -> "zoo.Book":
    names = ("sheet", "date", "market", "units", "ignore", "decimal", "date_format", "delimiter", "encoding")
    return zoo.read_book(options.book, roles=_roles(options), **picked(options, *names))


def _roles(options: Namespace) -> dict[str, str]:
    return dict(_pair("--role", assignment) for assignment in options.roles or [])


def _pair(flag: str, assignment: str) -> tuple[str, str]:
    key, equals, text = assignment.partition("=")
    if not equals:
        raise InputError(f"{flag} takes KEY=VALUE, not {assignment!r}.")
    return key.strip().replace("-", "_"), text.strip()


def selection(options: Namespace) -> dict[str, Any]:
    """The arguments of `Model.prepare`: the window, and any further data, read from their files."""
    chosen = picked(options, "start", "end", "drop_nonpositive")
    chosen |= {name: _series(given) for name in _FURTHER_SERIES if (given := getattr(options, name))}
    if options.covariates:
        files = map(_series, options.covariates)
        chosen["covariates"] = [series if options.lag is None else series.published(options.lag) for series in files]
    elif options.lag is not None:
        raise InputError("--lag dates the series of --covariates, so give those too.")
    if options.weights:
        chosen["weights"] = zoo.read_weights(options.weights)
    if _chooses_columns(options):
        chosen["column"] = options.column
    return chosen


def _chooses_columns(options: Namespace) -> bool:
    """An index model needs the whole file, and takes the columns' names itself."""
    if "fitted_model" in options:
        return "weights" in options.fitted_model._inputs
    return "model" in options and any("weights" in model._inputs for model in _named_models(options))


def _series(argument: str) -> "zoo.Series":
    """The series of FILE or FILE:COLUMN."""
    path, _, column = argument.rpartition(":")
    if Path(path).is_file() and not Path(argument).exists():
        return zoo.read_series(path, column)
    return zoo.read_series(argument)


def check_destination(path: str | None, inputs: list[str], role: str = "an input") -> None:
    """Check an output path, if there is one, before any work is done. It must be writable, and none of the `inputs`."""
    if path and writable(path) in {Path(name).expanduser().resolve() for name in inputs}:
        raise InputError(f"Cannot write {path}: it is also {role}.")


def unused_name(stem: str, suffix: str) -> str:
    name = f"{stem}{suffix}"
    number = 1
    while Path(name).exists():
        number += 1
        name = f"{stem}-{number}{suffix}"
    return name
