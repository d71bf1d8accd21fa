"""The one module that knows how ArviZ 0.x and 1.x differ."""

import importlib
import importlib.metadata
import tempfile
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import platformdirs
import xarray as xr
from jaxtyping import Float

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ROOT = "/"
_STORED_SLASH = "\N{DIVISION SLASH}"
"""`numpyro.handlers.scope` puts a slash into names, which NetCDF and a `DataTree` would take for a path."""

TRUSTED_SHAPE = 0.7
"""The largest Pareto k at which importance weights are trusted."""


@cache
def _before_1() -> bool:
    return importlib.metadata.version("arviz").startswith("0.")


def import_arviz() -> ModuleType:
    """Import ArviZ quietly, also while other processes do, and where the home folder is read-only.

    On the day's first import, 0.23 announces 1.0 and notes that in the user's cache folder. That fails if the folder
    cannot be written, or if another process renames the same file first
    (https://github.com/arviz-devs/arviz/issues/2530). The second try gives it a folder of its own.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        with suppress(OSError):
            return importlib.import_module("arviz")
        usual = platformdirs.user_cache_dir
        with tempfile.TemporaryDirectory() as folder:
            platformdirs.user_cache_dir = lambda *arguments, **options: folder
            try:
                return importlib.import_module("arviz")
            finally:
                platformdirs.user_cache_dir = usual


def container(groups: Mapping[str, xr.Dataset]) -> Any:
    """Put groups into the installed ArviZ's container.

    Args:
        groups: by name. The attributes of `ROOT` become the container's.

    Returns:
        `InferenceData` on ArviZ 0.x, and `DataTree` on 1.x.
    """
    arviz = import_arviz()
    if _before_1():
        idata = arviz.InferenceData(**{name: group for name, group in groups.items() if name != ROOT})
        idata.attrs = groups.get(ROOT, xr.Dataset()).attrs
        return idata
    return xr.DataTree.from_dict({name: without_slashes(group) for name, group in groups.items()})


def without_slashes(group: xr.Dataset) -> xr.Dataset:
    """With a look-alike for each slash in its names. `groups_of` undoes that."""
    return _respelled(group, "/", _STORED_SLASH)


def _respelled(group: xr.Dataset, old: str, new: str) -> xr.Dataset:
    names = [name for name in {*group.variables, *group.dims} if isinstance(name, str) and old in name]
    return group.rename({name: name.replace(old, new) for name in names})


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    """Take a container apart.

    Args:
        idata: an `InferenceData` or a `DataTree`.

    Returns:
        Its groups by path. What stands at the top goes by `ROOT`.
    """
    if isinstance(idata, xr.DataTree):
        groups = {node.path.lstrip("/") or ROOT: node.to_dataset(inherit=False) for node in idata.subtree}
    else:
        groups = {ROOT: xr.Dataset(attrs=idata.attrs)} | {name: idata[name] for name in idata.groups()}
    return {name: _respelled(group, _STORED_SLASH, "/") for name, group in groups.items()}


def smoothed_weights(log_ratios: Float[np.ndarray, " draw"]) -> tuple[Float[np.ndarray, " draw"], float]:
    """Pareto-smoothed importance sampling (Vehtari and others, 2024).

    Args:
        log_ratios: the target's log density less that of the draws, up to a constant.

    Returns:
        Normalised log weights, and the shape k of their tail. Where no tail could be fitted, k is −∞ if the weights
        are nearly equal, and otherwise ∞.
    """
    with np.errstate(all="ignore"):
        if _before_1():
            log_weights, shape = import_arviz().psislw(log_ratios)
        else:
            array_stats = importlib.import_module("arviz_stats.base").array_stats  # It imports no plotting.
            try:
                # 1.x takes the log likelihood of what is left out, which is minus the log ratio.
                log_weights, shape = array_stats.psislw(-log_ratios)
            except ValueError:  # The tail is short or constant, where 0.x returns an infinite shape.
                log_weights = log_ratios - np.logaddexp.reduce(log_ratios)
                shape = np.inf
    if np.isfinite(shape):
        return log_weights, float(shape)
    if np.quantile(log_ratios, 0.8) > log_ratios.max() - np.log(2):
        return log_ratios - np.logaddexp.reduce(log_ratios), -np.inf
    return log_weights, np.inf


def stacking_weights(scores: Float[np.ndarray, "date model"]) -> Float[np.ndarray, " model"]:
    """Stacking of predictive distributions (Yao and others, 2018), by `arviz.compare`.

    Args:
        scores: log predictive densities.

    Returns:
        The weights of the mixture with the best log score.
    """
    # ArviZ exponentiates the scores, which for a whole curve of prices can overflow. A shift by date changes no weight.
    shifted = scores - scores.max(axis=1, keepdims=True)
    results = {str(number): _elpd_data(column) for number, column in enumerate(shifted.T)}
    options = {} if _before_1() else {"round_to": "none"}
    with np.errstate(divide="ignore"):  # Its search tries weights that give a date no density.
        table = import_arviz().compare(results, method="stacking", **options)
    return table.loc[list(results), "weight"].to_numpy(float)


def _elpd_data(scores: Float[np.ndarray, " date"]) -> Any:
    """Scores in the form that `arviz.compare` takes. Stacking reads only their sum and the pointwise values."""
    arviz = import_arviz()
    pointwise = xr.DataArray(scores, dims="date")
    shared = {"se": 0.0, "warning": False, "scale": "log"}
    if _before_1():
        fields = {"elpd_loo": scores.sum(), "p_loo": 0.0, "loo_i": pointwise, **shared}
        return arviz.ELPDData(data=list(fields.values()), index=list(fields))
    return importlib.import_module("arviz_stats.utils").ELPDData(
        elpd=scores.sum(), p=0.0, elpd_i=pointwise, n_samples=0, n_data_points=len(scores), good_k=None, **shared
    )


def plot_chains(draws: Float[np.ndarray, "chain draw"], trace: "Axes", ranks: "Axes") -> None:
    """ArviZ's trace plot and rank plot of one quantity, without titles or axis labels.

    Args:
        draws: of two or more chains, and no more than the style has colours.
        trace: the panel for the draws in order.
        ranks: the panel for each chain's ranks among all draws, set against uniform ones.
    """
    arviz = import_arviz()
    chains, length = draws.shape
    posterior = xr.Dataset({"x": (("chain", "draw"), draws)}, {"chain": range(chains), "draw": range(length)})
    idata = container({"posterior": posterior})
    if _before_1():
        # It insists on a panel for the density too.
        spare = trace.inset_axes((0, 0, 1, 1))
        arviz.plot_trace(idata, compact=False, axes=np.array([[spare, trace]]), backend="matplotlib", show=False)
        spare.remove()
        arviz.plot_rank(idata, kind="vlines", bins=20, labels=False, ax=ranks, backend="matplotlib", show=False)
        return

    def on(panel: "Axes") -> Any:
        panels = xr.DataTree(xr.Dataset({"figure": np.array(panel.figure, object), "plot": np.array(panel, object)}))
        colours = [f"C{chain}" for chain in range(chains)]
        return arviz.PlotCollection(posterior, panels, aes={"color": ["chain"]}, color=colours, backend="matplotlib")

    bare = {"title": False, "xlabel": False}
    arviz.plot_trace(idata, plot_collection=on(trace), visuals=bare)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # About its own use of xarray.
        # Its test of uniformity is for independent draws, hence the thinning.
        arviz.plot_rank(idata, thin=True, plot_collection=on(ranks), visuals=bare | {"remove_axis": False})
