"""Restore a fit from its file."""

import dataclasses
from typing import Any

import xarray as xr

from zoo.core import fit_file, prior_text
from zoo.core.labels import labelled
from zoo.core.model import Model
from zoo.core.sample import Sample
from zoo.core.sampling import Budget
from zoo.core.target import derive, map_draws
from zoo.errors import InputError
from zoo.files import PathLike
from zoo.models import model_class

_RECORD = {"model": str, "settings": dict, "priors": dict, "observed": str, "source": str, "notes": list, "run": dict}


def load(path: PathLike, *, model: Model[Any] | None = None) -> Any:
    """The fit that `fit.save` wrote, with its model, priors, data and methods.

    Args:
        path: the fit file.
        model: the model that was fitted, where its class is your own: a file never holds code.
    """
    return restored(*fit_file.read(path), path, model)


def restored(groups: dict[str, Any], record: Any, path: PathLike, model: Model[Any] | None = None) -> Any:
    try:
        _check_record(record)
        model = _model(record, model)
        if lacking := {"posterior", "sample_stats", "observed_data", "constant_data"} - set(groups):
            raise KeyError(min(lacking))
        observed = groups["observed_data"][record["observed"]]
        sample = Sample(observed, groups.pop("constant_data"), record["source"], tuple(record["notes"]))
        _check_draws(model, sample, groups)
        later = _later_quantities(model, sample, groups["posterior"])
        groups["posterior"] = groups["posterior"].assign(later)
        fit = model._fit_class(model, sample, groups, record["run"])
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except KeyError as error:
        raise InputError(f"{path} is an incomplete fit file: it lacks {error}.") from error
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{path} has been edited, and its parts no longer fit together: {error}") from error
    fit._computed_on_loading = tuple(later)
    fit._saved = True
    return fit


def _check_record(record: Any) -> None:
    if not isinstance(record, dict):
        raise TypeError("its record is not a JSON object.")
    for name, kind in _RECORD.items():
        if not isinstance(record[name], kind):
            raise TypeError(f"{name} in its record is {record[name]!r:.40}.")
    Budget(**{item.name: record["run"][item.name] for item in dataclasses.fields(Budget)})
    if not isinstance(record["run"]["notes"], list):
        raise TypeError("the notes of its run are not a list.")


def _model(record: dict[str, Any], given: Model[Any] | None) -> Model[Any]:
    if given is not None:
        stated = {name: record.get(name) for name in given._record()}
        if differing := [name for name, value in given._record().items() if value != stated[name]]:
            raise InputError(f"it is not a fit of {given!r}, which differs in its {differing[0]}.")
        return given
    if "class" in record:
        raise InputError(
            f"its model was a {record['class']}, and a file never holds code. Give that model to zoo.load as model=."
        )
    priors = {name: prior_text.decode(prior) for name, prior in record["priors"].items()}
    return model_class(record["model"])(**record["settings"], priors=priors)


def _check_draws(model: Model[Any], sample: Sample, groups: dict[str, xr.Dataset]) -> None:
    posterior = groups["posterior"]
    if sample.observed.dims[:1] != ("date",) or sample.dates.dtype.kind != "M":
        raise ValueError("its observations do not run by date.")
    if sample.constants.sizes.get("date", len(sample.dates)) != len(sample.dates):
        raise ValueError("observed_data and constant_data have different dates.")
    model._arrays(sample)
    sizes = {dim: len(labels) for dim, labels in model._coordinates(sample).items()}
    sizes |= {dim: groups["sample_stats"].sizes[dim] for dim in ("chain", "draw")}
    for name, quantity in model._quantities().items():
        if name not in posterior and quantity.sampled:
            raise KeyError(name)
        expected = [(dim, sizes[dim]) for dim in ("chain", "draw", *quantity.dims)]
        if name in posterior and list(posterior[name].sizes.items()) != expected:
            raise ValueError(f"{name} has the sizes {dict(posterior[name].sizes)}, where {dict(expected)} are due.")
        if name in posterior and posterior[name].dtype.kind != "f":
            raise ValueError(f"{name} does not hold real numbers.")


def _later_quantities(model: Model[Any], sample: Sample, posterior: xr.Dataset) -> xr.Dataset:
    """The derived quantities that the release which wrote the file did not have."""
    quantities = model._quantities()
    lacking = [name for name in quantities if name not in posterior]
    if not lacking:
        return xr.Dataset()
    values = {name: posterior[name].values for name, quantity in quantities.items() if quantity.sampled}
    derived = map_draws(derive, model, values, model._arrays(sample))
    return labelled(model, sample, derived)[lacking].assign_coords(chain=posterior["chain"], draw=posterior["draw"])
