"""Models from a user's own NumPyro program."""

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from inference.arrays import PyTree
from zoo.data.window import Window
from zoo.errors import InputError, require_count
from zoo.spec.curves import Curve, curve_sample, earlier_columns, with_distinct_maturities, with_quoted_contracts_ahead
from zoo.spec.made_up import MadeUp
from zoo.spec.model import Model, checked_model
from zoo.spec.panel import CurvePanel, Panel
from zoo.spec.sample import Sample, Selection, require_futures
from zoo.spec.shape_checks import check_shapes
from zoo.spec.tables import Prepare, TablePanel

_MOST_COLUMNS = 12


def from_numpyro(
    program: Callable[..., object],
    *,
    like: Model[Any] | None = None,
    name: str | None = None,
    prepare: Prepare | None = None,
    contracts: int | None = None,
) -> Model[Any]:
    """Make a NumPyro program into a model, which every function of `zoo` takes.

    Args:
        program: a function of `y`, floats of shape (dates, columns), and of `covariates` if it names them. The first
            axis of each observed site runs by date and ends on the last date. A program that observes one process from
            `inference` gets forecasts, scenarios, risk and scores. Another forecasts if it takes `future=0`, and for a
            positive number records the next so many rows of `y` as `numpyro.deterministic("forecast", ...)`.
        like: a model whose data, settings, priors, tuning and results to keep. `program` then gets `like.arrays(...)`,
            which it can hand on to `like.program`, and any of `like`'s settings that it names as arguments.
        name: in reports and file names; by default the function's.
        prepare: from the prices in the window to a DataFrame by date, which becomes `y`. By default `y` holds the
            series, or one market's nearby contracts, on the dates that have them all.
        contracts: makes it a model of so many nearest futures of one market. In place of `y` it then gets a curve, with
            `log_prices`, `log_returns`, `maturity` and `month` by date and contract, and `elapsed` by date.

    Returns:
        The model. `dataclasses.replace(model, priors={...})` gives it other priors.
    """
    if isinstance(program, Model):
        raise InputError(f"Give a function, such as model.program, and the model as like=, not {program!r}.")
    if not callable(program):
        raise InputError(f"The program must be a function, not {type(program).__name__}.")
    if prepare is not None and not callable(prepare):
        raise InputError(f"prepare must be a function, not {type(prepare).__name__}.")
    if sum(choice is not None for choice in (like, prepare, contracts)) > 1:
        raise InputError("Each of like=, prepare= and contracts= brings its own data, so give only one.")
    name = _name_of(program) if name is None else name
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w .+-]{0,59}", name):
        raise InputError(
            f"name goes into file names, so it takes up to 60 letters, digits, spaces and . + - _, not {name!r}."
        )
    own = OwnModel() if contracts is None else OwnCurve(contracts=contracts)
    base = own if like is None else checked_model(like)
    if not isinstance(base, OwnModel) and name == base.name:
        raise InputError(f"{name!r} is the name of the model that it is like. Choose another with name=.")
    members: dict[str, object] = {"name": name, "_program": staticmethod(program), "_like": like}
    if prepare is not None:
        members["_prepare_table"] = staticmethod(prepare)
    bases = (type(base),) if isinstance(base, _FromProgram) else (_FromProgram, type(base))
    kind = type(name, bases, members | {"__module__": "__main__"})
    return kind(**base._settings(), priors=base.priors)


def _name_of(program: Callable[..., object]) -> str:
    while isinstance(program, functools.partial):
        program = program.func
    name = getattr(program, "__name__", "")
    return name if name.isidentifier() and name != "program" else "own"


