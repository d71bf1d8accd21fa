"""From command-line options to a model and its data."""

import json
from argparse import Namespace
from pathlib import Path
from typing import Any

import zoo
from zoo.errors import InputError
from zoo.files import writable
from zoo.models import model_class


def build_model(options: Namespace) -> "zoo.Model[Any]":
    settings = {}
    for assignment in options.set:
        key, text = _pair("--set", assignment)
        if key == "priors":
            raise InputError("Priors are NumPyro distributions, so they are set in Python, with priors={...}.")
        settings[key] = _setting(text)
    return model_class(options.model)(**settings)


def _setting(text: str) -> Any:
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

    reading: Any = {name: getattr(options, name) for name in Options.__annotations__}
    reading["roles"] = dict(_pair("--role", assignment) for assignment in options.roles or [])
    choices = {
        name: getattr(options, name)
        for name in ("market", "column", "contract", "deliveries", "expiries", "strike_scale")
    }
    if _chooses_columns(options):
        return zoo.read_series(options.files, **reading)
    return read_anything(options.files, reading, **choices)


def _pair(flag: str, assignment: str) -> tuple[str, str]:
    key, equals, text = assignment.partition("=")
    if not equals:
        raise InputError(f"{flag} takes KEY=VALUE, not {assignment!r}.")
    return key.strip().replace("-", "_"), text.strip()


def selection(options: Namespace) -> dict[str, Any]:
    chosen = {"start": options.start, "end": options.end, "drop_nonpositive": options.drop_nonpositive}
    chosen |= {name: _series(given) for name in ("spot", "inventory", "deflator") if (given := getattr(options, name))}
    if options.weights:
        chosen["weights"] = zoo.read_weights(options.weights)
    return chosen | ({"column": options.column} if _chooses_columns(options) else {})


def _chooses_columns(options: Namespace) -> bool:
    """An index model needs the whole file, and takes the columns' names itself."""
    return "model" in options and "column" in model_class(options.model)._inputs


def _series(argument: str) -> Any:
    """The series of FILE or FILE:COLUMN."""
    path, _, column = argument.rpartition(":")
    return (
        zoo.read_series(path, column)
        if Path(path).is_file() and not Path(argument).exists()
        else zoo.read_series(argument)
    )


def destination(path: str, inputs: list[str]) -> str:
    """Check an output path before any work is done."""
    if writable(path) in {Path(name).expanduser().resolve() for name in inputs}:
        raise InputError(f"Cannot write {path}: it is also an input.")
    return path


def unused_name(stem: str, suffix: str) -> str:
    name, number = f"{stem}{suffix}", 1
    while Path(name).exists():
        number += 1
        name = f"{stem}-{number}{suffix}"
    return name
