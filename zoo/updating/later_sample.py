"""The sample of an update: what a fresh fit would use, once it is clear that it goes on from the earlier one."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.data.futures import Futures
from zoo.data.prices import Prices
from zoo.data.series import Series
from zoo.data.unit_checks import require_contracts_in_one_unit, require_series_in_one_unit
from zoo.data.window import DateLike, Window, period
from zoo.errors import InputError, counted, some
from zoo.spec.covariates import with_covariates, with_fitted_covariates
from zoo.spec.kept_markets import in_kept_markets, kept_markets
from zoo.spec.model import Model
from zoo.spec.panel import CurvePanel
from zoo.spec.sample import Sample, days
from zoo.spec.tables import READS_AHEAD
from zoo.updating import gaps
from zoo.updating.gaps import nothing_later
from zoo.updating.later_quotes import later_quotes, of_the_same_markets, require_no_lost_dates, with_earlier_quotes

_LONGEST_DAILY_STEP = pd.Timedelta(days=4)
_MOST_CONDITIONED = 400
"""Dates that a model may read before the first that it scores."""
_MOST_TOO_SHORT = 30
"""Of those, the most that a model needs before it takes a window at all."""


def later_sample(
    model: Model[Any],
    fitted: Sample,
    run: Mapping[str, Any],
    data: Any,
    chosen: Mapping[str, Any],
    inputs: dict[str, Any],
) -> tuple[Sample, dict[str, Any]]:
    """Prepare later prices as a fresh fit from the same start would, if they continue the fitted ones.

    Args:
        model: that was fitted.
        fitted: its sample.
        run: what the fit records of its choices.
        data: the later prices, with the earlier ones unless the sample holds their quotes.
        chosen: the `end`, and whether to `drop_nonpositive` prices.
        inputs: further data.

    Returns:
        The longer sample, and the window that it came from.
    """
    require_same_inputs(run.get("inputs", []), inputs)
    end = chosen["end"]
    data = in_kept_markets(fitted, data)
    panel = model._panel
    if isinstance(panel, CurvePanel) and (quotes := panel.quotes(fitted)) is not None:
        table = panel.contracts(fitted)
        data = of_the_same_markets(data, table)
        inputs = panel.with_earlier(inputs, fitted)
        if data._quotes["date"].min() >= table.dates[0]:
            data = with_earlier_quotes(data, table, quotes)
    require_dates_of(fitted, data, end)
    drops = bool(chosen["drop_nonpositive"] or run.get("drop_nonpositive"))
    prepare = partial(model.prepare, data, end=end, drop_nonpositive=drops, **inputs)
    sample, start = from_the_same_start(fitted, data, run.get("start"), prepare)
    require_continuation(fitted, sample, panel.settled, end)
    window = {"start": start, "end": None if end is None else str(end), "drop_nonpositive": drops}
    return with_fitted_covariates(sample, fitted), window


def scored_sample(
    model: Model[Any],
    fitted: Sample,
    run: Mapping[str, Any],
    data: Any,
    chosen: Mapping[str, Any],
    inputs: dict[str, Any],
) -> tuple[Sample, Futures | None]:
    """The fitted sample with the dates of later prices, on which nothing is estimated afresh.

    The arguments are those of `later_sample`. A model of a curve also returns the later quotes, used or not.
    """
    panel = model._panel
    selection, covariates = model._selection(data, Window(), chosen["drop_nonpositive"], inputs)
    if isinstance(panel, CurvePanel):
        table = panel.contracts(fitted)
        later = later_quotes(in_kept_markets(fitted, data), table, chosen["end"])
        sample = panel.continued(fitted, later, selection)
        require_no_lost_dates(table, sample, later)
        if sample.dates[-1] <= fitted.dates[-1]:
            raise nothing_later(later.source, fitted.dates[-1], chosen["end"])
    else:
        later = None
        whole = later_sample(model, fitted, run, data, chosen, inputs)[0]
        if date := whole.constants.attrs.get(READS_AHEAD):
            raise InputError(
                f"The prepare= of {model!r} makes the row of {date} from later prices, so it has no scores."
            )
        if len(lacking := np.setdiff1d(fitted.observed["series"], whole.observed["series"])):
            raise InputError(f"{whole.source} lacks later prices of {some(lacking)}.")
        observed = whole.observed.sel(series=fitted.observed["series"])[len(fitted.dates) :]
        sample = panel.ahead(fitted, observed.indexes["date"]).observing(np.vstack([fitted.observed, observed]))
        sample = replace(sample, source=whole.source, notes=whole.notes)
    if covariates is not None:
        sample = with_fitted_covariates(with_covariates(sample, covariates), fitted)
    return sample, later


def require_same_inputs(fitted: list[str], inputs: dict[str, Any]) -> None:
    given = [name for name, value in inputs.items() if value is not None]
    for name in sorted(set(fitted) ^ set(given)):
        advice = "was made with {0}= (--{0}), so give it again" if name in fitted else "had no {0}=, so leave it out"
        raise InputError(f"The fit {advice.format(name)}.")


def require_dates_of(fitted: Sample, data: object, end: DateLike | None) -> None:
    """Before the model prepares them, which would only call such prices too few."""
    if not isinstance(data, Prices):
        return
    dates = data._quotes["date"]
    first, last = fitted.dates[[0, -1]]
    if dates.max() <= last or (end is not None and period(end, "end").end_time < last):
        raise nothing_later(data.source, last, end)
    require_no_gap(fitted, pd.DatetimeIndex([dates.min()]), data.source)
    if dates.min() > first:
        raise InputError(
            f"{data.source} begins on {dates.min():%Y-%m-%d}, and the fit on {first:%Y-%m-%d}. An update of this model "
            "needs the earlier prices too, so read their files together."
        )
    _require_same_units(fitted, data._within(Window.of(None, end)))


def _require_same_units(fitted: Sample, data: Prices) -> None:
    """On the prices themselves, since a user's program may see only what its `prepare` has made of them."""
    last = fitted.dates[-1]
    if isinstance(data, Futures):
        require_contracts_in_one_unit(data._quotes[data._quotes["date"] >= fitted.dates[0]], data.source, last)
    elif isinstance(data, Series) and fitted.observed.name == "y":  # Other panels check the series that they choose.
        table = data.to_pandas()
        used = table.columns.intersection(fitted.observed["series"].values)
        require_series_in_one_unit(table[used] if len(used) else table, data.source, last)


