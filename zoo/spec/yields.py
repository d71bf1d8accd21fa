"""Bond yields beside a futures curve, for the models with a stochastic rate.

A sample with yields has the dimension `series`: the yields as fractions, the shortest first, and then the curve.
"""

from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from inference.arrays import Array, Scalar
from zoo.data.futures import Futures
from zoo.data.series import Series, long_form
from zoo.data.yields import by_maturity, in_percent, require_yields_in_one_unit
from zoo.errors import InputError, counted, require_count, some
from zoo.spec.made_up import as_series
from zoo.spec.sample import Sample, Selection, days

TENORS = (3, 12, 24, 36)
TYPICAL_RATE = 0.04
_LABEL = "yield "
_LEAST_DATES = 2


def check_settings(tenors: object, scale: object) -> None:
    if not isinstance(tenors, tuple) or len(tenors) < 2:
        raise InputError(f"tenors must be two or more maturities in months, such as {TENORS}, not {tenors!r}.")
    for months in tenors:
        require_count("Each of tenors", months, 1, 360)
    if (np.diff(tenors) <= 0).any():
        raise InputError(f"tenors must rise, and {tenors} do not.")
    if scale is not None and not (isinstance(scale, Real) and 0 < float(scale) < np.inf):
        raise InputError(f"yield_scale must be a positive number, not {scale!r}.")


def _table(series: object, tenors: tuple[int, ...]) -> tuple[pd.DataFrame, list[str]]:
    """The dates that have every tenor, in the file's own units."""
    if not isinstance(series, Series):
        if series is None:
            raise InputError("A stochastic rate needs bond yields. Give them with yields= (--yields).")
        raise InputError(f"yields must be series from zoo.read_series, not {type(series).__name__}.")
    table, notes = by_maturity(series, tenors)
    if lacking := [months for months in tenors if months not in table]:
        raise InputError(
            f"{series.source} has no yields of {some(lacking)} months. It has {some(sorted(table), 15)}. Choose among "
            "those with tenors= (--set tenors=...)."
        )
    complete = table[list(tenors)].dropna()
    if complete.empty:
        raise InputError(f"{series.source} has no date with yields of all of {some(tenors)} months.")
    return complete, notes


def sample_with_yields(
    futures: Futures,
    selection: Selection,
    tenors: tuple[int, ...],
    scale: float | None,
    curve_sample: Callable[[Futures, Selection], Sample],
) -> Sample:
    """`curve_sample` of the futures on those dates that have yields, with the yields."""
    series = selection.inputs.get("yields", getattr(futures, "yields", None))
    table, notes = _table(series, tenors)
    dates = pd.DatetimeIndex(futures._within(selection.window)._quotes["date"].unique()).sort_values()
    require_yields_in_one_unit(table[: dates[-1]], series.source, after=dates[0] - pd.Timedelta(days=1))
    table = in_percent(table, scale, "yield_scale", series.source) / 100
    if len(dates.intersection(table.index)) < min(_LEAST_DATES, len(dates)):
        raise InputError(
            f"{series.source} and {futures.source} have no dates in common: the yields run from "
            f"{days(table.index[:1])} to {days(table.index[-1:])}, and the futures in this window from "
            f"{days(dates[:1])} to {days(dates[-1:])}."
        )
    if len(lacking := dates.difference(table.index)):
        notes.append(f"Left out {counted(len(lacking), 'date')} without every yield: {days(lacking)}.")
    # Any spot prices lose those dates too, or a note would blame the futures for them.
    inputs = {name: _without(given, lacking) for name, given in selection.inputs.items()}
    curve = curve_sample(_without(futures, lacking), replace(selection, inputs=inputs))
    sample = with_yields(curve, table.reindex(curve.dates).to_numpy(), tenors)
    return replace(sample, source=f"{curve.source} and {series.source}", notes=(*curve.notes, *notes))


def _without(data: Any, dates: pd.DatetimeIndex) -> Any:
    return data._with(data._quotes[~data._quotes["date"].isin(dates)]) if isinstance(data, Futures | Series) else data


def with_yields(curve: Sample, yields: Float[np.ndarray, "... tenor"] | float, tenors: tuple[int, ...]) -> Sample:
    """The curve's sample with `yields` before its columns. They are by date, or the same on all."""
    names = [f"{_LABEL}{months}" for months in tenors] + [str(number) for number in curve.observed["nearby"].values]
    values = np.hstack([np.broadcast_to(yields, (len(curve.dates), len(tenors))), curve.observed.values])
    return replace(curve, observed=xr.DataArray(values, {"date": curve.dates, "series": names}, name="log_price"))


def tenors_of(sample: Sample) -> tuple[int, ...]:
    """The maturities of the sample's yields, in months; empty for a curve alone."""
    names = sample.observed["series"].values if "series" in sample.observed.dims else ()
    return tuple(int(name.removeprefix(_LABEL)) for name in names if name.startswith(_LABEL))


def yields_of(sample: Sample) -> Float[np.ndarray, "date tenor"]:
    return sample.observed.values[:, : len(tenors_of(sample))]


def last_yield(sample: Sample, years: float) -> float:
    """The last date's yield of that maturity: interpolated between the tenors, and flat beyond them."""
    return float(np.interp(12 * years, tenors_of(sample), yields_of(sample)[-1]))


def curve_of(sample: Sample) -> Sample:
    """The sample without any yields."""
    if not (tenors := tenors_of(sample)):
        return sample
    labels = {"date": sample.dates, "nearby": sample.constants["nearby"].values}
    return replace(sample, observed=xr.DataArray(sample.observed.values[:, len(tenors) :], labels, name="log_price"))


def _percent_table(sample: Sample) -> pd.DataFrame:
    return pd.DataFrame(100 * yields_of(sample), sample.dates, tenors_of(sample))


def simulated_yields(sample: Sample, scale: float | None) -> Series | None:
    """A simulated sample's yields, in the units of a model with this `scale`."""
    return as_series(_percent_table(sample) / (scale or 1.0)) if tenors_of(sample) else None


def flat_yields(tenors: tuple[int, ...], scale: float | None) -> dict[str, Any]:
    """Typical yields in those units, for `MadeUp.beside`."""
    return {"yields": lambda years: dict.fromkeys(tenors, 100 * TYPICAL_RATE / (scale or 1.0))}


def with_earlier_yields(inputs: dict[str, Any], fitted: Sample, scale: float | None) -> dict[str, Any]:
    """An update's further data, with the fitted yields from before its own begin."""
    series = inputs.get("yields")
    if not isinstance(series, Series) or not tenors_of(fitted):
        return inputs
    table, notes = _table(series, tenors_of(fitted))
    earlier = _percent_table(fitted) / (scale or 1.0)
    earlier = earlier[earlier.index < table.index[0]]
    if earlier.empty:
        return inputs
    return inputs | {"yields": Series(long_form(pd.concat([earlier, table])), series.source, tuple(notes))}


def mean_rate_given_yields(
    errors_at: Callable[[Scalar], Float[Array, "date tenor"]], sigma_y: Scalar
) -> tuple[jax.Array, jax.Array]:
    """The mean and sd of the risk-neutral mean rate, given the other parameters. Yields' errors are linear in it."""
    errors = errors_at(TYPICAL_RATE)
    effect = errors - errors_at(TYPICAL_RATE + 1.0)
    precision = jnp.sum(effect**2) / sigma_y**2 + TYPICAL_RATE**-2
    return TYPICAL_RATE + jnp.sum(effect * errors) / sigma_y**2 / precision, precision**-0.5
