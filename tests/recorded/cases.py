"""The models whose densities are on record: every setting that changes an equation or a prior appears at least once."""

from pathlib import Path

import jax
import numpy as np
import xarray as xr
from numpyro.infer.util import log_density

import zoo
from zoo.fitting.plan import target_of, tuning_of
from zoo.models.spot_volatility.quasi_posterior import quasi_posterior
from zoo.spec.sample import Sample

FOLDER = Path(__file__).with_name("densities")
CASES = {
    "affine": zoo.AffineFutures(),
    "affine-seasonal": zoo.AffineFutures(seasonal=True),
    "latent-1": zoo.LatentCurve(factors=1, contracts=4, weekly=True),
    "latent-3-seasonal": zoo.LatentCurve(factors=3, seasonal=True, contracts=6, weekly=True),
    "latent-persistent": zoo.LatentCurve(contracts=4, weekly=True, errors="persistent", clock="trading"),
    "curve-risk": zoo.CurveRisk(contracts=4),
    "cointegration-0": zoo.Cointegration(rank=0, factors=0, month_effects="shrunk"),
    "cointegration-2": zoo.Cointegration(rank=2, lags=1, centre=(1, -11, -2.2), shrinkage=4.0),
    "volatility": zoo.StochasticVolatility(contracts=3),
    "volatility-all": zoo.StochasticVolatility(contracts=3, jumps=True, seasonal=True, correlated=True, rate=0.03),
    "liu-tang": zoo.LiuTang(contracts=3),
    "ribeiro-hodges": zoo.LiuTang(contracts=3, ribeiro_hodges=True),
    "volatility-reverting": zoo.StochasticVolatility(contracts=3, reverting=True),
    "liu-tang-rate": zoo.LiuTang(contracts=3, stochastic_rate=True),
    "yan": zoo.Yan(contracts=3),
    "schwartz": zoo.Schwartz(contracts=4, weekly=True),
    "regime-bonds-lasting": zoo.RegimeBonds(factors=1, switching_slopes=True, errors="persistent"),
    "contract-level": zoo.ContractVolatility(length=60, common_level=True, curved=True),
    "regime-futures-3": zoo.RegimeFutures(regimes=3, seasonal=True),
    "regime-futures-1": zoo.RegimeFutures(regimes=1, factors=2),
    "regime-bonds": zoo.RegimeBonds(),
    "contract-normal": zoo.ContractVolatility(length=60),
    "contract-weibull": zoo.ContractVolatility(length=60, errors="weibull", weights="linear"),
    **{
        f"index-{method}": zoo.IndexForecast(method=method, max_lags=3)
        for method in ("ar1", "ar", "ses", "holt", "holt-winters", "var", "pooled")
    },
}


def sample_of(case, observed):
    """On the dates and constants that the case was recorded with."""
    stored = xr.load_dataset(FOLDER / f"{case}.nc", engine="h5netcdf")
    name = stored.attrs["observed"]
    return Sample(stored[name].copy(data=observed), stored.drop_vars(name), "a record")


def _run_once(function):
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": 0})


def sampler_density(model, sample):
    """The target that a sampler's search for the mode moves on, and its inputs."""
    if isinstance(model, zoo.StochasticVolatility | zoo.LiuTang | zoo.Yan):
        return quasi_posterior(model, sample)
    return target_of(tuning_of(model), sample, shortcut=True)


def densities(model, sample, values, position):
    """The program's log joint at named values, and the sampler's at a flat position, each with its gradient."""
    joint = _run_once(jax.value_and_grad(lambda values: log_density(model.program, (sample,), {}, values)[0]))
    density, inputs = sampler_density(model, sample)
    flat = _run_once(jax.value_and_grad(density))
    program_value, program_gradient = joint(values)
    sampler_value, sampler_gradient = flat(position, inputs)
    found = {"program": program_value, "sampler": sampler_value, "sampler gradient": sampler_gradient}
    found |= {f"program gradient {name}": part for name, part in program_gradient.items()}
    return {name: np.asarray(part) for name, part in found.items()}
