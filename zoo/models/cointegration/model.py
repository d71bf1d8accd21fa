"""The generative program."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import xarray as xr
from numpyro.distributions.transforms import AffineTransform

from inference.mcmc.chains import Chains, Run
from inference.padding import padded
from priors import MatrixAngularCentralGaussian, StationaryMatrix
from zoo.data.series import Series, long_form
from zoo.data.window import Window
from zoo.errors import InputError, require_count
from zoo.fitting.target import ProgramChains
from zoo.models.cointegration import data, likelihood, spaces
from zoo.models.cointegration.johansen import johansen
from zoo.models.cointegration.likelihood import ErrorCorrection, long_run, short_run
from zoo.models.cointegration.persistence import spread_dynamics
from zoo.models.cointegration.rank_tests import rank_tests, replications_for
from zoo.models.cointegration.results import CointegrationFit
from zoo.models.cointegration.routes import GibbsRoute, Sweep
from zoo.models.cointegration.units import AdjustmentChart, SpaceChart, Units, space_root
from zoo.results.estimate import Estimate, labelled_estimate
from zoo.spec.model import Draw, Model, Quantity
from zoo.spec.sample import Sample, Selection, simulation_span
from zoo.spec.tracing import Values

_TYPICAL_PRICE = 100.0
_TOO_LARGE = (
    "The rank tests have no critical values or p-values, which would take minutes to simulate. "
    "Use fewer series, lags or dates."
)


class Arrays(NamedTuple):
    prices: Any
    initial: Any
    deterministic: Any
    drift_fit: Any
    """The pseudo-inverse of `deterministic`."""
    units: Units
    live: Any = True
    """By date: false in padding."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Cointegration(Model[CointegrationFit]):
    """An error-correction model of several prices, whose drift follows latent factors.

    Args:
        rank: the number of mean-reverting spreads, from 0 to the number of series.
        factors: the number of latent factors; 0 gives the plain error-correction model.
        lags: lagged changes in each equation.
        seasonal: a drift for each calendar month in the sample.
        month_effects: "free" as in the paper, or "shrunk" to the size by which the months' mean changes differ.
        roll: when futures move to the next contract. Series are used as they are.
        adjust: how the price is adjusted at a roll.
        centre: a known vector such as the crush, (1, -11, -2.2), or several, on which the prior of the space centres.
        dispersion: τ of (8), from near 0 (certain of `centre`) to 1 (uniform).
        shrinkage: v of (9). It multiplies the prior precision of α, Γ and the drift; near 0 they are flat.
        sampler: "gibbs" or "nuts". By default Gibbs, the quicker; with priors of your own, NUTS.
    """

    rank: int = 1
    factors: int = 2
    lags: int = 0
    seasonal: bool = True
    month_effects: Literal["free", "shrunk"] = "free"
    roll: Literal["maturity", "open-interest", "volume"] = "maturity"
    adjust: Literal["difference", "ratio", "none"] = "difference"
    centre: tuple[Any, ...] | None = None
    dispersion: float = 0.01
    shrinkage: float = 1.0
    sampler: Literal["auto", "gibbs", "nuts"] = "auto"

    name: ClassVar[str] = "cointegration"
    _fit_class = CointegrationFit
    _draws = 500
    _small_window = ("2010-01-01", "2010-03-31")
    _small_settings = tuple({"factors": 1, "seasonal": False, "sampler": name} for name in ("gibbs", "nuts"))

    @property
    def _uses_nuts(self) -> bool:
        return self.sampler == "nuts" or bool(self.priors)

    @property
    def _warmup(self) -> int:
        return 500 if self._uses_nuts else 75

    def _check_settings(self) -> None:
        for name, most in (("rank", None), ("factors", 8), ("lags", 60)):
            require_count(name, getattr(self, name), 0, most)
        if not isinstance(self.dispersion, Real) or not 0 < self.dispersion <= 1:
            raise InputError(f"dispersion must be above 0 and at most 1, not {self.dispersion!r}.")
        if not isinstance(self.shrinkage, Real) or not 0 < self.shrinkage < np.inf:
            raise InputError(f"shrinkage must be a positive number, not {self.shrinkage!r}.")
        if self.sampler == "gibbs" and self.priors:
            raise InputError("The Gibbs sampler needs the default priors. With your own, leave sampler unset.")
        if self.centre is not None:
            try:
                spaces.basis(np.atleast_2d(np.asarray(self.centre, float)).T)
            except (ValueError, TypeError):
                raise InputError(
                    f"centre must be a non-zero vector or independent vectors, not {self.centre!r}."
                ) from None

    def _quantities(self) -> dict[str, Quantity]:
        square, columns = ("series", "other_series"), ("series", "relation")
        found = {"pi": Quantity(square, "response of each change to the previous prices, alpha beta'", sampled=False)}
        if self.rank:
            found |= {
                "alpha": Quantity(columns, "speeds of adjustment to the spreads", identified=False),
                "beta": Quantity(columns, "orthonormal basis of the cointegration space", identified=False),
                "projection": Quantity(square, "projection onto the cointegration space, beta beta'", sampled=False),
                "spread_radius": Quantity(
                    (), "spectral radius of the spreads' dynamics; below 1, they revert", sampled=False
                ),
            }
        if self.factors:
            found |= {
                "loadings": Quantity(("series", "factor"), "H, the drifts' loadings on the factors", identified=False),
                "transition": Quantity(
                    ("factor", "lagged_factor"), "B, the factors' stable transition matrix", identified=False
                ),
                "factor_radius": Quantity((), "spectral radius of the factors' transition matrix", sampled=False),
            }
        if self.lags:
            found["gamma"] = Quantity(("lag", *square), "response of each change to earlier changes")
        return found | {
            "noise": Quantity(square, "R, the covariance of the shocks to the changes"),
            "noise_scale": Quantity((), "scale of the prior of R, in standard units"),
            "drift": Quantity(
                ("series", "term"), "expected change at the first prices, and each month's departure from it"
            ),
        }

    def _coordinates(self, sample: Sample) -> dict[str, Any]:
        counts = {"relation": self.rank, "factor": self.factors, "lagged_factor": self.factors, "lag": self.lags}
        names = {"series": sample.constants["series"].values, "term": sample.constants["term"].values}
        return (
            names | {"other_series": names["series"]} | {dim: np.arange(1, count + 1) for dim, count in counts.items()}
        )

    def _prior(self, draw: Draw, arrays: Arrays) -> Values:
        units, values = arrays.units, {}
        size, shock = len(units.shock), units.shock

        def normal(columns: Any, *batch: int) -> dist.Distribution:
            """Rows that covary as the changes do, and columns with the given covariance."""
            return dist.MatrixNormal(jnp.zeros((*batch, size, len(columns))), shock, jnp.linalg.cholesky(columns))

        if self.rank:
            space = MatrixAngularCentralGaussian(units.space @ units.space.T, self.rank)  # (8)
            beta = values["beta"] = draw("beta", space, SpaceChart(units.space))
            whitened = jnp.linalg.solve(units.space, beta)
            precision = whitened.T @ whitened
            chart = AdjustmentChart(shock, jnp.linalg.cholesky(precision))
            values["alpha"] = draw("alpha", normal(jnp.linalg.inv(precision)), chart)  # (9)
        if self.factors:
            values["loadings"] = draw("loadings", normal(likelihood.LOADING_SD**2 * np.eye(self.factors)))
            values["transition"] = draw("transition", StationaryMatrix(self.factors, likelihood.TRANSITION_SCALE))
        if self.lags:
            values["gamma"] = draw("gamma", normal(units.lag**2 * jnp.linalg.inv(shock @ shock.T), self.lags))
        scale = values["noise_scale"] = draw("noise_scale", dist.Gamma(likelihood.NOISE_SHAPE, likelihood.NOISE_RATE))
        values["noise"] = draw(
            "noise", dist.InverseWishart(size + likelihood.NOISE_DF, scale_tril=jnp.sqrt(scale) * shock)
        )
        # Given the rest, the drift lies near the least-squares fit to what remains: a curved ridge, unless followed.
        regression = data.design(arrays.prices, arrays.initial, arrays.deterministic)
        fits = [arrays.drift_fit @ part for part in (regression.changes, regression.levels, regression.lagged)]
        centre = fits[0].T - long_run(values) @ fits[1].T - short_run(values) @ fits[2].T
        prior = normal(jnp.diag(units.drift**2))
        return values | {"drift": draw("drift", prior, AffineTransform(centre, 1.0))}

    def _derived(self, values: Values, arrays: Any) -> Values:
        found = {"pi": long_run(values)}
        if self.factors:
            found["factor_radius"] = _radius(values["transition"])
        if self.rank:
            beta = values["beta"]
            found["projection"] = jnp.eye(len(beta)) if self.rank == len(beta) else beta @ beta.T
            found["spread_radius"] = _radius(spread_dynamics(values)[0])
        return found

    def _likelihood(self, values: Values, arrays: Arrays) -> ErrorCorrection:
        return ErrorCorrection(values, arrays.initial, arrays.deterministic)

    def _log_likelihood(self, values: Values, arrays: Arrays) -> jax.Array:
        return self._likelihood(values, arrays)._score(arrays.prices, arrays.live)

    def _log_likelihood_in_parallel(self, values: Values, arrays: Arrays) -> jax.Array:
        return self._likelihood(values, arrays)._score(arrays.prices, arrays.live, parallel=True)

    def _prepare(self, prices: Any, selection: Selection) -> Sample:
        return data.common_sample(self, prices, selection)

    def arrays(self, sample: Sample) -> Arrays:
        shock, centre = sample.constants["shock"].values, None
        if self.centre is not None:
            centre = np.atleast_2d(np.asarray(self.centre, float)).T
            if len(centre) != len(shock):
                raise InputError(f"centre has {len(centre)} entries, and {sample.source} has {len(shock)} series.")
        width, drift = 1 / np.sqrt(self.shrinkage), sample.constants["drift_scale"].values
        if self.month_effects == "free":
            drift = np.full(len(drift), 2 * drift[0])
        units = Units(shock, width * drift, width, width * space_root(shock, centre, self.dispersion))
        terms = sample.constants["deterministic"].values
        return Arrays(
            sample.observed.values, sample.constants["initial"].values, terms, np.linalg.pinv(terms, rtol=1e-10), units
        )

    def _sampler_arrays(self, sample: Sample) -> Arrays:
        found, live = self.arrays(sample), padded(np.ones(len(sample.dates), bool), False)
        terms, fit = padded(found.deterministic), padded(found.drift_fit.T, 0.0).T
        return Arrays(padded(found.prices), found.initial, terms, fit, found.units, live)

    def _starts(self, sample: Sample, count: int = 1, seed: int = 0) -> list[Values]:
        """Johansen's estimate with small random factors. Further starts also turn the space at random."""
        found, random = johansen(data.design_of(sample), self.rank).values, np.random.default_rng(seed)
        shock, starts = sample.constants["shock"].values, []
        for index in range(count):
            start = found | {"noise_scale": np.ones(())}
            if self.rank:
                turn = 0.3 * bool(index) * random.standard_normal(found["beta"].shape)
                start["beta"] = spaces.basis(np.linalg.solve(shock.T, spaces.basis(shock.T @ found["beta"]) + turn))
                start["alpha"] = found["pi"] @ start["beta"] * (index == 0)
            if self.factors:
                start["loadings"] = 0.2 * shock @ random.standard_normal((len(shock), self.factors))
                start["transition"] = np.diag(random.uniform(-0.5, 0.9, self.factors))
            starts.append(start)
        return starts

    def _sampler(self, sample: Sample, run: Run) -> Chains:
        if self._uses_nuts:
            return ProgramChains(self, self._sampler_arrays(sample), self._starts(sample), run, target=0.9)
        sweep = Sweep(most_rank=self.rank, parallel=bool(run.devices))
        return GibbsRoute(self, sample, self._starts(sample, run.chains, run.seed), run, sweep)

    def _aligned(self, posterior: xr.Dataset) -> xr.Dataset:
        """Turn each draw of β and α towards the posterior mean space, so that their averages mean something."""
        if not self.rank:
            return posterior
        target = spaces.mean_space(posterior["projection"].values, self.rank)[0]
        left, _, right = np.linalg.svd(posterior["beta"].values.mT @ target)
        return posterior.assign(
            {name: posterior[name].copy(data=posterior[name].values @ left @ right) for name in ("alpha", "beta")}
        )

    def _estimate(self, sample: Sample) -> Estimate:
        regression = data.design_of(sample)
        found = johansen(regression, self.rank)
        replications = replications_for(regression)
        statistics = found.statistics | rank_tests(regression, replications) | {"replications": replications}
        notes = () if replications else (_TOO_LARGE,)
        return labelled_estimate(self, sample, "Johansen", found.values, found.errors, statistics, notes=notes)

    def _template(self, window: Window, given: Mapping[str, Any]) -> Sample:
        sizes = [
            np.shape(given[name])[0]
            for name in ("beta", "alpha", "noise", "loadings", "drift")
            if np.ndim(given.get(name, 0)) == 2
        ]
        size = sizes[0] if sizes else np.shape(self.centre)[-1] if self.centre else max(3, self.rank)
        dates = pd.bdate_range(*simulation_span(window, pd.DateOffset(years=1)))
        if len(dates) < self.lags + 2 or size < self.rank:
            raise InputError(
                f"Cannot simulate rank {self.rank} and {self.lags} lags with {size} series on {len(dates)} dates."
            )
        names = [f"series {number + 1}" for number in range(size)]
        return data.assemble(self, pd.DataFrame(_TYPICAL_PRICE, dates, names), "a simulation", [])

    def _plausible(self, observed: np.ndarray) -> bool:
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.abs(np.diff(observed, axis=0))
            return bool(np.isfinite(steps).all() and steps[-10:].mean() < 10 * steps[:10].mean())

    def _as_data(self, sample: Sample, source: str, truth: Values) -> Series:
        initial = sample.constants["initial"].to_pandas()
        return Series(long_form(pd.concat([initial, sample.observed.to_pandas()])), source, truth=truth)


def _radius(matrix: jax.Array) -> jax.Array:
    return jnp.abs(jnp.linalg.eigvals(jax.lax.stop_gradient(matrix))).max()
