"""Bayesian models of commodity and bond markets."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Names load on first use: `zoo --help` and reading a file should not wait for JAX.
_MODULES = {
    "ConvergenceWarning": "errors",
    "InputError": "errors",
    "Futures": "data.futures",
    "Series": "data.series",
    "fetch": "data.download",
    "read_expiries": "data.reading",
    "read_futures": "data.reading",
    "read_options": "data.reading",
    "read_series": "data.reading",
    "read_weights": "data.reading",
    "Estimate": "results.estimate",
    "Fit": "results.fit",
    "Model": "spec.model",
    "from_numpyro": "spec.own",
    "register": "registration",
    "estimate": "verbs",
    "fit": "verbs",
    "simulate": "verbs",
    "Backtest": "backtesting",
    "backtest": "backtesting",
    "Batch": "batching",
    "batch": "batching",
    "Calibration": "calibration",
    "calibrate": "calibration",
    "Comparison": "comparison",
    "compare": "comparison",
    "difference": "comparison",
    "load": "loading",
    "report": "reporting",
}

if TYPE_CHECKING:
    from zoo.backtesting import Backtest as Backtest
    from zoo.backtesting import backtest as backtest
    from zoo.batching import Batch as Batch
    from zoo.batching import batch as batch
    from zoo.calibration import Calibration as Calibration
    from zoo.calibration import calibrate as calibrate
    from zoo.comparison import Comparison as Comparison
    from zoo.comparison import compare as compare
    from zoo.comparison import difference as difference
    from zoo.data.download import fetch as fetch
    from zoo.data.futures import Futures as Futures
    from zoo.data.reading import read_expiries as read_expiries
    from zoo.data.reading import read_futures as read_futures
    from zoo.data.reading import read_options as read_options
    from zoo.data.reading import read_series as read_series
    from zoo.data.reading import read_weights as read_weights
    from zoo.data.series import Series as Series
    from zoo.errors import ConvergenceWarning as ConvergenceWarning
    from zoo.errors import InputError as InputError
    from zoo.loading import load as load
    from zoo.models import *  # noqa: F403
    from zoo.registration import register as register
    from zoo.reporting import report as report
    from zoo.results.estimate import Estimate as Estimate
    from zoo.results.fit import Fit as Fit
    from zoo.spec.model import Model as Model
    from zoo.spec.own import from_numpyro as from_numpyro
    from zoo.verbs import estimate as estimate
    from zoo.verbs import fit as fit
    from zoo.verbs import simulate as simulate
else:
    from zoo import models as _models

    _MODULES |= {name: f"models.{folder}" for name, folder in _models.EXPORTS.items()}
    __all__ = sorted(_MODULES)

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("commodity-zoo")
        if name not in _MODULES:
            raise AttributeError(f"module 'zoo' has no attribute {name!r}")
        return getattr(import_module(f"zoo.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
