"""The contract between a model and everything that is the same for all models."""

import contextlib
import dataclasses
import json
import typing
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, NamedTuple, Protocol, TypeVar

import jax
import numpy as np
import numpyro
import xarray as xr
from numpyro.distributions import Distribution

from inference.chains import Chains, Run
from zoo.core import prior_text, target
from zoo.core.estimation import Estimate
from zoo.core.origins import Backtester
from zoo.core.sample import Sample, Selection
from zoo.data.window import DateLike, Window
from zoo.errors import InputError, unknown

if TYPE_CHECKING:
    from zoo.core.result import Fit

FitT = TypeVar("FitT", bound="Fit")

Values = dict[str, Any]
"""Arrays by parameter name."""


class Draw(Protocol):
    def __call__(self, name: str, default: Distribution, chart: Any = None) -> jax.Array:
        """The value of a parameter with the given default prior.

        `chart` is a transform from the sampler's coordinates to the parameter, and may depend on earlier
        parameters. A good one straightens a curved ridge in the posterior; none changes the posterior.
        """


class Quantity(NamedTuple):
    """A variable of the posterior."""

    dims: tuple[str, ...]
    meaning: str
    sampled: bool = True
    """Whether it has a prior of its own, which `priors` can replace."""
    identified: bool = True
    """Only identified quantities are summarised and held to the standard of convergence."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Model(ABC, Generic[FitT]):
    """Immutable settings and a generative program. Methods that start with `_` are for authors of models."""

    priors: Mapping[str, Distribution] = field(default_factory=dict)
    """NumPyro distributions by parameter name, in place of the defaults."""

    name: ClassVar[str]
    _inputs: ClassVar[tuple[str, ...]] = ()
    _no_forecast: ClassVar[str] = ""
    """The reason, if the model cannot forecast."""
    _small_window: ClassVar[tuple[str | None, str | None]] = (None, None)
    _small_settings: ClassVar[tuple[dict[str, Any], ...]] = ({},)
    """The dates and, for each of its samplers, the settings with which the model is calibrated."""

    def __new__(cls, *arguments: Any, **settings: Any) -> Any:
        names = [setting.name for setting in dataclasses.fields(cls)]
        for name in settings:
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
        names = [name for name, quantity in self._quantities().items() if quantity.sampled]
        for name, prior in self.priors.items():
            if name not in names:
                raise unknown("prior", name, names)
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
        """The observations that `zoo.fit` would use, in the form that `program` takes."""
        inputs = {name: value for name, value in inputs.items() if value is not None}
        for name in inputs:
            if name not in self._inputs:
                raise InputError(f"{type(self).__name__} takes no argument or input named {name!r}.")
        return self._prepare(data, Selection(Window.of(start, end), drop_nonpositive, inputs))

    def program(self, sample: Sample | None = None, *, observe: bool = True) -> None:
        """The NumPyro program, for NumPyro's own `MCMC` and `Predictive`.

        Args:
            sample: from `prepare` or `fit.sample`. Without one, the program generates on a default calendar.
            observe: False generates the observations on the sample's dates, instead of conditioning on them.
        """
        if sample is None:
            sample, observe = self._template(Window(), {}), False
        elif not isinstance(sample, Sample):
            sample = self.prepare(sample)
        self._generate(self._arrays(sample), str(sample.observed.name), sample.observed.values if observe else None)

    def _generate(self, arrays: Any, site: str, observed: Any = None) -> None:
        def draw(name: str, default: Distribution, chart: Any = None) -> jax.Array:
            return numpyro.sample(name, self._chosen(name, default))

        values = self._prior(draw, arrays)
        for name, value in self._derived(values, arrays).items():
            numpyro.deterministic(name, value)
        numpyro.sample(site, self._likelihood(values, arrays), obs=observed)

    def _chosen(self, name: str, default: Distribution) -> Distribution:
        """The user's prior for a parameter, repeated to the default's shape, or else the default."""
        prior = self.priors.get(name, default)
        if isinstance(prior, prior_text.UnstoredPrior):
            raise prior.refuse(name)
        shape = default.shape()
        batch = shape[: len(shape) - prior.event_dim]
        with contextlib.suppress(ValueError):
            prior = prior.expand(batch).to_event(len(batch))
        if prior.shape() != shape:
            raise InputError(f"The prior for {name} has shape {self.priors[name].shape()}, but {name} has {shape}.")
        return prior

    # What a model defines.

    @property
    @abstractmethod
    def _fit_class(self) -> type[FitT]:
        """The subclass of `Fit` with the model's economic quantities and figures."""

    @abstractmethod
    def _quantities(self) -> dict[str, Quantity]:
        """Every variable of the posterior."""

    @abstractmethod
    def _coordinates(self, sample: Sample) -> dict[str, Any]:
        """Labels of the quantities' dimensions."""

    @abstractmethod
    def _prepare(self, data: Any, selection: Selection) -> Sample:
        """Choose and check the observations."""

    @abstractmethod
    def _template(self, window: Window, given: Mapping[str, Any]) -> Sample:
        """A sample with dates and initial conditions, to simulate on. `given` parameters may set its size."""

    @abstractmethod
    def _as_data(self, sample: Sample, source: str, truth: Values) -> Any:
        """Simulated observations, in the form that `_prepare` takes."""

    @abstractmethod
    def _arrays(self, sample: Sample) -> Any:
        """The sample as a pytree of arrays."""

    @abstractmethod
    def _prior(self, draw: Draw, arrays: Any) -> Values:
        """Draw each parameter from its default prior."""

    @abstractmethod
    def _likelihood(self, values: Values, arrays: Any) -> Distribution:
        """The distribution of the observations, with `log_prob_by_date` beside `log_prob` and `sample`."""

    @abstractmethod
    def _log_likelihood(self, values: Values, arrays: Any) -> jax.Array:
        """The likelihood's `log_prob` of the observations, from `_sampler_arrays`."""

    @abstractmethod
    def _starts(self, sample: Sample) -> list[Values]:
        """Parameter values from which to search for the mode."""

    @abstractmethod
    def _estimate(self, sample: Sample) -> Estimate:
        """The paper's own estimator."""

    # What a model may change.

    @property
    def _draws(self) -> int:
        """The first batch of draws per chain."""
        return 1000

    @property
    def _warmup(self) -> int:
        return 300

    def _check_settings(self) -> None:
        return None

    def _derived(self, values: Values, arrays: Any) -> Values:
        """Functions of the parameters that belong in the posterior."""
        return {}

    def _sampler_arrays(self, sample: Sample) -> Any:
        """What the sampler needs of `_arrays`. Shapes that do not follow the window save compiling."""
        return self._arrays(sample)

    def _log_likelihood_in_parallel(self, values: Values, arrays: Any) -> jax.Array:
        """`_log_likelihood` for an accelerator, where a filter runs parallel in time."""
        return self._log_likelihood(values, arrays)

    def _sampler(self, sample: Sample, run: Run) -> Chains:
        """A sampler whose positions are the posterior's variables, by name."""
        return target.ProgramChains(self, self._sampler_arrays(sample), self._starts(sample), run)

    def _backtester(self) -> Backtester | None:
        """None has the model fitted afresh at each origin."""
        return None

    def _ridge(self, free: jax.Array) -> jax.Array:
        """If the arrays have a `bend`: the function of its coordinates in which the posterior's ridge is straight."""
        return free

    def _aligned(self, posterior: xr.Dataset) -> xr.Dataset:
        """The draws, turned to one choice of any sign or rotation that the data leave free."""
        return posterior

    def _plausible(self, observed: np.ndarray) -> bool:
        """Whether simulated observations could pass for a market's."""
        return bool(np.isfinite(observed).all())

    # Identity: equal models share compiled code.

    def _settings(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in dataclasses.fields(self) if item.name != "priors"}

    @cached_property
    def _encoded_priors(self) -> dict[str, Any]:
        return {name: prior_text.encode(prior) for name, prior in self.priors.items()}

    def _record(self) -> dict[str, Any]:
        """What a fit file says about the model, as JSON gives it back."""
        record = {"model": self.name, "settings": self._settings(), "priors": self._encoded_priors}
        if not type(self).__module__.startswith("zoo.models."):
            record["class"] = type(self).__qualname__
        return json.loads(json.dumps(record))

    @cached_property
    def _identity(self) -> tuple[Any, ...]:
        unstored = [id(self.priors[name]) for name, prior in self._encoded_priors.items() if "unstored" in prior]
        return type(self), json.dumps([self._settings(), self._encoded_priors], sort_keys=True), *unstored

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self._settings() | {"priors": dict(self.priors)})

    def _changed_settings(self) -> dict[str, Any]:
        defaults = {item.name: item.default for item in dataclasses.fields(self)}
        return {name: value for name, value in self._settings().items() if value != defaults[name]}

    def __repr__(self) -> str:
        shown = [f"{name}={value!r}" for name, value in self._changed_settings().items()]
        if self.priors:
            pairs = (f"{name!r}: {prior_text.describe(prior)}" for name, prior in self._encoded_priors.items())
            shown.append(f"priors={{{', '.join(pairs)}}}")
        return f"{type(self).__name__}({', '.join(shown)})"


def _rebuild(kind: type[Model[Any]], settings: dict[str, Any]) -> Model[Any]:
    return kind(**settings)
