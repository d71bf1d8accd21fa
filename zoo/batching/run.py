"""Turn a grid into jobs, and gather what they say."""

import io
import time
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from zoo.batching import grid
from zoo.batching.result import CONVERGED, FAILED, KEYS, UNCONVERGED, Batch
from zoo.data.export import save_csv
from zoo.data.prices import Prices
from zoo.data.window import DateLike, Window
from zoo.errors import InputError
from zoo.files import PathLike, made_folder, save_bytes
from zoo.fitting import devices
from zoo.fitting.budget import Budget
from zoo.jobs.cluster import Errand
from zoo.jobs.jobs import Jobs
from zoo.jobs.workers import Failure
from zoo.loading import restored
from zoo.results.fit import Fit
from zoo.spec.fingerprint import fingerprint, model_fingerprint
from zoo.spec.model import Model
from zoo.spec.own import is_table
from zoo.spec.sample import Sample
from zoo.storage import fit_file
from zoo.verbs import fit_sample, selection_record

_COLUMNS = [*KEYS, "status", "max_r_hat", "min_ess", "divergences", "seconds", "file", "problem"]


def batch(
    models: Model[Any] | Sequence[Model[Any]] | Mapping[str, Model[Any]],
    data: Any,
    folder: PathLike,
    *,
    start: DateLike | None = None,
    end: DateLike | None = None,
    window: str | None = None,
    every: str | None = None,
    windows: Iterable[DateLike | tuple[DateLike, DateLike]] | None = None,
    drop_nonpositive: bool = False,
    seed: int = 0,
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    max_draws: int | None = None,
    thin: int = 1,
    device: str = "cpu",
    sampler: Literal["nuts", "mclmc", "smc"] | None = None,
    workers: int | str | None = None,
    progress: bool | None = None,
    **inputs: Any,
) -> Batch:
    """Fit every model to every market on every window. Each fit is the one that `zoo.fit` would give.

    Args:
        models: one model, a list, or a dict by name.
        data: one market's prices, a list, or a dict by name.
        folder: gets each fit file as it ends, and then the summary. A rerun skips the fits that it holds.
        start: the first year, month or day to use.
        end: the last one, inclusive.
        window: the length of rolling windows, such as "3y" or "18m". By default there is one, from `start` to `end`.
        every: the step between them; by default their length.
        windows: years, months or pairs (start, end), in place of `start`, `end`, `window` and `every`.
        drop_nonpositive: treat prices without a logarithm as missing, instead of refusing them.
        seed: the same seed gives the same draws.
        chains: for each fit. Fewer than four never count as converged.
        warmup: tuning steps per chain; the default depends on the model.
        draws: a fixed number of draws per chain. By default sampling goes on until it converges.
        max_draws: where that stops regardless; by default ten to twenty times the model's first batch.
        thin: keep one draw of so many steps.
        device: "cpu", "gpu", or numbered devices such as "gpu:0,1".
        sampler: one of BlackJAX's in place of each model's own, as in `zoo.fit`.
        workers: a number of local processes, or a Dask scheduler's address; by default what the machine holds.
        progress: show a progress bar; by default only in terminals and notebooks.
        inputs: further data, such as `spot=`, for the models that take them; a dict gives each market its own.

    Returns:
        Each fit's status and quantities. A fit that fails is listed with its reason, and does not stop the others.
    """
    budget = Budget(seed, chains, warmup, draws, max_draws, thin, device, sampler)
    if devices.parse(device)[0] != "cpu" and workers is None:
        workers = 1  # The usual number follows the host's cores and memory, not a device's.
    jobs = Jobs(workers, folder, progress)
    if not isinstance(workers, str):
        devices.find_devices(device, chains)
    if windows is not None and any(given is not None for given in (start, end, window, every)):
        raise InputError("windows takes the place of start, end, window and every.")
    if every is not None and window is None:
        raise InputError("every is the step between rolling windows, so give their length too, with window.")
    chosen = grid.named_models(models)
    markets = grid.named_markets(data)
    whole = Window.of(start, end)
    given = grid.inputs_by_market(inputs, chosen.values(), list(markets))
    fixed = [(start, end)] if windows is None else grid.listed_spans(windows)
    spans = {
        name: fixed if window is None else grid.rolling_spans(prices, whole, window, every)
        for name, prices in markets.items()
    }
    place = made_folder(folder)
    choosers = {
        market: partial(_observations, prices, given[market], drop_nonpositive, window is not None)
        for market, prices in markets.items()
    }
    # A user's own way of preparing data may read files or state that only this process has.
    errands = {
        (name, market, span): Errand(choosers[market], (model, span))
        for market in markets
        for name, model in chosen.items()
        for span in spans[market]
        if not is_table(model)
    }
    samples = dict(zip(errands, jobs.run_errands(list(errands.values())), strict=True))
    rows = []
    tasks = {}
    for name, model in chosen.items():
        for market in markets:
            for first, last in spans[market]:
                row = {"model": name, "market": market, "start": str(first or ""), "end": str(last or "")}
                rows.append(row)
                span = first, last
                sample = choosers[market]((model, span)) if is_table(model) else samples[name, market, span]
                if isinstance(sample, Failure):
                    row |= {"status": FAILED, "problem": sample.message}
                    continue
                row["file"] = _file_name(model, sample, budget)
                about = selection_record(first, last, drop_nonpositive, _own_inputs(model, given[market]))
                tasks[row["file"]] = partial(_fit_file, model, sample, budget, about)
    outcomes = dict(jobs.outcomes(tasks, _outcome, on_workers=True))
    result = _gathered(place, rows, outcomes)
    save_csv(result.summary(), place / "summary.csv")
    save_csv(result.quantities, place / "quantities.csv")
    if len(result.quantities):
        save_bytes(result.plot().render("png"), place / "windows.png")
    return result


