"""The reference's pages, as reStructuredText for autodoc. It needs no Sphinx, so the quick tests can run it."""

import argparse
import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterable
from functools import cached_property
from types import ModuleType

import inference
import priors
import zoo
from zoo.cli.parser import build_parser
from zoo.data.reading.options import Options
from zoo.fitting.convergence import Verdict
from zoo.models import REGISTRY, model_class
from zoo.risk.backtest import RiskBacktest
from zoo.spec.sample import Sample
from zoo.updating.news import News

RETURNED: dict[type, set[str]] = {Verdict: {"of"}, Sample: {"at"}, News: set(), RiskBacktest: set()}
"""The classes that users get from a fit and need not import, each with the members that are not for them."""

_PACKAGES = ("zoo", "inference", "priors")
_FOR_JAX = {"pytree_data_fields", "pytree_aux_fields"}
_MANY_FITS = ("zoo.backtesting", "zoo.batching", "zoo.calibration", "zoo.comparison", "zoo.reporting")


def pages() -> dict[str, str]:
    """The text of each page, by its file's name without the suffix."""
    prices = _defined_in(zoo, "zoo.data")
    many_fits = _defined_in(zoo, *_MANY_FITS)
    models = _defined_in(zoo, "zoo.models")
    fitting = [name for name in zoo.__all__ if name not in {*prices, *many_fits, *models}]
    kalman = _defined_in(inference, "inference.kalman")
    markov = _defined_in(inference, "inference.markov")
    particles = _defined_in(inference, "inference.particles")
    processes = _defined_in(inference, "inference.process", "inference.recursive")
    estimators = [name for name in inference.__all__ if name not in {*processes, *kalman, *markov, *particles}]
    found = {
        "prices": _page("Reading prices", zoo, prices) + _reader_options(),
        "fitting": _page("Fitting and results", zoo, fitting) + _returned(),
        "comparing": _page("Comparisons, reports and batches", zoo, many_fits),
        "processes": _page("Processes", inference, processes),
        "kalman": _page("Kalman filters", inference, kalman),
        "markov": _page("Hidden Markov chains", inference, markov),
        "particles": _page("Particle methods", inference, particles),
        "estimators": _page("Estimators", inference, estimators),
        "priors": _page("Priors", priors, priors.__all__),
        "commands": _commands(),
    }
    for folder in {entry.folder for entry in REGISTRY.values()}:
        found[f"model-{folder.replace('_', '-')}"] = _model_page(folder)
    return found


def _defined_in(package: ModuleType, *prefixes: str) -> list[str]:
    return [name for name in package.__all__ if getattr(package, name).__module__.startswith(prefixes)]


def _heading(title: str, rule: str) -> str:
    return f"{title}\n{rule * len(title)}\n\n"


def _page(title: str, package: ModuleType, names: Iterable[str]) -> str:
    """The functions come before the classes that they return."""
    ordered = sorted(names, key=lambda name: (name[0].isupper(), name))
    return _heading(title, "=") + "".join(_entry(package, name) for name in ordered)


def _entry(package: ModuleType, name: str) -> str:
    item = getattr(package, name)
    label = f"{package.__name__}.{name}"
    if not inspect.isclass(item):
        return f".. autofunction:: {label}\n\n"
    if issubclass(item, zoo.Model):
        label += _settings(item)
    elif package is zoo:
        label += "()"  # Results and prices come from functions, so their constructors are not public.
    return _class(label, item, _members(item))


def _settings(model: type) -> str:
    """A model's signature. Autodoc would show that of `__new__`, which takes anything."""
    settings = [f"{field.name}={field.default!r}" for field in dataclasses.fields(model) if field.name != "priors"]
    return f"({', '.join(['*', *settings, 'priors={}'])})"


def _members(kind: type) -> set[str]:
    """The public members that this project defines, including inherited ones."""
    ours = [base for base in kind.__mro__ if base.__module__.partition(".")[0] in _PACKAGES]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return {name for name in names - _FOR_JAX if not name.startswith("_")}


def described_by(kind: type) -> set[str]:
    """The names under Args or Attributes in a class's docstring. They need no entry of their own."""
    return set(re.findall(r"^ {4}(\w+):", inspect.getdoc(kind) or "", re.MULTILINE))


