"""One function for each subcommand. Each returns the exit status, or None for success."""

import dataclasses
import datetime
import json
import sys
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import zoo
from zoo.cli import inputs
from zoo.errors import ConvergenceWarning
from zoo.files import replacing
from zoo.models import REGISTRY, model_class

NOT_CONVERGED = 3


def _tell(*notes: object) -> None:
    for note in notes:
        print(note, file=sys.stderr)


def _fit_quietly(model: Any, data: Any, **arguments: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The verdict is printed with the results.
        return zoo.fit(model, data, **arguments)


def models(options: Namespace) -> None:
    for name, entry in REGISTRY.items():
        model = model_class(name)()
        settings = " ".join(f"{key}={json.dumps(value).strip(chr(34))}" for key, value in model._settings().items())
        priors = ", ".join(key for key, quantity in model._quantities().items() if quantity.sampled)
        print(f"{name}  (zoo.{entry.exports[0]})\n  {entry.purpose}\n  settings: {settings}\n  priors:   {priors}")


def fetch(options: Namespace) -> None:
    path = zoo.fetch(options.name, refresh=options.refresh)
    _tell(f"Downloaded on {datetime.date.fromtimestamp(path.stat().st_mtime)}; --refresh downloads it again.")
    print(path)


def read(options: Namespace) -> None:
    from zoo.data.export import write_csv

    if options.output:
        inputs.destination(options.output, options.files)
    data = inputs.read_data(options)
    if isinstance(data, zoo.Futures | zoo.Series):
        data = data.select(start=options.start, end=options.end)
        _tell(*(data.notes if options.problems else data._remarks()))
        table = data.problems() if options.problems else data._quotes
    else:
        _tell(*data.attrs.get("notes", ()))
        table = data.reset_index(drop=data.index.name is None)
    if not options.output:
        write_csv(table, sys.stdout)
        return
    with replacing(options.output) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        write_csv(table, stream)


def fit(options: Namespace) -> int | None:
    model = inputs.build_model(options)
    output = inputs.destination(options.output or inputs.unused_name(model.name, ".nc"), options.files)
    budget = {name: getattr(options, name) for name in ("seed", "chains", "warmup", "draws", "max_draws")}
    result = _fit_quietly(model, inputs.read_data(options), **inputs.selection(options), **budget)
    result._run["command"] = options.typed
    result.save(output)
    _tell(*result.notes, f"Saved {output}.")
    if options.json:
        summary = json.loads(result.summary().to_json(orient="index", double_precision=15))
        verdict = {"converged": result.converged, **dataclasses.asdict(result.verdict)}
        print(json.dumps(verdict | {"file": output, "summary": summary}, indent=1))
    else:
        print(f"{result!r}\n\n{result._parameter_table().to_string()}")
    if result.converged:
        return None
    _tell(result.verdict)
    return NOT_CONVERGED


def estimate(options: Namespace) -> None:
    model = inputs.build_model(options)
    if options.output:
        inputs.destination(options.output, options.files)
    _show(zoo.estimate(model, inputs.read_data(options), **inputs.selection(options)), options)


def backtest(options: Namespace) -> int | None:
    model = inputs.build_model(options)
    if options.output:
        inputs.destination(options.output, options.files)
    names = ("horizon", "first_origin", "every", "window", "bayesian", "refit", "target", "seed")
    plan = {name: getattr(options, name) for name in names}
    result = zoo.backtest(model, inputs.read_data(options), **inputs.selection(options), **plan)
    _show(result, options)
    return NOT_CONVERGED if any(note.startswith("NOT CONVERGED") for note in result.notes) else None


def _show(result: Any, options: Namespace) -> None:
    _tell(*getattr(result, "notes", ()))
    text = json.dumps(result.to_dict(), indent=1)
    if options.output:
        with replacing(options.output) as scratch:
            scratch.write_text(text + "\n", encoding="utf-8")
    print(text if options.json else repr(result))


def _loaded(options: Namespace) -> dict[str, Any]:
    if options.output:
        inputs.destination(options.output, options.fits)
    stems = [Path(path).stem for path in options.fits]
    names = stems if len(set(stems)) == len(stems) else options.fits
    fits = {name: zoo.load(path) for name, path in zip(names, options.fits, strict=True)}
    _tell(*(f"{name}: {result.verdict}" for name, result in fits.items() if not result.converged))
    return fits


def _compared(fits: dict[str, Any], options: Namespace, rank: bool) -> Any:
    return zoo.compare(fits, rank=rank, holdout=options.holdout, evidence=options.evidence, seed=options.seed)


def compare(options: Namespace) -> None:
    result = _compared(_loaded(options), options, not options.no_rank)
    if options.output and not options.output.lower().endswith(".json"):
        _tell(f"Report: {zoo.report(result, options.output)}")
        options.output = None
    _show(result, options)


def report(options: Namespace) -> None:
    from zoo.comparison.observations import rankable

    fits = _loaded(options)
    subject = _compared(fits, options, rankable(fits) and not options.no_rank) if len(fits) > 1 else fits
    print(zoo.report(subject, options.output, tables=options.tables))


def demo(options: Namespace) -> int | None:
    inputs.destination(options.output, [])
    _tell("Simulating 20 years of gas futures from Zhecheva's published estimates. These are not real prices.")
    market = zoo.simulate(
        zoo.RegimeFutures(), zoo.RegimeFutures.published(), start="1995", end="2014", seed=options.seed
    )
    fits = {}
    for name, regimes in (("Two regimes", 2), ("One regime", 1)):
        _tell(f"Fitting: {name.lower()}.")
        fits[name] = _fit_quietly(zoo.RegimeFutures(regimes=regimes), market, seed=options.seed)
    comparison = zoo.compare(fits, holdout=0.1, seed=options.seed)
    print(repr(fits["Two regimes"]), *comparison.findings, sep="\n")
    print(f"Report: {zoo.report(comparison, options.output)}")
    return None if all(result.converged for result in fits.values()) else NOT_CONVERGED
