"""Restore a fit from its file."""

from typing import Any

from zoo.core import fit_file, prior_text
from zoo.core.sample import Sample
from zoo.errors import InputError
from zoo.files import PathLike
from zoo.models import model_class


def load(path: PathLike) -> Any:
    """The fit that `fit.save` wrote, with its model, priors, data and methods."""
    return restored(*fit_file.read(path), path)


def restored(groups: dict[str, Any], record: dict[str, Any], path: PathLike) -> Any:
    try:
        priors = {name: prior_text.decode(prior) for name, prior in record["priors"].items()}
        model = model_class(record["model"])(**record["settings"], priors=priors)
        observed = groups.pop("observed_data")[record["observed"]]
        sample = Sample(observed, groups.pop("constant_data"), record["source"], tuple(record["notes"]))
        if lacking := {"posterior", "sample_stats"} - set(groups) or set(model._quantities()) - set(
            groups["posterior"]
        ):
            raise KeyError(min(lacking))
        return model._fit_class(model, sample, groups, record["run"])
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} is an incomplete fit file: it lacks {error}.") from error