class _FromProgram:
    """What `from_numpyro` adds to a class of models."""

    name: ClassVar[str]
    _like: ClassVar[Model[Any] | None]

    def _estimate(self, sample: Sample) -> Any:
        reason = "" if self._like is None else f" That of {self._like!r} would ignore your program."
        raise InputError(f"{self!r} has no point estimator.{reason} Use zoo.fit.")

    @property
    def _takes_covariates(self: Any) -> bool:
        """An edit that does not name its original's covariates hands them on with the data."""
        is_named = "covariates" in inspect.signature(self._program).parameters
        return is_named or (self._like is not None and self._like._takes_covariates)

    def _template(self: Any, window: Window, given: Mapping[str, Any]) -> Sample:
        """With the fewest series and covariates on which the program runs."""
        market = self._panel.made_up(given)
        widths = range(1, _MOST_COLUMNS + 1)
        markets = [market._replace(columns=market.columns[:width]) for width in widths] if is_table(self) else [market]
        if self._takes_covariates:
            waves = [{"covariates": partial(_waves, count)} for count in widths]
            markets = [one._replace(beside={**one.beside, **more}) for more in waves for one in markets]
        errors = []
        for market in markets:
            sample = self._sample_of(market, window)
            try:
                check_shapes(self, self.arrays(sample))
            except (IndexError, TypeError, ValueError) as error:
                errors.append(error)
            else:
                return sample
        raise errors[0]

    def __reduce__(self: Any) -> tuple[Any, ...]:
        """By its program, since the class has no name to import."""
        prepare = getattr(self, "_prepare_table", None) if self._like is None else None
        arguments = {"like": self._like, "name": self.name, "prepare": prepare}
        arguments["contracts"] = self._settings().get("contracts") if self._like is None else None
        settings = self._settings() | {"priors": dict(self.priors)}
        return _rebuild, (self._program, arguments, settings), self._pickled_identity()

    def __repr__(self: Any) -> str:
        shown = ", ".join(self._shown_arguments())
        return f"{self.name}({shown})" if shown else self.name


def _rebuild(program: Callable[..., object], arguments: dict[str, Any], settings: dict[str, Any]) -> Model[Any]:
    return dataclasses.replace(from_numpyro(program, **arguments), **settings)


def _waves(count: int, years: np.ndarray) -> dict[str, np.ndarray]:
    return {f"covariate {number}": np.sin(7 * number * years) for number in range(1, count + 1)}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OwnModel(Model[Any]):
    """A program of a table of prices."""

    name: ClassVar[str] = "own"
    _panel_class: ClassVar[type[Panel]] = TablePanel
    _prepare_table: ClassVar[Prepare | None] = None

    def _run(self, data: PyTree, **arguments: object) -> None:
        """With JAX's arrays, which a process's step can index by its date."""
        super()._run(jax.tree.map(jnp.asarray, data), **arguments)


class OwnCurvePanel(CurvePanel):
    """The nearest contracts of one market, with all that a program might ask about them."""

    def sample(self, data: Any, selection: Selection) -> Sample:
        sample = curve_sample(require_futures(data), selection, self.model.contracts, weekly=False, factors=0)
        if (width := sample.observed.shape[1]) < self.model.contracts:
            raise InputError(f"{sample.source} has {width} of the nearest {self.model.contracts} contracts at most.")
        return sample

    def made_up(self, given: Mapping[str, Any]) -> MadeUp:
        return MadeUp(1, ("2010-01", "2010-04"), self.model.contracts)

    def arrays(self, sample: Sample) -> Curve:
        is_ahead = sample.constants.get("is_ahead", np.zeros(len(sample.dates), bool))
        curve = with_distinct_maturities(super().arrays(sample))
        return curve._replace(earlier=earlier_columns(sample), is_ahead=np.asarray(is_ahead))

    def ahead(self, sample: Sample, dates: pd.DatetimeIndex) -> Sample:
        return with_quoted_contracts_ahead(sample, dates)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OwnCurve(OwnModel):
    """A program of a futures curve."""

    contracts: int = 12

    _panel_class = OwnCurvePanel

    def _check_settings(self) -> None:
        require_count("contracts", self.contracts, 1, 1000)

    def _changed_settings(self) -> dict[str, Any]:
        return {}


def is_table(model: Model[Any]) -> bool:
    return isinstance(model._panel, TablePanel)


def takes_future(model: Model[Any]) -> bool:
    """Whether a program of a table forecasts through its argument `future`."""
    return is_table(model) and "future" in inspect.signature(type(model)._program).parameters


class _AbsentPanel(Panel):
    def sample(self, data: Any, selection: Selection) -> Sample:
        raise self.model.refusal

    def arrays(self, sample: Sample) -> PyTree:
        raise self.model.refusal

    def contracts(self, sample: Sample) -> None:
        raise self.model.refusal


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AbsentModel(Model[Any]):
    """Stands in a loaded fit for a user's model, since a file never holds code."""

    stored: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """What the file says about it."""

    name: ClassVar[str] = "absent"
    _panel_class = _AbsentPanel
    _takes_covariates = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.stored["model"])

    @property
    def refusal(self) -> InputError:
        return InputError(
            f"That needs the program of {self!r}, and a fit file never holds code. Load it with "
            "zoo.load(path, model=model), or register the model first."
        )

    def _record(self) -> dict[str, Any]:
        return dict(self.stored)

    def __repr__(self) -> str:
        return self.stored["class"]
