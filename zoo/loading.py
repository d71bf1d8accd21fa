"""Restore a fit from its file."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from zoo.errors import InputError, some
from zoo.files import PathLike
from zoo.fitting.budget import Budget
from zoo.models import model_class
from zoo.registration import registered
from zoo.results.fit import Fit
from zoo.spec import prior_text
from zoo.spec.by_draw import map_draws, with_derived
from zoo.spec.model import Model, checked_model
from zoo.spec.own import AbsentModel
from zoo.spec.sample import Sample
from zoo.storage import fit_file
from zoo.verbs import fit_class

_RECORD = {"model": str, "settings": dict, "priors": dict, "observed": str, "source": str, "notes": list, "run": dict}
_ABOUT_THE_MODEL = ("model", "settings", "priors", "class", "identified", "log_densities")


def load(path: PathLike, *, model: Model[Any] | None = None) -> Any:
    """The fit that `fit.save` wrote, with its model, priors, data and methods.

    Args:
        path: the fit file.
        model: the model that was fitted, if it is your own and not registered. A file never holds code, so without it
            such a fit has only its draws, their summary and what needs no program.

    Returns:
        A `Fit`, with any methods that its model adds.
    """
    return restored(*fit_file.read(path), path, None if model is None else checked_model(model))


def restored(groups: dict[str, xr.Dataset], record: Any, path: PathLike, model: Model[Any] | None = None) -> Fit:
    """The fit that a file's groups and record describe, once they are checked. `path` names the file in errors."""
    try:
        _check_record(record)
        if lacking := {"posterior", "sample_stats", "observed_data", "constant_data"} - set(groups):
            raise KeyError(min(lacking))
        sample = _sample(groups, record)
        if model is not None:
            return _fit_of(_as_recorded(model, record), sample, groups, record)
        known = registered(record["model"]) if "class" in record else model_class(record["model"])()
        if known is None:
            return _fit_without_program(sample, groups, record)
        return _fit_of(_with_recorded(known, record), sample, groups, record)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except KeyError as error:
        raise InputError(f"{path} is an incomplete fit file: it lacks {error}.") from error
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        other = "" if model is None else f", or it is not a fit of {model!r}"
        raise InputError(f"{path} has been edited{other}: its parts do not fit together. {error}") from error


def _check_record(record: Any) -> None:
    if not isinstance(record, dict):
        raise TypeError("Its record is not a JSON object.")
    for name, kind in _RECORD.items():
        if not isinstance(record[name], kind):
            raise TypeError(f"In its record, {name} is {record[name]!r:.40}.")
    Budget.of_run(record["run"])
    if not isinstance(record["run"]["notes"], list):
        raise TypeError("The notes of its run are not a list.")


def _sample(groups: dict[str, xr.Dataset], record: dict[str, Any]) -> Sample:
    constants = groups["constant_data"]
    if "price_date" in constants.dims:
        observed = constants["prices"].rename(record["observed"]).rename(price_date="date")
        constants = constants.drop_dims("price_date")
    else:
        observed = groups["observed_data"][record["observed"]]
    sample = Sample(observed, constants, record["source"], tuple(record["notes"]))
    if observed.dims[:1] != ("date",) or sample.dates.dtype.kind != "M":
        raise ValueError("Its observations do not run by date.")
    if constants.sizes.get("date", len(sample.dates)) != len(sample.dates):
        raise ValueError("observed_data and constant_data have different dates.")
    return sample


def _with_recorded(model: Model[Any], record: dict[str, Any]) -> Model[Any]:
    """The model with the record's settings and priors. No default may stand in for one, since defaults change."""
    if lacking := model._settings().keys() - record["settings"].keys():
        raise KeyError(min(lacking))
    priors = {name: prior_text.decode(prior) for name, prior in record["priors"].items()}
    return dataclasses.replace(model, **record["settings"], priors=priors)


def _as_recorded(model: Model[Any], record: dict[str, Any]) -> Model[Any]:
    """A user's program may have been renamed since, so its density vouches for it instead of its name."""
    stated = model._record()
    both_are_own = "class" in record and "class" in stated
    compared = ["settings", "priors"] if both_are_own else ["settings", "priors", "model"]
    differing = [part for part in compared if stated[part] != record[part]]
    if differing or ("class" in record and model._is_shipped):
        raise InputError(f"it is not a fit of {model!r}, which differs in its {some(differing) or 'program'}.")
    return model


def _fit_without_program(sample: Sample, groups: dict[str, xr.Dataset], record: dict[str, Any]) -> Fit:
    stored = {name: record[name] for name in _ABOUT_THE_MODEL}
    fit = Fit(AbsentModel(stored=stored), sample, groups, record["run"])
    if lacking := set(fit._identified) - set(fit.posterior):
        raise KeyError(min(lacking))
    fit._saved = True
    return fit


def _fit_of(model: Model[Any], sample: Sample, groups: dict[str, xr.Dataset], record: dict[str, Any]) -> Fit:
    fit = fit_class(model)(model, sample, groups, record["run"])
    _check_draws(fit)
    groups["posterior"] = groups["posterior"].assign(_later_quantities(fit))
    fit._saved = True
    fit._keep_what_saving_needs()
    if record.get("log_densities") and fit._restorable:
        _check_program(fit, record["log_densities"])
    return fit


def _check_program(fit: Fit, expected: list[float]) -> None:
    """By numbers, since the program's trace differs between versions of JAX."""
    opening = f"it is not a fit of {fit.model!r} as that is now: the program gives its draws"
    log_densities, sites = fit._program_signature
    if not np.allclose(log_densities[: len(expected)], expected, rtol=1e-7, atol=0, equal_nan=True):
        raise InputError(f"{opening} another density.")
    for name, stored in fit._signature_draws().items():
        if not np.allclose(sites[name], stored, rtol=1e-6, atol=1e-9, equal_nan=True):
            raise InputError(f"{opening} other values of {name!r}.")


def _check_draws(fit: Fit) -> None:
    structure = fit._structure
    statistics = fit._groups["sample_stats"]
    for name, quantity in structure.quantities.items():
        if name not in fit.posterior:
            if name in structure.latent and not fit.model._is_shipped:
                raise InputError(f"it is not a fit of {fit.model!r}, since it has no draws of {name!r}.")
            if name in structure.latent:
                raise KeyError(name)
            continue
        variable = fit.posterior[name]
        expected = {dim: statistics.sizes[dim] for dim in ("chain", "draw")}
        expected |= dict(zip(quantity.dims, structure.sites[name].shape, strict=True))
        if list(variable.sizes.items()) != list(expected.items()):
            raise ValueError(f"{name} has the sizes {dict(variable.sizes)}, where {expected} are due.")
        if variable.dtype.kind not in "fiub":
            raise ValueError(f"{name} does not hold numbers.")


def _later_quantities(fit: Fit) -> xr.Dataset:
    """The derived quantities that the program did not have when the file was written."""
    structure = fit._structure
    lacking = [name for name in structure.quantities if name not in fit.posterior]
    if not lacking:
        return xr.Dataset()
    latent = {name: fit.posterior[name].values for name in structure.latent}
    derived = structure.labelled(map_draws(with_derived, fit.model, latent, fit.model.arrays(fit.sample)))
    return derived[lacking].assign_coords(chain=fit.posterior["chain"], draw=fit.posterior["draw"])
