"""A posterior's draws, carried to the dates after their sample.

The program runs on the known and the later dates together. Its process then filters the first, and predicts or
simulates the rest. A program may observe any smooth function of the prices, and may read earlier ones.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax.interpreters.partial_eval import dce_jaxpr
from jaxtyping import Bool, Float

from inference import Process
from inference.arrays import Array, PyTree
from inference.keys import wrap_key
from inference.process import Dates
from zoo.analysis.processes import (
    Build,
    first_draw,
    map_process,
    padded_sample,
    process_at,
    process_site,
    require_explained,
    require_own_density,
    with_longer_paths,
)
from zoo.errors import InputError, some
from zoo.spec.by_draw import keys
from zoo.spec.covariates import moved_covariates
from zoo.spec.inversion import invert, linearised, observations_in, with_last_rows
from zoo.spec.model import Model
from zoo.spec.own import OwnModel
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values, in_edition

_PROBES = 16
_PROBED_DATES = 60
_MOVES = (3, -3, 12, -12, 40, -40)
"""Of the later observations, in sds of their changes. The large ones cross a program's thresholds."""
_NEGLIGIBLE = 0.01
"""A change in a date's log density, or in a draw as a share of its sd."""


def _state_before(process: Process, value: jax.Array, dates: Dates) -> PyTree:
    """It is exact, also where particles start from it, so any key will do."""
    return jax.tree.map(lambda by_date: by_date[0], process.filter(jax.random.key(0), value, dates[:1]).states)


def _simulated(build: Build, data: PyTree, keys: jax.Array, dates: Dates) -> jax.Array:
    process, value = build(data)
    state = _state_before(process, value, dates)
    return jax.vmap(lambda key: process.simulate(wrap_key(key), state, dates))(keys)


@dataclass(frozen=True)
class _Solved:
    """Prices at which the observed site equals its draws. `reads` says that those depend on the prices before them."""

    place: int
    reads: bool

    def __call__(self, build: Build, data: PyTree, keys: jax.Array, dates: Dates) -> jax.Array:
        process, value = build(data)
        state = _state_before(process, value, dates)

        def path(key: jax.Array) -> jax.Array:
            drawn = process.simulate(wrap_key(key), state, dates)

            def observed_and_drawn(rows: jax.Array) -> tuple[Values, Values]:
                given, value = build(with_last_rows(data, self.place, rows))
                goal = given.simulate(wrap_key(key), state, dates) if self.reads else drawn
                return {"site": value[-len(dates) :]}, {"site": goal}

            return invert(observed_and_drawn, jax.tree.leaves(data)[self.place][-len(dates) :], passes=1)

        return jax.vmap(path)(keys)


def _conditioned(build: Build, data: PyTree, key: jax.Array, dates: Dates, fixed: tuple[Array, ...]) -> jax.Array:
    process, value = build(data)
    step, column, given = fixed
    state = _state_before(process, value, dates)
    return process.condition(wrap_key(key), state, dates, lambda rows: rows[step, column] - given)[None]


def _log_densities(build: Build, data: PyTree, key: jax.Array, dates: Dates) -> jax.Array:
    process, value = build(data)
    return process.filter(wrap_key(key), value, dates).log_density


def _probed(build: Build, data: PyTree, keys: jax.Array, dates: Dates) -> tuple[jax.Array, jax.Array]:
    return _simulated(build, data, keys, dates).reshape(len(keys), len(dates), -1), build(data)[1]


def _given(build: Build, data: PyTree, key: jax.Array, dates: Dates) -> tuple[PyTree, jax.Array]:
    process, value = build(data)
    return _state_before(process, value, dates), value[dates]