def _class(signature: str, kind: type, members: set[str]) -> str:
    listed = sorted(members - described_by(kind))
    return f".. autoclass:: {signature}\n\n" + "".join(
        f"   .. {_directive(kind, name)}:: {name}\n\n" for name in listed
    )


def _directive(kind: type, name: str) -> str:
    member = getattr(kind, name, None)
    if isinstance(member, property | cached_property):
        return "autoproperty"
    return "automethod" if inspect.isfunction(member) or inspect.ismethod(member) else "autoattribute"


def _model_page(folder: str) -> str:
    """The models of one folder, their functions, and what their fits add to `Fit`."""
    models = [model_class(name) for name, entry in REGISTRY.items() if entry.folder == folder]
    names = _defined_in(zoo, f"zoo.models.{folder}.")
    text = _heading(", ".join(model.__name__ for model in models), "=")
    text += "".join(_entry(zoo, name) for name in names)
    for fit in dict.fromkeys(model._fit_class for model in models):
        owners = ", ".join(model.__name__ for model in models if model._fit_class is fit)
        own = {name for name in _members(fit) if getattr(fit, name) is not getattr(zoo.Fit, name, None)}
        text += _heading(f"Fits of {owners}", "-")
        text += ":func:`zoo.fit` returns this class, which also has every member of :class:`zoo.Fit`.\n\n"
        text += _class(f"{fit.__module__}.{fit.__name__}()", fit, own)
    return text


def _returned() -> str:
    text = _heading("What a fit returns", "-")
    text += "These come from ``fit.verdict``, ``fit.sample``, ``fit.news`` and ``fit.backtest_risk``.\n\n"
    for kind, internal in RETURNED.items():
        text += _class(f"{kind.__module__}.{kind.__name__}()", kind, _members(kind) - internal)
    return text


def _reader_options() -> str:
    text = _heading("Options of the readers", "-")
    text += "Every reader takes these as keyword arguments. :doc:`/docs/data` says when they are needed.\n\n"
    return text + _class(f"{Options.__module__}.Options()", Options, set(Options.__annotations__))


def _commands() -> str:
    parser = build_parser()
    (commands,) = (action for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    text = _heading("Commands", "=")
    text += f"{parser.epilog} `zoo --version` prints the version. Every command takes `-h` or `--help`.\n\n"
    return text + "".join(_command(name, command) for name, command in commands.choices.items())


def _command(name: str, parser: argparse.ArgumentParser) -> str:
    formatter = argparse.HelpFormatter(parser.prog)
    needed = [action for action in parser._actions if action.required or not action.option_strings]
    usage = [f"zoo {name}", *(_invocation(action, formatter) for action in needed)]
    if len(parser._actions) > len(needed) + 1:
        usage.append("[OPTION ...]")
    text = _heading(f"zoo {name}", "-")
    text += f"{parser.description}\n\n.. code-block:: text\n\n   {' '.join(usage)}\n\n"
    arguments = parser._positionals._group_actions + parser._optionals._group_actions
    text += _table([action for action in arguments if action.dest != "help"], formatter)
    for group in parser._action_groups:
        if group not in (parser._positionals, parser._optionals):
            text += f".. rubric:: {str(group.title).capitalize()}\n\n"
            text += _table(group._group_actions, formatter)
    return text


def _invocation(action: argparse.Action, formatter: argparse.HelpFormatter) -> str:
    """Such as "-o, --output OUT"."""
    value = "" if action.nargs == 0 else formatter._format_args(action, action.dest.upper())
    return f"{', '.join(action.option_strings)} {value}".strip()


def _table(actions: list[argparse.Action], formatter: argparse.HelpFormatter) -> str:
    if not actions:
        return ""
    rows = ""
    for action in actions:
        purpose = formatter._expand_help(action) if action.help else ""
        purpose = purpose.replace("--", r"\--")  # Two hyphens would become a dash.
        # The backslash and space print nothing, and keep a purpose such as ". or ," from being read as markup.
        rows += f"* - ``{_invocation(action, formatter)}``\n  - \\ {purpose}\n"
    return ".. list-table::\n   :class: arguments\n\n" + textwrap.indent(rows, "   ") + "\n"