def _own_inputs(model: Model[Any], inputs: Mapping[str, Any]) -> dict[str, Any]:
    return {name: given for name, given in inputs.items() if name in model._inputs}


def _observations(
    prices: Prices,
    inputs: Mapping[str, Any],
    drop_nonpositive: bool,
    is_rolling: bool,
    choice: tuple[Model[Any], grid.Span],
) -> Sample | Failure:
    model, (first, last) = choice
    own = _own_inputs(model, inputs)
    try:
        if is_rolling:
            grid.require_cover(prices, first, last)
        return model.prepare(prices, start=first, end=last, drop_nonpositive=drop_nonpositive, **own)
    except InputError as error:
        return Failure(str(error))


def _file_name(model: Model[Any], sample: Sample, budget: Budget) -> str:
    """It follows the observations, not their file, so prices added later leave earlier windows done."""
    span = f"{sample.dates[0]:%Y%m%d}-{sample.dates[-1]:%Y%m%d}"
    return f"{model.name}_{span}_{fingerprint(model_fingerprint(model, [sample]), sample, budget)}.nc"


def _fit_file(model: Model[Any], sample: Sample, budget: Budget, about: dict[str, Any]) -> bytes:
    began = time.perf_counter()
    fit = fit_sample(model, sample, budget, about)
    return fit._file_content(outcome=_described(fit) | {"seconds": round(time.perf_counter() - began, 2)})


def _described(fit: Fit) -> dict[str, Any]:
    verdict = fit.verdict
    draws = fit._compared_quantities()
    return {
        "status": CONVERGED if fit.converged else UNCONVERGED,
        "max_r_hat": verdict.max_r_hat,
        "min_ess": min(verdict.min_ess_bulk, verdict.min_ess_tail),
        "divergences": verdict.divergences,
        "problem": "; ".join(verdict.problems),
        "date": f"{fit.sample.dates[-1]:%Y-%m-%d}",
        "quantiles": {label: np.quantile(part, [0.5, 0.025, 0.975]).tolist() for label, part in draws.items()},
    }


def _outcome(content: bytes) -> dict[str, Any]:
    """A fit file's row of the summary. The worker stored it there, but saving the fit again drops it."""
    stored = fit_file.record_of(content).get("outcome")
    return stored or _described(restored(*fit_file.decode(io.BytesIO(content), "a fit"), "a fit"))


def _gathered(folder: Path, rows: list[dict[str, Any]], outcomes: dict[str, Any]) -> Batch:
    quantities = []
    for row in rows:
        found = outcomes.get(row.get("file", ""), {})
        if isinstance(found, Failure):
            found = {"status": FAILED, "problem": found.message, "file": ""}
        row |= found
        quantities += [
            [*(row[key] for key in KEYS), label, pd.Timestamp(row["date"]), *values, row["status"] == CONVERGED]
            for label, values in row.get("quantiles", {}).items()
        ]
    columns = [*KEYS, "quantity", "date", "median", "2.5%", "97.5%", "converged"]
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table["file"] = table["file"].astype(object).fillna("")
    return Batch(folder, table, pd.DataFrame(quantities, columns=columns))
