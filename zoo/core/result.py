"""What every fit offers. Each model's subclass adds its economic quantities and figures."""

import base64
import dataclasses
import html
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from zoo.console import Printable
from zoo.core import arviz_versions, fit_file
from zoo.core.convergence import Verdict, element_labels, summarise
from zoo.core.evidence import log_evidence
from zoo.core.generation import generate, keys, log_likelihood_by_date
from zoo.core.labels import identified, labelled
from zoo.core.memory import require_room_to_simulate
from zoo.core.model import Model, Values
from zoo.core.packing import pack_named
from zoo.core.prior_text import UnstoredPrior
from zoo.core.sample import Sample
from zoo.core.sampling import Budget, sample_posterior
from zoo.core.sensitivity import power_scaling
from zoo.errors import ConvergenceWarning, InputError, require_count, some, unknown
from zoo.files import PathLike, failed_save, save_bytes

if TYPE_CHECKING:
    from zoo.plotting import Chart

_OWN_GROUPS = ("posterior", "sample_stats", "sampler_state", "log_likelihood", "observed_data", "constant_data")


class Fit(Printable, ABC):
    """A posterior with the model and data that gave it. `zoo.fit` and `zoo.load` return one."""

    _stores_log_likelihood = True
    """False where it is too slow to compute unasked."""
    _computed_on_loading: tuple[Hashable, ...] = ()
    """Derived quantities that an older file lacked. Saving it again leaves it as it was."""
    _saved = False

    def __init__(
        self,
        model: Model[Any],
        sample: Sample,
        groups: dict[str, xr.Dataset],
        run: dict[str, Any],
        summary: pd.DataFrame | None = None,
    ) -> None:
        self.model, self.sample = model, sample
        self._groups, self._run, self._summary = groups, run, summary

    @property
    def posterior(self) -> xr.Dataset:
        """The draws, as the same kind of object on every version of ArviZ."""
        return self._groups["posterior"]

    @cached_property
    def idata(self) -> Any:
        """The installed ArviZ's own container. Groups and variables added to it are saved with the fit."""
        return arviz_versions.container(self._all_groups())

    @property
    def run(self) -> Mapping[str, Any]:
        """The seed, window, sampling budget and library versions."""
        return dict(self._run)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out, replaced or assumed, and why."""
        return (*self.sample.notes, *self._run["notes"])

    @cached_property
    def verdict(self) -> Verdict:
        return Verdict.of(self.summary(), self._groups["sample_stats"])

    @property
    def converged(self) -> bool:
        return self.verdict.converged

    def summary(self) -> pd.DataFrame:
        """Mean, standard deviation, central 95% interval, ESS and R-hat of every identified quantity."""
        if self._summary is None:
            self._summary = summarise(identified(self.model, self.posterior))
        return self._summary.copy()

    def extend(
        self,
        draws: int | None = None,
        *,
        device: str | None = None,
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
    ) -> Self:
        """A new fit in which the same chains have gone on, without another warm-up.

        Args:
            draws: further draws per chain. By default it goes on until it converges, within `max_draws` more.
            device: by default the fit's own.
            checkpoint: as for `zoo.fit`, but a file of its own.
            progress: show a progress bar; by default only in terminals and notebooks.
        """
        if "sampler_state" not in self._groups:
            raise InputError("This fit has lost its group sampler_state, so its chains cannot go on.")
        before = {item.name: self._run[item.name] for item in dataclasses.fields(Budget)}
        budget = dataclasses.replace(Budget(**before), draws=draws, device=device or before["device"])
        groups = self._with_additions(self._groups)
        earlier = groups | {"posterior": self.posterior[list(self.model._quantities())]}
        found = sample_posterior(
            self.model, self.sample, budget, checkpoint=checkpoint, progress=progress, earlier=earlier
        )
        note = f"Extended after {self.posterior.sizes['draw']:,} draws, by {found.sampler} on {budget.device}."
        added = groups["posterior"].drop_vars(self.model._quantities())
        if by_draw := [name for name, variable in added.items() if "draw" in variable.dims]:
            note += f" What you added to the posterior by draw stays with the shorter fit: {some(by_draw)}."
        found.groups["posterior"] = found.groups["posterior"].assign(added.drop_dims("draw"))
        run = self._run | {"notes": [*self._run["notes"], note]}
        kept = {name: group for name, group in groups.items() if name != "log_likelihood"}
        return type(self)(self.model, self.sample, kept | found.groups, run, found.summary)._warned()

    def _with_additions(self, own: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        """With the groups, variables and attributes that the user has added to `idata`."""
        groups = dict(own)
        for name, group in (arviz_versions.groups_of(self.idata) if "idata" in vars(self) else {}).items():
            if name in _OWN_GROUPS and name in own:
                added = group.drop_vars(own[name].variables, errors="ignore")
                group = own[name].assign(added).assign_attrs(group.attrs)
            groups[name] = group
        return groups

    def _warned(self) -> Self:
        if not self.converged:
            warnings.warn(str(self.verdict), ConvergenceWarning, stacklevel=3)
        return self

    def log_likelihood(self) -> xr.DataArray:
        """The log density of each date's observations given the earlier ones.

        These are one-step-ahead terms. Dropping one is not leave-one-out, since later dates still use it.
        """
        if "log_likelihood" not in self._groups:
            self._groups["log_likelihood"] = self._log_likelihood_by_date().to_dataset()
        return self._groups["log_likelihood"][self.sample.observed.name]

    def prior_predictive(self, draws: int = 500, *, seed: int = 0) -> Any:
        """An ArviZ container with parameters from the prior, and the data that they generate on the fit's dates."""
        require_count("draws", draws, 1)
        require_room_to_simulate(self.model, self.sample, draws)
        prior, observed = self._prior_draws(draws, seed)
        return self._with_data(prior=prior, prior_predictive=observed.to_dataset())

    def posterior_predictive(self, *, seed: int = 0) -> Any:
        """An ArviZ container with one replicate of the whole sample for each posterior draw."""
        return self._with_data(posterior=self.posterior, posterior_predictive=self._replicates(seed).to_dataset())

    def prior_sensitivity(self) -> pd.DataFrame:
        """How each parameter responds to the power of its own prior, to first order.

        Squaring that density would move the mean by `mean_shift` posterior sds, and the sd by the share `sd_change`.
        """
        return power_scaling(self.model, self._values(), self.model._arrays(self.sample), self._scalars())

    def forecast(self, steps: int, *, seed: int = 0) -> xr.DataArray:
        """One path of prices for each posterior draw, over the next `steps` dates of the model's calendar."""
        require_count("steps", steps, 1, 10_000)
        return self._forecast(steps, seed)

    @property
    def figures(self) -> tuple[str, ...]:
        """The names that `plot` takes."""
        return tuple(self._captions())

    def plot(self, figure: str | None = None) -> "Chart":
        """One of `figures`, by default the first, as a matplotlib figure."""
        name = self.figures[0] if figure is None else figure
        if name not in self.figures:
            raise unknown("figure", name, self.figures)
        # Imported here, so that a fit which draws nothing does not wait for matplotlib.
        return self._flagged(getattr(import_module("..figures", type(self).__module__), name)(self))

    def _flagged(self, chart: "Chart") -> "Chart":
        if not self.converged:
            chart.suptitle("NOT CONVERGED: do not rely on this figure", color="#B00020", fontweight="bold")
        return chart

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file that `zoo.load` restores and ArviZ opens alone.

        A failure leaves any old file whole. If the draws are in no file yet, they are kept in another folder, and the
        error says where.
        """
        try:
            save_bytes(self._file_content(), path)
        except Exception as error:
            raise failed_save(error, path, {} if self._saved else self._rescues()) from error
        self._saved = True

    def _rescues(self) -> dict[str, Callable[[], bytes]]:
        """By file ending, ever plainer forms of the draws, for when the whole cannot be written."""
        sampled = {name: group for name, group in self._groups.items() if name in _OWN_GROUPS}
        essential = sampled | self._data_groups()
        return {
            ".nc": self._file_content,
            "-essentials.nc": lambda: fit_file.encode(essential, self._record()),
            ".npz": lambda: pack_named(self._values()),
        }

    def _file_content(self, **remarks: Any) -> bytes:
        """`remarks` go into the record for readers in a hurry. They are no part of the fit, and loading skips them."""
        groups = self._with_additions(self._all_groups())
        groups["posterior"] = groups["posterior"].drop_vars(self._computed_on_loading)
        return fit_file.encode(groups, remarks | self._record())

    def _record(self) -> dict[str, Any]:
        return self.model._record() | {
            "observed": self.sample.observed.name,
            "source": self.sample.source,
            "notes": self.sample.notes,
            "run": self._run,
        }

    @abstractmethod
    def _forecast(self, steps: int, seed: int) -> xr.DataArray: ...

    @abstractmethod
    def _findings(self) -> list[str]:
        """The main results in plain words, computed from the draws."""

    @abstractmethod
    def _captions(self) -> dict[str, str]:
        """Captions by the name of a function in the model's `figures` module, the main figure first."""

    def _headlines(self) -> dict[str, np.ndarray]:
        """Draws of the economic quantities to compare across samples, by a label with their unit."""
        return {}

    def _log_evidence(self, seed: int) -> tuple[float, float]:
        return log_evidence(self.model, self._values(), self.model._sampler_arrays(self.sample), seed)

    def _log_evidences(self, fits: "list[Fit]", seed: int) -> list[tuple[float, float]]:
        """The log marginal likelihoods of fits on these observations, up to a shared constant, and their errors."""
        return [fit._log_evidence(seed) for fit in fits]

    @property
    def _restorable(self) -> bool:
        """Whether the priors are at hand: one of the user's own class does not survive a fit file."""
        return not any(isinstance(prior, UnstoredPrior) for prior in self.model.priors.values())

    def _scalars(self) -> dict[str, np.ndarray]:
        return scalars(identified(self.model, self.posterior))

    def _fewer_draws(self, count: int) -> Self:
        """The same fit with at most about `count` evenly spaced draws."""
        require_count("draws", count, 1)
        step = -(-self.posterior.sizes["chain"] * self.posterior.sizes["draw"] // count)
        groups = {
            name: group.isel(draw=slice(None, None, step), missing_dims="ignore")
            for name, group in self._groups.items()
        }
        return type(self)(self.model, self.sample, groups, self._run, self._summary)

    def _prior_draws(self, count: int, seed: int) -> tuple[xr.Dataset, xr.DataArray]:
        values, observed = generate(self.model, self.sample, {}, keys(seed, (1, count)))
        return labelled(self.model, self.sample, values), observed

    def _replicates(self, seed: int) -> xr.DataArray:
        return generate(self.model, self.sample, self._values(), self._keys(seed))[1]

    def _log_likelihood_by_date(self) -> xr.DataArray:
        return log_likelihood_by_date(self.model, self.sample, self._values())

    def _values(self) -> Values:
        quantities = self.model._quantities()
        return {name: self.posterior[name].values for name, quantity in quantities.items() if quantity.sampled}

    def _keys(self, seed: int) -> np.ndarray:
        return keys(seed, (self.posterior.sizes["chain"], self.posterior.sizes["draw"]))

    def _labelled(self, values: Any, name: str, units: str, **coordinates: Any) -> xr.DataArray:
        """A quantity with axes (chain, draw) and then one for each of `coordinates`."""
        labels = {"chain": self.posterior["chain"], "draw": self.posterior["draw"], **coordinates}
        return xr.DataArray(np.asarray(values), labels, tuple(labels), name, {"units": units})

    def _with_data(self, **groups: xr.Dataset) -> Any:
        return arviz_versions.container(groups | {"observed_data": self.sample.observed.to_dataset()})

    def _all_groups(self) -> dict[str, xr.Dataset]:
        if self._stores_log_likelihood:
            self.log_likelihood()
        return self._data_groups() | self._groups

    def _data_groups(self) -> dict[str, xr.Dataset]:
        return {"observed_data": self.sample.observed.to_dataset(), "constant_data": self.sample.constants}

    def _parameter_table(self) -> pd.DataFrame:
        """The summary as text, without quantities that run through time."""
        paths = {name for name, variable in self.posterior.items() if "date" in variable.dims}
        summary = self.summary()
        summary = summary[~summary.index.str.partition("[").get_level_values(0).isin(paths)]
        formats = {"ess_bulk": "{:,.0f}", "ess_tail": "{:,.0f}", "r_hat": "{:.3f}"}
        return summary.apply(lambda column: column.map(formats.get(column.name, "{:.4g}").format))

    def __repr__(self) -> str:
        return "\n".join([f"{self.model!r} on {self.sample!r}", str(self.verdict), *self._findings()])

    def _repr_html_(self) -> str:
        def listed(items: Any) -> str:
            return "<ul>" + "".join(f"<li>{html.escape(item)}</li>" for item in items) + "</ul>"

        image = base64.b64encode(self.plot().render("png")).decode()
        caption = html.escape(self._captions()[self.figures[0]])
        colour = "#009E73" if self.converged else "#D55E00"
        return (
            f"<div class='tex2jax_ignore mathjax_ignore'><p><b>{html.escape(repr(self.model))}</b> on "
            f"{html.escape(repr(self.sample))}</p>"
            f"<p style='border-left:4px solid {colour};padding-left:.5em'>{html.escape(str(self.verdict))}</p>"
            f"{listed(self._findings())}<img alt=\"{caption}\" src='data:image/png;base64,{image}'>"
            + (
                f"<details><summary>Notes on the data and the run</summary>{listed(self.notes)}</details>"
                if self.notes
                else ""
            )
            + "</div>"
        )


def scalars(draws: xr.Dataset) -> dict[str, np.ndarray]:
    """Each element's draws (chain, draw) by its label, apart from constants and paths through time."""
    found: dict[str, np.ndarray] = {}
    for variable in draws.data_vars.values():
        if "date" not in variable.dims:
            columns = np.moveaxis(variable.values.reshape(*variable.shape[:2], -1), -1, 0)
            found |= {
                label: part for label, part in zip(element_labels(variable), columns, strict=True) if np.ptp(part) != 0
            }
    return found


def interval(draws: Any, form: str = ".2f", unit: str = "") -> str:
    """The posterior median and central 95% interval, for a sentence."""
    low, middle, high = (f"{value:{form}}{unit}" for value in np.quantile(np.asarray(draws), [0.025, 0.5, 0.975]))
    return f"{middle} (95% interval {low} to {high})"


def chance(events: Any) -> str:
    """A posterior probability, without claiming certainty from a finite number of draws."""
    share = float(np.mean(np.asarray(events)))
    return "above 99%" if share > 0.99 else "below 1%" if share < 0.01 else f"{share:.0%}"
