"""One function for each subcommand. Each returns the exit status, or None for success."""

import dataclasses
import datetime
import json
import sys
from argparse import Namespace
from pathlib import Path

import zoo
from zoo.cli import inputs
from zoo.console import write_data_as_utf8
from zoo.errors import InputError, counted, require_count, some
from zoo.files import save_bytes, short_names, writable
from zoo.models import REGISTRY

NOT_CONVERGED = 3
_SAMPLING = ("seed", "chains", "warmup", "draws", "max_draws", "thin", "device", "sampler")
_ROWS_SHOWN = 12
"""Of the parameters, so that the findings above them stay on the screen."""


def _tell(*notes: object) -> None:
    for note in notes:
        print(note, file=sys.stderr)


def models(options: Namespace) -> None:
    from zoo.data.window import Window
    from zoo.registration import model_named, model_names
    from zoo.spec.structure import structure_of

    for name in model_names():
        model = model_named(name)
        heading = "(registered)"
        if name in REGISTRY:
            entry = REGISTRY[name]
            heading = f"(zoo.{entry.class_name})\n  {entry.purpose}"
        as_typed = {key: json.dumps(value).strip('"') for key, value in model._settings().items()}
        settings = " ".join(f"{key}={text}" for key, text in as_typed.items())
        priors = ", ".join(structure_of(model, model._template(Window(), {})).latent)
        print(f"{name}  {heading}\n  settings: {settings}\n  priors:   {priors}")


def markets(options: Namespace) -> None:
    from zoo.data.markets import listing

    records = listing.records(options.names)
    print(json.dumps(records, indent=1) if options.json else "\n".join(map(listing.as_text, records)))


def fetch(options: Namespace) -> None:
    path = zoo.fetch(options.name, refresh=options.refresh)
    _tell(f"Downloaded on {datetime.date.fromtimestamp(path.stat().st_mtime)}; --refresh downloads it again.")
    print(path)


def read(options: Namespace) -> None:
    from zoo.data import checks, expiry_checks
    from zoo.data.export import save_csv, write_csv

    inputs.check_destination(options.output, options.files)
    data = inputs.read_data(options)
    if isinstance(data, zoo.Futures | zoo.Series):
        data = data.select(start=options.start, end=options.end)
        _tell(*(data.notes if options.problems else data._remarks()))
        table = data.problems() if options.problems else data._quotes
    else:
        _tell(*data.attrs.get("notes", ()))
        table = data.reset_index(drop=data.index.name is None)
        if options.problems and "expiry" in data:
            table = checks.collect(expiry_checks.of_table(data))
    if options.output:
        save_csv(table, options.output)
    else:
        write_data_as_utf8()
        write_csv(table, sys.stdout)


def fit(options: Namespace) -> int | None:
    model = inputs.build_model(options)
    output = options.output or inputs.unused_name(model.name, ".nc")
    inputs.check_destination(output, options.files)
    inputs.check_destination(options.checkpoint, [*options.files, output], "a file of this command")
    choices = inputs.selection(options) | inputs.picked(options, *_SAMPLING, "checkpoint", "time_limit")
    result = zoo.fit(model, inputs.read_data(options), **choices)
    result._run["command"] = options.typed
    return _keep(result, output, options)


def extend(options: Namespace) -> int | None:
    before = zoo.load(options.fit)
    output = options.output or options.fit
    inputs.check_destination(output, [])
    inputs.check_destination(options.checkpoint, [options.fit, output], "a file of this command")
    result = before.extend(options.draws, **inputs.picked(options, "device", "checkpoint", "time_limit"))
    if "command" in result._run:
        result._run["command"] += f" && {options.typed}"
    return _keep(result, output, options)


def update(options: Namespace) -> int | None:
    from zoo.data.markets import preferring
    from zoo.spec.kept_markets import kept_markets

    output = options.output or options.fit
    inputs.check_destination(output, options.files)
    before = zoo.load(options.fit)
    if not options.output and before._additions:
        raise InputError(
            f"{options.fit} holds what you added to it, which an update would lose: {some(before._additions)}. "
            "Name a new file with -o."
        )
    options.fitted_model = before.model
    choices = inputs.selection(options)
    with preferring(kept_markets(before.sample).values()):
        data = inputs.read_data(options)
    start = choices.pop("start")
    if start and isinstance(data, zoo.Futures | zoo.Series):
        data = data.select(start=start)
    result = before.update(data, time_limit=options.time_limit, **choices)
    result._run["command"] = options.typed
    if not result.converged and Path(output).expanduser().resolve() == Path(options.fit).expanduser().resolve():
        output = inputs.unused_name(f"{Path(output).with_suffix('')}-unconverged", ".nc")
    return _keep(result, output, options)


