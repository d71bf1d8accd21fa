"""The result of a paper's own estimator."""

import html
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from zoo.console import Printable
from zoo.fitting.convergence import element_labels
from zoo.spec.model import Model
from zoo.spec.sample import Sample
from zoo.spec.structure import structure_of


@dataclass(frozen=True, eq=False)
class Estimate(Printable):
    """Point estimates with standard errors, and tests."""

    method: str
    sample: Sample
    parameters: xr.Dataset
    standard_errors: xr.Dataset
    """NaN where the estimator gives none."""
    statistics: Mapping[str, Any]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Further results, such as the first stage."""
    notes: tuple[str, ...] = ()

    def summary(self) -> pd.DataFrame:
        """One row for each element of each parameter."""
        return pd.concat(
            pd.DataFrame(
                {"value": value.values.ravel(), "se": self.standard_errors[name].values.ravel()},
                index=element_labels(value),
            )
            for name, value in self.parameters.items()
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain numbers and lists, as `zoo estimate --json` prints them."""
        parameters = {
            name: {"value": plain(value.values), "se": plain(self.standard_errors[name].values)}
            for name, value in self.parameters.items()
        }
        return {"parameters": parameters, "statistics": {name: plain(item) for name, item in self.statistics.items()}}

    def _statistics(self) -> pd.DataFrame:
        shown = {
            name: np.array2string(np.asarray(item), formatter={"float": "{:.6g}".format})
            for name, item in self.statistics.items()
        }
        return pd.Series(shown).to_frame("value")

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.5g}".format, na_rep="")
        return f"{self.method} on {self.sample!r}\n\n{table}\n\n{self._statistics().to_string(header=False)}"

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        table = self.summary().to_html(float_format="{:.5g}".format, na_rep="")
        heading = html.escape(f"{self.method} on {self.sample!r}")
        return f"<p>{heading}</p>{table}{self._statistics().to_html(header=False)}<ul>{notes}</ul>"


def labelled_estimate(
    model: Model[Any],
    sample: Sample,
    method: str,
    values: Mapping[str, Any],
    errors: Mapping[str, Any],
    statistics: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame] | None = None,
    notes: tuple[str, ...] = (),
) -> Estimate:
    """An `Estimate` whose arrays carry the same labels as the model's posterior."""
    parameters = structure_of(model, sample).dataset(dict(values)).drop_attrs()
    filled = {name: np.broadcast_to(errors.get(str(name), np.nan), value.shape) for name, value in parameters.items()}
    return Estimate(
        method, sample, parameters, parameters.copy(data=filled), statistics, tables or {}, (*sample.notes, *notes)
    )


def plain(value: Any) -> Any:
    """Lists and Python scalars, with None for what JSON cannot hold."""
    value = np.asarray(value).tolist()
    if isinstance(value, list):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