class Projection:
    """The draws of a fit on a sample that goes on from its own.

    Args:
        model: whose program ends in a process.
        fitted: the fit's sample.
        longer: that sample with later dates, real or from `Panel.ahead`.
        values: the draws, with the leading axes (chain, draw).

    Attributes:
        data: the program's argument on the longer sample.
        dates: the process's rows of the later dates.
        is_direct: whether the process observes the sample's own numbers.
    """

    def __init__(self, model: Model[Any], fitted: Sample, longer: Sample, values: Values) -> None:
        self.model = model
        self.longer = longer
        self.site = process_site(model, fitted)
        self.data = model.arrays(padded_sample(model, longer))
        self.values = with_longer_paths(model, values, self.data)
        self.steps = len(longer.dates) - len(fitted.dates)
        self.dates = self.site.shape[0] + np.arange(self.steps)
        self.is_direct = True
        self._reads = False
        if not model._is_tuned:
            require_own_density(model, fitted, values)
            self._require_same_past(fitted, values)
            self._probe()

    def map(self, function: Callable[..., PyTree], key_data: np.ndarray, *further: PyTree) -> PyTree:
        """`map_process` on the longer sample. The function also gets the later `dates`, before any `further` arrays."""
        return map_process(function, self.model, (key_data, self.values), self.data, self.dates, *further)

    def paths(self, key_data: np.ndarray) -> Float[np.ndarray, "chain draw repeat step column"]:
        """Simulated observations for keys by (chain, draw, repeat). A column that the program leaves out is NaN."""
        reads = self._reads or (isinstance(self.model, OwnModel) and self._may_read)
        if self.is_direct and not reads:
            return self.map(_simulated, key_data)
        return np.where(self._modelled, self.map(_Solved(self._place, reads), key_data), np.nan)

    @property
    def conditions_exactly(self) -> bool:
        return self.is_direct and not self._reads and hasattr(self.site.process, "condition")

    def paths_given(self, key_data: np.ndarray, step: Array, column: Array, value: Array) -> np.ndarray:
        """One of the `paths` for each draw, with these values at these places. It needs `conditions_exactly`."""
        return self.map(_conditioned, key_data, (step, column, value))

    def log_densities(self, key_data: np.ndarray) -> Float[np.ndarray, "chain draw step"]:
        """One-step log predictive densities of the later dates."""
        found = self.map(_log_densities, key_data)
        require_explained(found, self.longer.dates[-self.steps :], self.longer.source)
        return found

    def linearised(self, rows: Float[np.ndarray, "step column"]) -> tuple[np.ndarray, np.ndarray]:
        """On each later date, what the process would observe given these observations, and its slopes in them."""
        first = first_draw(self.values)
        found = map_process(_Linearised(self._place), self.model, (keys(0, (1, 1)), first), self.data, rows)
        return np.nan_to_num(found[0][0, 0]), np.nan_to_num(found[1][0, 0])

    @cached_property
    def _place(self) -> int:
        if (place := observations_in(self.data, self.longer)) is None:
            raise InputError(f"{self.model!r} must observe its data as they are, and read none of them beside that.")
        return place

    @cached_property
    def _modelled(self) -> Bool[np.ndarray, " column"]:
        """The columns that the process describes."""
        slopes = self.linearised(self.longer.observed.values[-self.steps :])[1][-1]
        is_used = slopes.any(axis=0)
        if not slopes.shape[0] == is_used.sum() == np.linalg.matrix_rank(slopes):
            raise InputError(
                f"What {self.model!r} observes does not determine its prices, so they cannot be simulated. Observe one "
                "number for each price, such as its log or its return."
            )
        if self._reads and not is_used.all() and self._responds(self._moved(~is_used)):
            names = self.longer.observed[self.longer.observed.dims[1]].values[~is_used]
            raise InputError(
                f"{self.model!r} reads {some(names)}, which it does not model, so their later values are unknown. Take "
                "them as covariates, as in `def program(y, covariates):`."
            )
        return is_used

    def _drawn(self, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        draws = keys(0, (1, 1, _PROBES)), first_draw(self.values)
        drawn, value = map_process(_probed, self.model, draws, self.model.arrays(sample), self.dates)
        return drawn[0, 0], value[0, 0]

    def _moved(self, columns: np.ndarray | bool = True) -> list[Sample]:
        """The longer sample with the later dates' observations off by each of the `_MOVES`."""
        values = self.longer.observed.values
        unit = columns * pd.DataFrame(values[: -self.steps]).diff().std().fillna(0).to_numpy()
        offset = unit * np.random.default_rng(0).uniform(0.5, 1, values.shape)
        offset[: -self.steps] = 0
        return [self.longer.observing(values + size * offset) for size in _MOVES]

    def _responds(self, samples: list[Sample]) -> bool:
        """Whether the later dates' draws differ on any of these samples."""
        drawn = self._drawn(self.longer)[0]
        return any(not np.allclose(drawn, self._drawn(one)[0], rtol=1e-10, equal_nan=True) for one in samples)

    @cached_property
    def _may_read(self) -> bool:
        """Whether any operation leads from the observations to the later draws, other than through the state."""
        draw = {name: draws[0, 0] for name, draws in self.values.items()}

        def drawn(rows: jax.Array) -> jax.Array:
            with in_edition(self.model._edition):
                state = _state_before(*process_at(self.model, draw, self.data), self.dates)
                process, _ = process_at(self.model, draw, with_last_rows(self.data, self._place, rows))
                return process.simulate(jax.random.key(0), state, self.dates)

        traced = jax.make_jaxpr(drawn)(self.longer.observed.values[-self.steps :])
        return dce_jaxpr(traced.jaxpr, [True])[1][-1]

    def _probe(self) -> None:
        """Move the later observations, and any covariates after the first later date, to see what is read."""
        drawn, value = self._drawn(self.longer)
        self.is_direct = np.array_equal(value, self.longer.observed, equal_nan=True)
        moved = self._moved()
        self._reads = self._responds(moved)
        if self.model._takes_covariates:
            moved += [moved_covariates(self.longer, self.steps - 1, size) for size in (-1, 1)]
        for sample in moved:
            change = np.abs(drawn - self._drawn(sample)[0])[:, 0].mean(axis=0)
            if (change > _NEGLIGIBLE * drawn[:, 0].std(axis=0)).any():
                raise InputError(
                    f"{self.model!r} reads the prices that it predicts, later data, or a figure of its whole sample. "
                    "Let a date read only earlier prices, as y[:-1] does beside obs=y[1:], and no later covariates."
                )

    def require_known_at_the_close(self) -> None:
        """Refuse a program whose state before a date, or whose observed value, holds that date's covariates."""
        draw = keys(0, (1, 1)), first_draw(self.values)
        samples = moved_covariates(self.longer, self.steps, -1), moved_covariates(self.longer, self.steps, 1)
        low, high = (map_process(_given, self.model, draw, self.model.arrays(one), self.dates) for one in samples)
        if not jax.tree.all(jax.tree.map(partial(np.allclose, equal_nan=True), low, high)):
            raise InputError(
                f"{self.model!r} puts a date's covariates into obs=, or into the state before that date. Its scores "
                "would then know of a release before it came. Read them in that date's distribution, as `observe` can."
            )

    def _require_same_past(self, fitted: Sample, values: Values) -> None:
        dates = np.arange(max(self.site.shape[0] // 2, self.site.shape[0] - _PROBED_DATES), self.site.shape[0])
        data = self.model.arrays(fitted)
        before, after = (
            map_process(_log_densities, self.model, (keys(0, (1, 1)), first_draw(draws)), arrays, dates)
            for draws, arrays in ((with_longer_paths(self.model, values, data), data), (self.values, self.data))
        )
        if not np.allclose(before, after, rtol=0, atol=_NEGLIGIBLE, equal_nan=True):
            raise InputError(
                f"{self.model!r} reads a later date, or a figure of its whole sample such as a mean or an sd. "
                "Later dates would then change what its parameters mean. Take such a figure from the first dates, as "
                "in covariates[:250].mean(axis=0), or write it as a number."
            )


@dataclass(frozen=True)
class _Linearised:
    place: int

    def __call__(self, build: Build, data: PyTree, key: jax.Array, rows: jax.Array) -> tuple[jax.Array, jax.Array]:
        def observed(table: jax.Array) -> Values:
            return {"site": build(with_last_rows(data, self.place, table))[1]}

        return linearised(observed, jax.tree.leaves(data)[self.place], rows)