def _keep(result: "zoo.Fit", output: str, options: Namespace) -> int | None:
    """Save a fit, print its summary, and return the exit status."""
    result.save(output)
    _tell(*result.notes, f"Saved {output}.")
    if options.json:
        summary = json.loads(result.summary().to_json(orient="index", double_precision=15))
        verdict = {"converged": result.converged, **dataclasses.asdict(result.verdict)}
        found: dict[str, object] = {"contradictions": result.contradictions, "file": output, "summary": summary}
        if result.news is not None:
            found["news"] = result.news.to_dict()
        print(json.dumps(verdict | found, indent=1))
    else:
        table = result._parameter_table()
        print(f"{result!r}\n\n{table.head(_ROWS_SHOWN).to_string()}")
        if len(table) > _ROWS_SHOWN:
            print(f"All {len(table)} rows are in `zoo report`, and in --json.")
    if result.converged:
        return None
    _tell(result.verdict)
    return NOT_CONVERGED


def risk(options: Namespace) -> int | None:
    from zoo.data.export import save_csv
    from zoo.data.markets import preferring
    from zoo.risk.measures import ERROR, require_level
    from zoo.spec.kept_markets import kept_markets

    inputs.check_destination(options.output, [options.fit, options.book])
    require_count("steps", options.steps, 1)
    require_level(options.level)
    result = zoo.load(options.fit)
    if result.model._panel.contracts(result.sample) is None:
        raise InputError(f"{options.fit} is a fit of {result.model!r}, which is no model of a futures curve.")
    with preferring(kept_markets(result.sample).values()):
        book = inputs.read_book(options)
    try:
        table = result.risk(book, **inputs.picked(options, "steps", "level", "hedge", "seed"))
    except InputError as error:
        raise InputError(f"{Path(options.book).name}: {error}") from None
    _tell(*book.notes, *table.attrs["notes"])
    if options.output:
        save_csv(table.reset_index().assign(date=table.attrs["date"]), options.output)
    if options.json:
        rows = json.loads(table.to_json(orient="index", double_precision=15))
        print(json.dumps({"steps": options.steps, "level": options.level, **table.attrs, "positions": rows}, indent=1))
    else:
        horizon = f"{counted(options.steps, 'step')} from {table.attrs['date']}"
        print(f"Risk at {100 * options.level:g}% over {horizon}, in {table.attrs['units']}. Losses are positive.")
        as_text = ("{:,.2f}" if book.lots else "{:.5f}").format
        errors = table.filter(like=ERROR)
        print(table.drop(columns=errors.columns).to_string(na_rep="", float_format=as_text))
        print("\nTheir Monte Carlo standard errors:")
        print(errors.rename(columns=lambda name: name.removesuffix(ERROR)).to_string(na_rep="", float_format=as_text))
    return None if result.converged else NOT_CONVERGED


def batch(options: Namespace) -> int | None:
    models = inputs.build_models(options)
    if options.each_file:
        markets = [inputs.read_data(Namespace(**vars(options) | {"files": [file]})) for file in options.files]
        data = dict(zip(short_names(options.files), markets, strict=True))
    else:
        data = inputs.read_data(options)
    choices = inputs.selection(options) | inputs.picked(options, *_SAMPLING, "window", "every", "workers")
    result = zoo.batch(models, data, options.output, **choices)
    print(result.summary().to_json(orient="records", indent=1) if options.json else result)
    if result.quantities.empty:
        raise InputError(f"Every fit failed. The first said: {result.summary()['problem'].iloc[0]}")
    _tell(f"The fits, summary.csv, quantities.csv and windows.png are in {options.output}.")
    return None if result.converged else NOT_CONVERGED


