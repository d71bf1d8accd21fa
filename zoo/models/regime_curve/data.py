"""From quotes to one curve a month, with its factors."""

import numpy as np
import pandas as pd
import xarray as xr

from zoo.data.futures import Futures, delivery_months
from zoo.data.markets import month_of_year
from zoo.data.series import Series
from zoo.data.yields import by_maturity, in_percent, require_yields_in_one_unit
from zoo.errors import InputError, counted, some
from zoo.models.regime_curve.distribution import Months
from zoo.models.regime_curve.factors import components, delivery_effects
from zoo.spec import curves
from zoo.spec.sample import Sample, Selection, days

_LEAST_MONTHS = 24


def arrays(sample: Sample) -> Months:
    """The programs' data."""
    constants = sample.constants
    month = month_of_year(constants["delivery"].values) - 1 if "delivery" in constants else None
    return Months(sample.observed.values, constants["first_factors"].values, month, constants["reference"].values)


def factors_and_curves(sample: Sample, seasonal: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The factors, the curves less any least-squares delivery effects, and those effects."""
    months = arrays(sample)
    factors, quotes = np.split(sample.observed.values, [len(months.first_factors)], axis=1)
    if not seasonal:
        return factors, quotes, None
    season = delivery_effects(quotes, np.asarray(months.month))
    return factors, quotes - season[months.month], season


def _one_a_month(table: pd.DataFrame, maturities: tuple[int, ...], source: str, notes: list[str]) -> pd.DataFrame:
    """Each month's last date that has every maturity."""
    if lacking := [months for months in maturities if months not in table or table[months].isna().all()]:
        held = sorted(table.dropna(axis=1, how="all"))
        raise InputError(
            f"{source} has no quotes with a maturity of {some(lacking, 12)} months in this window. It has "
            f"{some(held, 15)}. Choose among those with maturities= (--set maturities=...)."
        )
    table = table[list(maturities)]
    months = table.index.to_period("M")
    complete = table.dropna()
    complete = complete[~complete.index.to_period("M").duplicated(keep="last")]
    found = complete.index.to_period("M")
    if len(found) and len(gaps := pd.period_range(found[0], found[-1]).difference(found)):
        within = table[months == gaps[0]]
        cause = f"lacks the maturity of {within.isna().sum().idxmax()} months" if len(within) else "has no quotes"
        raise InputError(
            f"{source}: the model needs a whole curve in every month, and there is a gap in {some(gaps)}. "
            f"{gaps[0]} {cause}. Choose a window without the gap, or other maturities."
        )
    if len(found) < _LEAST_MONTHS:
        raise InputError(
            f"{source}: the sample is too short. It has {counted(len(found), 'month')} with every maturity, and the "
            f"model needs {_LEAST_MONTHS}."
        )
    if len(constant := complete.columns[complete.nunique() == 1]):
        raise InputError(f"{source}: the quotes with a maturity of {some(constant)} months are constant.")
    if len(ends := months.unique().difference(found)):
        notes.append(f"Left out {counted(len(ends), 'month')} at the ends that lack a maturity: {some(ends)}.")
    if len(complete) < len(table):
        notes.append("Used each month's last date that has every maturity.")
        if len(early := complete.index[complete.index.day < 20]):
            notes.append(f"That date is early in the month for {days(early)}.")
    return complete


def _sample(
    data: Futures | Series,
    table: pd.DataFrame,
    found: tuple[np.ndarray, np.ndarray],
    constants: xr.Dataset,
    notes: list[str],
) -> Sample:
    """A sample from quotes by date and maturity, and the principal components and eigenvalues `found` in them."""
    factors, eigenvalues = found
    true = getattr(data, "factors", None)
    if true is not None and true.shape[1] == factors.shape[1]:
        factors = true.loc[table.index].to_numpy()
        notes.append("The factors are the simulation's own, not principal components.")
    names = [f"factor {number + 1}" for number in range(factors.shape[1])] + [str(months) for months in table]
    labels = {"date": pd.DatetimeIndex(table.index).as_unit("ns"), "series": names}
    observed = xr.DataArray(np.hstack([factors, table]), labels, name="factors_and_curve")
    constants["eigenvalues"] = "component", eigenvalues
    constants = constants.assign(first_factors=("factor", factors[0]), reference=table.iloc[0, 0])
    return Sample(observed, constants, data.source, tuple(notes))


def futures_sample(
    futures: Futures, selection: Selection, maturities: tuple[int, ...], count: int, seasonal: bool
) -> Sample:
    """A contract's maturity is the number of months from the date's month to the month of its expiry."""

    def months_left(quotes: pd.DataFrame) -> pd.Series:
        expiry = quotes["expiry"].dt
        date = quotes["date"].dt
        return 12 * (expiry.year - date.year) + (expiry.month - date.month)

    # Prices that the model does not use, such as the front contract's in April 2020, are no reason to refuse a file.
    unused = ~months_left(futures._quotes).isin(maturities) & (futures._quotes["price"] <= 0)
    quotes, notes = curves.usable_quotes(futures._with(futures._quotes[~unused]), selection, None)
    quotes = quotes.assign(months=months_left(quotes), code=delivery_months(quotes).view(np.int64))
    wide = quotes.drop_duplicates(["date", "months"]).pivot(index="date", columns="months", values=["price", "code"])
    table = np.log(_one_a_month(wide["price"], maturities, futures.source, notes))
    delivery = wide["code"].loc[table.index, table.columns].to_numpy(np.int64).view("datetime64[M]")
    month = month_of_year(delivery) - 1
    adjusted = table.to_numpy() - (delivery_effects(table.to_numpy(), month)[month] if seasonal else 0.0)
    constants = xr.Dataset(
        {"delivery": (("date", "maturity"), delivery.astype("datetime64[ns]"))},
        attrs={"market": quotes["market"].iloc[0]},
    )
    return _sample(futures, table, components(adjusted, count, False, futures.source), constants, notes)


def bond_sample(
    series: object, selection: Selection, maturities: tuple[int, ...], count: int, scale: float | None
) -> Sample:
    """Month-end yields in percent, with `count` principal components of the standardised yields."""
    if not isinstance(series, Series):
        raise InputError(f"This model takes yields from zoo.read_series, not {type(series).__name__}.")
    table, notes = by_maturity(series._within(selection.window), maturities)
    table = _one_a_month(table, maturities, series.source, notes)
    require_yields_in_one_unit(table, series.source)
    table = in_percent(table, scale, "scale", series.source)
    # The one-month yield moves on its own, so the thesis leaves it out of the factors.
    found = components(table.loc[:, table.columns > 1].to_numpy(), count, True, series.source)
    return _sample(series, table, found, xr.Dataset(), notes)
