"""Whether two fits' likelihoods score the same numbers."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from zoo.analysis.by_date import observation_jacobians
from zoo.comparison.look_ahead import why_not_a_prediction
from zoo.errors import counted, some
from zoo.results.fit import Fit
from zoo.spec.own import OwnModel
from zoo.spec.sample import days
from zoo.spec.structure import runs_by_date
from zoo.spec.yields import tenors_of

HOLDOUT = 0.2


def _what_differs(first: Fit, second: Fit) -> str | None:
    one = first.sample.observed
    other = second.sample.observed
    if bool(tenors_of(first.sample)) != bool(tenors_of(second.sample)):
        return "only one of them scores bond yields beside its futures"
    if one.name != other.name or one.dims != other.dims:
        return f"one scores {one.name} by {one.dims[1]}, and the other {other.name} by {other.dims[1]}"
    if not np.array_equal(one["date"], other["date"]):
        return f"the dates differ: {first.sample!r}, against {second.sample!r}"
    columns = [", ".join(map(str, observed[one.dims[1]].values)) for observed in (one, other)]
    if columns[0] != columns[1]:
        return f"the columns differ: {columns[0]}, against {columns[1]}"
    unequal = ~np.isclose(one.values, other.values, rtol=1e-10, atol=1e-12, equal_nan=True)
    if unequal.any():
        day = first.sample.dates[unequal.any(axis=1)][0]
        values = counted(unequal.sum(), "value")
        return f"{values} differ, from {day:%Y-%m-%d} on, as with other files, rolls or factors"
    return None


def _jacobians(fit: Fit, dates: int) -> Float[np.ndarray, "date observed column"]:
    return np.nan_to_num(observation_jacobians(fit.model, fit._first_draw(), fit.sample, dates))


def _scored_columns(fit: Fit) -> list[str] | None:
    """The columns that a program of a table gives a density, or None if its sites do not map one to one onto them."""
    counts = _scored_by_date(fit)
    counts = counts[counts >= 0]
    jacobians = _jacobians(fit, len(counts))[counts == counts.max()]  # A mask may leave values out.
    used = jacobians.any(axis=(0, 1))
    if used.sum() != jacobians.shape[1]:
        return None
    # Clipping makes a determinant zero, and folding, as by an absolute value, changes its sign.
    signs = np.linalg.slogdet(jacobians[..., used])[0]
    columns = fit.sample.observed[fit.sample.observed.dims[1]].values
    return columns[used].tolist() if abs(signs.sum()) == len(signs) else None


def _scored_by_date(fit: Fit) -> Int[np.ndarray, " date"]:
    """How many values have a density on each date; negative before all its sites have begun."""
    counts = np.zeros(len(fit.sample.dates), int)
    for site in fit._observations.values():
        counts[-len(site) :] += np.isfinite(site.values).reshape(len(site), -1).sum(axis=1)
    counts[: -min(map(len, fit._observations.values()), default=len(counts))] = -1
    return counts


def _needs_conversion(fit: Fit) -> bool:
    return isinstance(fit.model, OwnModel) and bool(fit._structure.observed)


def _masked_differently(first: Fit, second: Fit) -> str | None:
    one = _scored_by_date(first)
    other = _scored_by_date(second)
    dates = first.sample.dates[(one != other) & (np.minimum(one, other) >= 0)]
    return f"only one of them masks values of {days(dates, 3)}" if len(dates) else None


def _scored_differently(first: Fit, second: Fit) -> str | None:
    if not (first._has_program and second._has_program) or first._observations.equals(second._observations):
        return None
    if _needs_conversion(first) and _needs_conversion(second):
        one = _scored_columns(first)
        other = _scored_columns(second)
        if one is not None and one == other:
            return _masked_differently(first, second)
        if one is not None and other is not None:
            return f"one scores {some(one)}, and the other {some(other)}"
    sites = [some(map(repr, fit._observations)) for fit in (first, second)]
    return f"their observed sites, {sites[0]} and {sites[1]}, do not score the same numbers"


def log_jacobians(fit: Fit, dates: int, fits: Iterable[Fit]) -> Float[np.ndarray, " date"]:
    """What turns a fit's likelihood terms into densities of the prices themselves.

    A density of log returns cannot be set against one of percentage changes without it.

    Args:
        fit: whose terms are converted.
        dates: how many, at the end.
        fits: all that are compared.

    Returns:
        What to add to each term; zero if all fits observe the same numbers.
    """
    if not _needs_conversion(fit) or all(other._observations.equals(fit._observations) for other in fits):
        return np.zeros(dates)
    jacobians = _jacobians(fit, dates)
    is_masked = ~jacobians.any(axis=-1, keepdims=True)
    return np.linalg.slogdet(jacobians @ jacobians.mT + is_masked * np.eye(jacobians.shape[1]))[1] / 2


def scored_dates(fit: Fit) -> int:
    """Count the dates that have a likelihood term.

    Args:
        fit: with its program.

    Returns:
        Their number. They are the last ones, and the earlier ones are conditioned on.
    """
    lengths = [fit._structure.sites[name].shape[0] for name in fit._structure.observed]
    return max(lengths, default=len(fit.sample.dates))


def why_no_prediction(name: str, fit: Fit, first: int) -> str | None:
    """What keeps a fit of the user's own from predicting each date from the earlier ones.

    Args:
        name: the fit's, for the message.
        fit: with its program.
        first: the number of the first date that counts.

    Returns:
        A message, or None if nothing does.
    """
    structure = fit._structure
    own = [site for site in structure.latent if site not in fit.model._descriptions()]
    if paths := [repr(site) for site in own if runs_by_date(structure.quantities[site].dims)]:
        return (
            f"{name} cannot be ranked by prediction: its latent site {some(paths)} runs by date, so each date's "
            "likelihood has seen that date. Integrate it out, as inference.StateSpace does; rank a process on later "
            "prices, with data=; or use rank=False."
        )
    return why_no_density(name, fit, first)


def why_no_density(name: str, fit: Fit, first: int) -> str | None:
    """What makes the likelihood of a user's program no density of the prices, so that no ranking means anything.

    The arguments and the result are as for `why_no_prediction`.
    """
    if fit.model._is_tuned or not (cause := why_not_a_prediction(fit, first)):
        return None
    return f"{name} cannot be ranked: {cause}. Predict each date from the earlier ones alone, or use rank=False."


def obstacle(fits: dict[str, Fit]) -> str | None:
    """Check that fits score the same numbers, as a ranking by likelihood needs.

    Args:
        fits: by name.

    Returns:
        A message on the first that differs, or None.
    """
    (name, first), *others = fits.items()
    for other, fit in others:
        if cause := _what_differs(first, fit) or _scored_differently(first, fit):
            return f"{name} and {other} cannot be ranked by likelihood, because {cause}."
    return None


def rankable(fits: dict[str, Any]) -> bool:
    """Decide whether a report ranks its fits.

    Args:
        fits: fits or backtests, by name.

    Returns:
        Whether `compare`'s defaults can rank them.
    """
    usable = all(isinstance(fit, Fit) and fit._restorable and len(fit.sample.dates) >= 50 for fit in fits.values())
    if not usable or obstacle(fits):
        return False
    count = len(next(iter(fits.values())).sample.dates)
    return not any(why_no_prediction(name, fit, count - round(HOLDOUT * count)) for name, fit in fits.items())
