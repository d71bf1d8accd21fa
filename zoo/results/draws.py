"""The part of a fit that needs no program: its draws, their summary and verdict, and its file."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from zoo import arviz_versions
from zoo.console import Printable
from zoo.errors import require_count
from zoo.files import PathLike, failed_save, save_bytes
from zoo.fitting.convergence import Verdict, summarise
from zoo.results.wording import scalars
from zoo.spec.model import Model
from zoo.spec.sample import Sample
from zoo.spec.structure import runs_by_date
from zoo.storage import fit_file
from zoo.storage.packing import pack_named

OWN_GROUPS = ("posterior", "sample_stats", "sampler_state", "log_likelihood", "observed_data", "constant_data")


class Draws(Printable):
    _saved = False

    def __init__(
        self,
        model: Model[Any],
        sample: Sample,
        groups: dict[str, xr.Dataset],
        run: dict[str, Any],
        summary: pd.DataFrame | None = None,
    ) -> None:
        self.model = model
        self.sample = sample
        self._groups = groups
        self._run = run
        self._summary = summary

    @property
    def posterior(self) -> xr.Dataset:
        """The draws by `chain` and `draw`, as the same kind of object on every version of ArviZ."""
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
        """The worst R-hat and ESS, the divergences, and what falls short of the standard of convergence."""
        return Verdict.of(self.summary(), self._groups["sample_stats"])

    @property
    def converged(self) -> bool:
        """Four chains, R-hat at most 1.01, bulk and tail ESS at least 400, and no divergences, even in the probes."""
        return self.verdict.converged

    def summary(self) -> pd.DataFrame:
        """Mean, standard deviation, central 95% interval, ESS and R-hat, with a row for each identified number."""
        if self._summary is None:
            self._summary = summarise(self.posterior[self._identified])
        return self._summary.copy()

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file that `zoo.load` restores and ArviZ opens alone.

        Args:
            path: the file. A failure leaves any old one whole. If the draws are in no file yet, they are then kept in
                another folder, and the error says where.
        """
        try:
            save_bytes(self._file_content(), path)
        except Exception as error:
            raise failed_save(error, path, {} if self._saved else self._rescues()) from error
        self._saved = True

    @property
    def _identified(self) -> list[str]:
        """The variables that are summarised."""
        raise NotImplementedError

    def _all_groups(self, for_a_file: bool = False) -> dict[str, xr.Dataset]:
        return self._data_groups() | self._groups

    def _data_groups(self) -> dict[str, xr.Dataset]:
        return {"observed_data": self.sample.observed.to_dataset(), "constant_data": self.sample.constants}

    def _with_additions(self, own: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        """With the groups, variables and attributes that the user has added to `idata`."""
        groups = dict(own)
        for name, group in (arviz_versions.groups_of(self.idata) if "idata" in vars(self) else {}).items():
            if name in OWN_GROUPS and name in own:
                added = group.drop_vars(own[name].variables, errors="ignore")
                group = own[name].assign(added).assign_attrs(group.attrs)
            groups[name] = group
        return groups

    def _record(self) -> dict[str, Any]:
        return self.model._record() | {
            "observed": self.sample.observed.name,
            "source": self.sample.source,
            "notes": self.sample.notes,
            "run": self._run,
        }

    def _file_content(self, **remarks: object) -> bytes:
        """`remarks` go into the record for readers in a hurry. They are no part of the fit, and loading skips them."""
        groups = self._with_additions(self._all_groups(for_a_file=True))
        return fit_file.encode(groups, remarks | self._record())

    def _rescues(self) -> dict[str, Callable[[], bytes]]:
        """By file ending, ever plainer forms of the draws, for when the whole cannot be written."""
        sampled = {name: group for name, group in self._groups.items() if name in OWN_GROUPS}
        numbers = {str(name): part.values for name, part in self.posterior.items() if part.dtype.kind == "f"}
        return {
            ".nc": self._file_content,
            "-essentials.nc": lambda: fit_file.encode(sampled | self._data_groups(), self._record()),
            ".npz": lambda: pack_named(numbers),
        }

    def _scalars(self) -> dict[str, np.ndarray]:
        return scalars(self.posterior[self._identified])

    def _fewer_draws(self, count: int) -> Self:
        """The same fit with at most about `count` evenly spaced draws."""
        require_count("draws", count, 1)
        step = -(-self.posterior.sizes["chain"] * self.posterior.sizes["draw"] // count)
        kept = {"draw": slice(None, None, step)}
        groups = {name: group.isel(kept, missing_dims="ignore") for name, group in self._groups.items()}
        return type(self)(self.model, self.sample, groups, self._run, self._summary)

    def _labelled(self, values: Any, name: str, units: str, **coordinates: Any) -> xr.DataArray:
        """A quantity with axes (chain, draw) and then one for each of `coordinates`."""
        labels = {"chain": self.posterior["chain"], "draw": self.posterior["draw"], **coordinates}
        return xr.DataArray(np.asarray(values), labels, tuple(labels), name, {"units": units})

    def _parameter_summary(self) -> pd.DataFrame:
        """Without quantities that run through time."""
        paths = {name for name, variable in self.posterior.items() if runs_by_date(variable.dims)}
        summary = self.summary()
        return summary[[label.partition("[")[0] not in paths for label in summary.index]]

    def _parameter_table(self) -> pd.DataFrame:
        """That summary as text."""
        summary = self._parameter_summary()
        formats = {"ess_bulk": "{:,.0f}", "ess_tail": "{:,.0f}", "r_hat": "{:.3f}"}
        return summary.apply(lambda column: column.map(formats.get(column.name, "{:.4g}").format))