def calibrate(options: Namespace) -> int | None:
    from zoo.data.export import save_csv

    folder = Path(options.output)
    choices = inputs.picked(options, "replications", "restarts", "seed", "workers")
    result = zoo.calibrate(options.models or None, folder=folder / "replications", **choices)
    print(result)
    save_csv(result.summary().rename_axis("model").reset_index(), folder / "summary.csv")
    save_bytes(result.plot().render("png"), folder / "ranks.png")
    _tell(f"summary.csv and ranks.png are in {options.output}.")
    return None if result.passed else NOT_CONVERGED


def check_device(options: Namespace) -> int | None:
    import pandas as pd

    from zoo.calibration.devices import DeviceCheck

    check = DeviceCheck(options.device, options.models, options.chains, options.minutes)
    verdicts = []
    for found in check.agreements():
        print(f"{found.model}: {found.verdict}; the largest gap is {found.gap:.1f} Monte Carlo errors", flush=True)
        verdicts.append(found.verdict)
    seconds = pd.DataFrame(check.timings(), check.names)
    print("\nSeconds of a short fit once it has compiled, by chains. A dash means that no time was left.")
    print(seconds.to_string(float_format="{:.2f}".format, na_rep="-"))
    return None if set(verdicts) == {"agrees"} else NOT_CONVERGED


def estimate(options: Namespace) -> None:
    model = inputs.build_model(options)
    inputs.check_destination(options.output, options.files)
    _show(zoo.estimate(model, inputs.read_data(options), **inputs.selection(options)), options)


def backtest(options: Namespace) -> int | None:
    model = inputs.build_model(options)
    inputs.check_destination(options.output, options.files)
    names = ("horizon", "first_origin", "every", "window", "bayesian", "refit", "target")
    plan = inputs.picked(options, *names, "seed", "sampler", "workers", "folder")
    result = zoo.backtest(model, inputs.read_data(options), **inputs.selection(options), **plan)
    _show(result, options)
    return None if result.converged else NOT_CONVERGED


def _show(result: "zoo.Estimate | zoo.Backtest | zoo.Comparison", options: Namespace) -> None:
    _tell(*getattr(result, "notes", ()))
    text = json.dumps(result.to_dict(), indent=1)
    if options.output:
        save_bytes(f"{text}\n".encode(), options.output)
    print(text if options.json else repr(result))


def _loaded(options: Namespace) -> "dict[str, zoo.Fit]":
    inputs.check_destination(options.output, options.fits)
    stems = [Path(path).stem for path in options.fits]
    names = stems if len(set(stems)) == len(stems) else short_names(options.fits)
    fits = {name: zoo.load(path) for name, path in zip(names, options.fits, strict=True)}
    _tell(*(f"{name}: {result.verdict}" for name, result in fits.items() if not result.converged))
    return fits


def _compared(fits: "dict[str, zoo.Fit]", options: Namespace, rank: bool) -> "zoo.Comparison":
    return zoo.compare(fits, rank=rank, **inputs.picked(options, "holdout", "evidence", "seed", "workers", "folder"))


def compare(options: Namespace) -> None:
    result = _compared(_loaded(options), options, not options.no_rank)
    if options.output and not options.output.lower().endswith(".json"):
        _tell(f"Report: {zoo.report(result, options.output)}")
        options.output = None
    _show(result, options)


def report(options: Namespace) -> None:
    from zoo.comparison.observations import rankable

    fits = _loaded(options)
    if options.evidence and len(fits) < 2:
        raise InputError("--evidence compares fits, so give two or more.")
    subject = _compared(fits, options, rankable(fits) and not options.no_rank) if len(fits) > 1 else fits
    print(zoo.report(subject, options.output, tables=options.tables))


def demo(options: Namespace) -> int | None:
    writable(options.output)
    _tell("Simulating 20 years of gas futures from Zhecheva's published estimates. These are not real prices.")
    market = zoo.simulate(
        zoo.RegimeFutures(), zoo.RegimeFutures.published(), start="1995", end="2014", seed=options.seed
    )
    fits = {}
    for name, regimes in (("Two regimes", 2), ("One regime", 1)):
        _tell(f"Fitting: {name.lower()}.")
        fits[name] = zoo.fit(zoo.RegimeFutures(regimes=regimes), market, seed=options.seed)
    comparison = zoo.compare(fits, holdout=0.1, seed=options.seed)
    print(repr(fits["Two regimes"]), *comparison.findings, sep="\n")
    print(f"Report: {zoo.report(comparison, options.output)}")
    return None if all(result.converged for result in fits.values()) else NOT_CONVERGED
