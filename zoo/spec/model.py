"""A model: immutable settings, a NumPyro program, and a way to prepare the program's data."""

import dataclasses
import inspect
import json
import secrets
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, Generic, Literal, NamedTuple, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import Distribution

from inference.arrays import PyTree
from zoo.data.prices import Prices
from zoo.data.window import DateLike, Window
from zoo.errors import InputError, unknown
from zoo.spec import prior_text
from zoo.spec.covariates import WithCovariates, with_covariates
from zoo.spec.kept_markets import keeping_those_of
from zoo.spec.made_up import SOURCE, MadeUp
from zoo.spec.panel import Panel
from zoo.spec.replaced_priors import replace_priors
from zoo.spec.sample import Sample, Selection
from zoo.spec.tracing import Trace, Values, run_at

FitT = TypeVar("FitT")
_OF_A_FIT = ("start", "end", "seed", "chains", "warmup", "draws", "sampler")


class Quantity(NamedTuple):
    """How a site of the program appears in the posterior."""

    dims: tuple[str, ...]
    meaning: str
    identified: bool = True
    """Only identified quantities are summarised and held to the standard of convergence."""


class Labels(NamedTuple):
    """How a program's sites appear in the posterior.

    Attributes:
        quantities: by site, in the order of the summary. The program may lack some.
        axes: the labels of their dimensions, or the function from a sample to those.
    """

    quantities: dict[str, Quantity]
    axes: dict[str, Any]

    def coordinates(self, sample: Sample) -> dict[str, Any]:
        return {dim: labels(sample) if callable(labels) else labels for dim, labels in self.axes.items()}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Model(Generic[FitT]):
    """Immutable settings and a NumPyro program. `zoo.from_numpyro` makes one of your own.

    A model names its `_program` and its `_panel_class`. Forecasts, scores and risk follow from those two.
    Members that start with `_` are for the package's own modules.
    """

    priors: Mapping[str, Distribution] = field(default_factory=dict)
    """NumPyro distributions by parameter name, in place of the defaults."""

    name: ClassVar[str]
    """The model's name on the command line, in fit files and in the names of stored results."""
    _program: ClassVar[Callable[..., object]]
    """A plain NumPyro function of `arrays(sample)`. It also gets those settings that it names as arguments."""
    _panel_class: ClassVar[type[Panel]]
    """How it turns prices into observations."""
    _tuning_class: ClassVar[Any] = None
    """A `zoo.fitting.tuning.Tuning`."""
    _fit_class: ClassVar[Any] = None
    """A `zoo.Fit` with the model's economic quantities."""

    def __new__(cls, *arguments: object, **settings: object) -> Self:
        names = [setting.name for setting in dataclasses.fields(cls)]
        for name in settings:
            if name in _OF_A_FIT and name not in names:
                raise InputError(f"{name} is no setting of a model. Leave it out, or give zoo.fit {name}= (--{name}).")
            if name not in names:
                raise unknown(f"{cls.__name__} setting", name, names)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        hints = typing.get_type_hints(type(self))
        for name, value in self._settings().items():
            value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
            object.__setattr__(self, name, tuple(value) if isinstance(value, list | range) else value)
            if hints[name] is bool and not isinstance(value, bool):
                raise InputError(f"The setting {name} must be true or false, not {value!r}.")
            if typing.get_origin(hints[name]) is Literal and value not in typing.get_args(hints[name]):
                raise unknown(name, value, typing.get_args(hints[name]))
        self._check_settings()
        for name, prior in self.priors.items():
            # A misspelling is caught here. Which sites these settings give the program shows once it has data.
            if self._is_tuned and name not in self._descriptions():
                raise unknown("prior", name, self._descriptions())
            if not isinstance(prior, Distribution):
                raise InputError(f"The prior for {name} must be a NumPyro distribution, not {prior!r}.")
        object.__setattr__(self, "priors", MappingProxyType(dict(self.priors)))

    def prepare(
        self,
        data: Any,
        *,
        start: DateLike | None = None,
        end: DateLike | None = None,
        drop_nonpositive: bool = False,
        **inputs: Any,
    ) -> Sample:
        """Choose and check the observations that `zoo.fit` would use.

        Args:
            data: prices from a reader or from `zoo.simulate`.
            start: the first year, month or day to use.
            end: the last one, inclusive.
            drop_nonpositive: treat prices without a logarithm as missing, instead of refusing them.
            inputs: further data that the model takes, such as `spot=` or `covariates=`.

        Returns:
            A sample, with the `observed` values, their `dates`, and `notes` on what was left out.
        """
        selection, covariates = self._selection(data, Window.of(start, end), drop_nonpositive, inputs)
        sample = keeping_those_of(self._panel.sample(data, selection), data)
        return sample if covariates is None else with_covariates(sample, covariates)

    def arrays(self, sample: Sample) -> PyTree:
        """The first argument of the plain NumPyro function, for a sample from `prepare` or `fit.sample`."""
        data = self._panel.arrays(sample)
        return WithCovariates(data, sample.constants["covariates"].values) if self._takes_covariates else data

    def program(self, sample: Sample | None = None, *, observe: bool = True) -> None:
        """The NumPyro program with this model's settings and priors. It is what `zoo.fit` samples.

        Args:
            sample: from `prepare` or `fit.sample`, or its `arrays`. Without one, the program generates on a default
                calendar.
            observe: False generates the observations on the sample's dates, instead of conditioning on them.
        """
        if sample is None:
            sample = self._template(Window(), {})
            observe = False
        if isinstance(sample, Prices):
            sample = self.prepare(sample)
        data = self.arrays(sample) if isinstance(sample, Sample) else sample
        run = self._run if observe else handlers.uncondition(self._run)
        run(data)

    def _run(self, data: PyTree, **arguments: object) -> None:
        """Call `_program` with this model's settings and priors."""
        program = type(self)._program
        named = inspect.signature(program).parameters
        settings = {name: value for name, value in self._settings().items() if name in named}
        if "covariates" in named:
            data, settings["covariates"] = data.data, jnp.asarray(data.covariates)
        with replace_priors(self.priors):
            program(data, **settings, **arguments)

    def _trace(self, values: Values, data: PyTree) -> Trace:
        return run_at(self._run, data, values, self._edition)

    @cached_property
    def _panel(self) -> Any:
        return self._panel_class(self)

    @property
    def _takes_covariates(self) -> bool:
        return "covariates" in inspect.signature(type(self)._program).parameters

    @property
    def _inputs(self) -> tuple[str, ...]:
        """The further data that `prepare` takes."""
        return self._panel.inputs + ("covariates",) * self._takes_covariates

    def _selection(
        self, data: object, window: Window, drop_nonpositive: bool, inputs: Mapping[str, Any]
    ) -> tuple[Selection, Any]:
        """The user's choices once they are checked, and apart from them any covariates."""
        given = {name: value for name, value in inputs.items() if value is not None}
        for name in given.keys() - self._inputs:
            advice = " A program takes them by name, as in `def program(data, covariates):`." * (name == "covariates")
            raise InputError(f"{type(self).__name__} takes no argument or input named {name!r}.{advice}")
        covariates = given.pop("covariates", getattr(data, "covariates", None)) if self._takes_covariates else None
        if self._takes_covariates and covariates is None:
            raise InputError(f"{self!r} takes covariates. Give them with covariates= (--covariates).")
        return Selection(window, drop_nonpositive, given), covariates

    def _descriptions(self) -> dict[str, Quantity]:
        return self._labels().quantities

    def _template(self, window: Window, given: Mapping[str, Any]) -> Sample:
        """A sample of a made-up market, with dates and initial conditions to simulate on."""
        return self._sample_of(self._panel.made_up(given), window)

    def _sample_of(self, market: MadeUp, window: Window) -> Sample:
        prices, further = market.prices(window)
        sample = self.prepare(prices, start=None, end=None, drop_nonpositive=False, **further)
        return dataclasses.replace(sample, source=SOURCE, notes=())

    # What a model may add.

    def _check_settings(self) -> None:
        return None

    def _labels(self) -> Labels:
        return Labels({}, {})

    def _estimate(self, sample: Sample) -> Any:
        """The `Estimate` of the paper's own estimator."""
        raise InputError(f"{self!r} has no point estimator. Use zoo.fit.")

    def _backtester(self) -> Any:
        """A `Backtester`, or None to have the model fitted afresh at each origin."""
        return None

    # Identity: equal models share compiled code.

    @property
    def _is_shipped(self) -> bool:
        return type(self).__module__.startswith("zoo.models.")

    @property
    def _has_own_code(self) -> bool:
        """Whether the program, or the class of a prior, is the user's."""
        return not self._is_shipped or any("unstored" in prior for prior in self._encoded_priors.values())

    @classmethod
    def _original_class(cls) -> "type[Model[Any]]":
        """The one that first had a program, whose tuning and economics were written for that."""
        return next((kind for kind in reversed(cls.__mro__) if "_program" in vars(kind)), cls)

    def _original(self) -> Any:
        """The model that this one is like, with its settings and the default priors."""
        return self._original_class()(**self._settings())

    @property
    def _is_edit(self) -> bool:
        return self._original_class() is not type(self)

    @property
    def _is_tuned(self) -> bool:
        """Whether its tuning was written for this very program, and is tested to read no date before its time."""
        return self._tuning_class is not None and not self._is_edit

    def _settings(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in dataclasses.fields(self) if item.name != "priors"}

    def _changed_settings(self) -> dict[str, Any]:
        defaults = {item.name: item.default for item in dataclasses.fields(self)}
        return {name: value for name, value in self._settings().items() if value != defaults[name]}

    @cached_property
    def _encoded_priors(self) -> dict[str, Any]:
        return {name: prior_text.encode(prior) for name, prior in self.priors.items()}

    @cached_property
    def _edition(self) -> str:
        """Nothing shows that a user's code reads what it read before. So a model with any equals only its copies."""
        return secrets.token_hex(8) if self._has_own_code else ""

    @cached_property
    def _traced(self) -> dict[str, str]:
        """By the shapes of its data, the digest of what a user's program first traced to."""
        return {}

    def _record(self) -> dict[str, Any]:
        """What a fit file says about the model, as JSON gives it back. Only a user's model has a "class"."""
        record = {"model": self.name, "settings": self._settings(), "priors": self._encoded_priors}
        if not self._is_shipped:
            record["class"] = repr(self)
        return json.loads(json.dumps(record))

    @cached_property
    def _identity(self) -> tuple[object, ...]:
        return self.name, self._edition, json.dumps([self._settings(), self._encoded_priors], sort_keys=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self._settings() | {"priors": dict(self.priors)}), self._pickled_identity()

    def _pickled_identity(self) -> dict[str, object]:
        """So that the jobs of one call share compiled code in each worker, which must find the same program."""
        return {"_edition": self._edition, "_traced": dict(self._traced)}

    def _shown_arguments(self) -> list[str]:
        shown = [f"{name}={value!r}" for name, value in self._changed_settings().items()]
        if self.priors:
            pairs = (f"{name!r}: {prior_text.describe(prior)}" for name, prior in self._encoded_priors.items())
            shown.append(f"priors={{{', '.join(pairs)}}}")
        return shown

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._shown_arguments())})"


def _rebuild(kind: type[Model[Any]], settings: dict[str, Any]) -> Model[Any]:
    return kind(**settings)


def checked_model(model: Model[FitT]) -> Model[FitT]:
    """The model as it is now. A user's code is traced afresh for it, since what that reads may have changed."""
    if not isinstance(model, Model):
        hint = ""
        if isinstance(model, type):
            hint = f" Call it: {model.__name__}()."
        elif callable(model):
            hint = " Make a NumPyro program into one with zoo.from_numpyro."
        raise InputError(f"The first argument must be a model, not {type(model).__name__}.{hint}")
    return dataclasses.replace(model) if model._has_own_code else model