def from_the_same_start(
    fitted: Sample, data: Any, start: str | None, prepare: Callable[..., Sample]
) -> tuple[Sample, str | None]:
    """The sample that begins where the fitted one does, and the `start` that gives it."""
    if start is not None or not isinstance(data, Prices):
        sample = prepare(start=start)
        if sample.dates[0] >= fitted.dates[0] or not isinstance(data, Prices):
            return sample, start
    # The fit's prices may have been cut from these before it saw them, so go back until the first dates agree.
    dates = pd.DatetimeIndex(data._quotes["date"].unique()).sort_values(ascending=False)
    candidates = [str(date) for date in dates[dates <= fitted.dates[0]][:_MOST_CONDITIONED].date]
    for number, start in enumerate(candidates, 1):
        try:
            sample = prepare(start=start)
        except InputError:
            if number >= min(len(candidates), _MOST_TOO_SHORT):
                raise
            continue
        if sample.dates[0] <= fitted.dates[0]:
            break
    return sample, start


def require_continuation(
    fitted: Sample, sample: Sample, prices: Callable[[Sample], xr.DataArray], end: DateLike | None
) -> None:
    """`prices` gives those observations that later dates cannot change."""
    source = sample.source
    markets = [part.constants.attrs.get("market") for part in (sample, fitted)]
    if markets[1] and markets[0] != markets[1]:
        raise InputError(f"{source} is another market: it holds {markets[0]}, and the fit needs {markets[1]}.")
    before = prices(fitted)
    after = prices(sample)
    columns = [table[table.dims[-1]].values for table in (after, before)]
    if not np.isin(columns[0], columns[1]).any():
        raise InputError(f"{source} is another market: it holds {some(columns[0])}, and the fit {some(columns[1])}.")
    _require_same_values(*xr.align(before, after), source)
    last = fitted.dates[-1]
    if sample.dates[-1] <= last:
        raise nothing_later(source, last, end)
    settled = fitted.dates[:-1] if _was_provisional(fitted, sample) else fitted.dates
    earlier = sample.dates[sample.dates <= settled[-1]]
    for verb, dates in (("lacks", settled.difference(earlier)), ("adds", earlier.difference(settled))):
        if len(dates):
            raise _revised(source, f"it {verb} {counted(len(dates), 'earlier date')}: {days(dates)}")
    require_no_gap(fitted, sample.dates, source)


def require_no_gap(fitted: Sample, dates: pd.DatetimeIndex, source: str) -> None:
    """Between the fit's last date and those `dates` that are later, or among those."""
    gaps.require_no_gap(fitted.dates, dates, kept_markets(fitted).values(), source)


def _was_provisional(fitted: Sample, sample: Sample) -> bool:
    """Whether a later date has taken the last one's place, as the last of its week or month."""
    return fitted.dates[-1] not in sample.dates and fitted.dates.diff().median() > _LONGEST_DAILY_STEP


def _require_same_values(before: xr.DataArray, after: xr.DataArray, source: str) -> None:
    differs = ~np.isclose(before.values, after.values, rtol=1e-9, atol=1e-11, equal_nan=True)
    if not differs.any():
        return
    row, column = np.argwhere(differs)[0]
    dim = before.dims[-1]
    first = (
        f"on {days(before['date'].values[[row]])}, the {before.name} of {dim} {before[dim].values[column]} is "
        f"{after.values[row, column]:.9g}, and was {before.values[row, column]:.9g}"
    )
    if differs.sum() > 0.9 * np.isfinite(before.values).sum():
        raise InputError(f"{source} is another market or in other units: nearly every fitted value differs; {first}.")
    raise _revised(source, f"it changes {counted(differs.sum(), 'value')}. First, {first}")


def _revised(source: str, how: str) -> InputError:
    return InputError(f"{source} has a revised history: {how}. If that is right, fit afresh.")
