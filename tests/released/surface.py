"""Describe the public interface. Run it to add new names to surface.json; what is there may not change."""

import argparse
import dataclasses
import inspect
import json
from functools import cached_property
from pathlib import Path

import inference
import priors
import zoo
from docs.extensions.reference import RETURNED
from zoo.cli.parser import build_parser
from zoo.data.reading.options import Options
from zoo.models import REGISTRY, model_class

FILE = Path(__file__).with_name("surface.json")
OURS = ("zoo", "inference", "priors")


def parameters(function):
    """Such as "data" and "*seed=0", where the star marks one that is given only by name."""
    marks = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    return [
        marks.get(item.kind.name, "")
        + item.name
        + ("" if item.default is item.empty else "=..." if callable(item.default) else f"={item.default!r}")
        for item in inspect.signature(function).parameters.values()
        if item.name != "self"
    ]


def members(name, kind, constructed):
    found = {name: parameters(kind.__init__ if "__init__" in vars(kind) else kind) if constructed else []}
    fields = [item.name for item in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    own = [key for base in kind.__mro__ if base.__module__.partition(".")[0] in OURS for key in vars(base)]
    for key in {*fields, *own} - {"pytree_data_fields", "pytree_aux_fields"}:
        if not key.startswith("_"):
            member = getattr(kind, key, None)
            is_method = inspect.isroutine(member) and not isinstance(member, cached_property) and key not in fields
            found[f"{name}.{key}"] = (
                parameters(member) if is_method and inspect.isfunction(getattr(member, "__func__", member)) else []
            )
    return found


def surface():
    found = {}
    for package in (zoo, inference, priors):
        for name in package.__all__:
            item, label = getattr(package, name), f"{package.__name__}.{name}"
            if inspect.isclass(item):
                # Results and prices come from functions, so their constructors are not public.
                found |= members(label, item, package is not zoo or issubclass(item, zoo.Model))
            else:
                found[label] = parameters(item)
    for name in REGISTRY:
        found |= members(f"fit of {name}", model_class(name)._fit_class, False)
    for kind, internal in RETURNED.items():
        label = f"returned {kind.__name__}"
        found |= {
            key: value for key, value in members(label, kind, False).items() if key.partition(".")[2] not in internal
        }
    found["options of the readers"] = [f"*{name}=None" for name in Options.__annotations__]
    (commands,) = (item for item in build_parser()._actions if isinstance(item, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        for action in command._actions:
            for flag in action.option_strings or [action.metavar]:
                found[f"zoo {name} {flag}"] = [repr(action.nargs), repr(action.default)]
    return found


if __name__ == "__main__":
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in sorted(surface().items()))
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
