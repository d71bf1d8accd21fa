"""What the spot models share: the yield, the futures, the two samplers and the data."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from numpyro.distributions.transforms import AffineTransform

from inference.density import compiled_density
from inference.mcmc.chains import Chains, Run
from inference.mode import best_mode
from zoo.data.futures import Futures
from zoo.data.markets import find_market
from zoo.data.series import Series, long_form
from zoo.data.window import Window
from zoo.errors import InputError, require_count
from zoo.fitting.target import Posterior, ProgramChains, flat_starts
from zoo.models.spot_volatility import data, equations, paths
from zoo.models.spot_volatility.charts import VarianceChart, YieldChart
from zoo.models.spot_volatility.data import PATHS, Arrays
from zoo.models.spot_volatility.evidence import evidence, long_run_yield
from zoo.models.spot_volatility.quasi_filter import quasi_filter
from zoo.models.spot_volatility.results import SpotFit
from zoo.models.spot_volatility.routes import MOST_PARTICLES, ParticleRoute, foresight_at, require_room
from zoo.results.estimate import Estimate
from zoo.results.maximum_likelihood import maximum_likelihood
from zoo.spec import curves
from zoo.spec.model import Draw, Model, Quantity
from zoo.spec.sample import Sample, Selection, require_futures, within_reach
from zoo.spec.tracing import Values

_TYPICAL_PRICE, _YIELD_SD = 50.0, 0.3


@dataclass(frozen=True, eq=False, repr=False)
class SpotAndFutures(Futures):
    """Simulated futures, which carry their spot prices with them."""

    spot: Series | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SpotModel(Model[SpotFit]):
    rate: float = 0.0
    contracts: int | None = None
    sampler: Literal["auto", "nuts", "pmmh"] = "auto"
    particles: int | None = None

    _inputs: ClassVar[tuple[str, ...]] = ("spot",)
    _fit_class = SpotFit
    _small_window = ("2010-01-01", "2010-02-17")
    _small_settings = ({"contracts": 3}, {"contracts": 3, "sampler": "nuts"})

    @abstractmethod
    def _own_quantities(self) -> dict[str, Quantity]:
        """The parameters of the spot's variance."""

    @abstractmethod
    def _own_prior(self, draw: Draw) -> Values: ...

    def _check_settings(self) -> None:
        if not isinstance(self.rate, Real) or not -0.1 < self.rate < 0.5:
            raise InputError(f"rate must be an annual fraction such as 0.03, not {self.rate!r}.")
        if self.contracts is not None:
            require_count("contracts", self.contracts, 1, 1000)
        if self.particles is not None:
            require_count("particles", self.particles, 8, MOST_PARTICLES)
        if given := [name for name in PATHS if name in self.priors]:
            raise InputError(
                f"The prior of {given[0]} is the model's own process. Replace its parameters' priors instead."
            )

    def _quantities(self) -> dict[str, Quantity]:
        def derived(meaning: str) -> Quantity:
            return Quantity((), meaning, sampled=False, identified=False)

        return {
            "kappa_q": Quantity((), "speed at which the yield reverts with the spot as numeraire, per year"),
            "yield_q": Quantity((), "long-run yield, net of storage, with the spot as numeraire"),
            "yield_volatility": Quantity((), "annual volatility of the yield where the gross yield is theta"),
            "theta": Quantity(
                (), "mean gross yield with the spot as numeraire; the larger, the more Gaussian the yield"
            ),
            "yield_gap": Quantity((), "about the historical mean of the gross yield less theta"),
            "sigma_e": Quantity((), "standard deviation of the futures' log pricing errors"),
            "mu": Quantity((), "annual expected return of holding the commodity, without jumps"),
            **self._own_quantities(),
            "convenience_yield": Quantity(("date",), "annual convenience yield, net of storage"),
            "c": derived("cost of storage"),
            "alpha": derived("historical speed at which the yield reverts"),
            "delta_bar": derived("historical mean of the gross yield"),
            "sigma": derived("volatility coefficient of the gross yield"),
            "eta_delta": derived("risk premium of the yield"),
            "kappa_rn": derived("risk-neutral speed at which the yield reverts, per year"),
            "theta_rn": derived("risk-neutral mean of the gross yield; infinite unless kappa_rn is positive"),
            "yield_rn": derived("risk-neutral long-run yield, net of storage; infinite unless kappa_rn is positive"),
            "yield_gap_rn": derived("the historical less the risk-neutral mean of the yield"),
        }

    def _coordinates(self, sample: Sample) -> dict[str, Any]:
        return {"date": sample.dates, "wave": ["sin", "cos"]}

    def _prior(self, draw: Draw, arrays: Arrays) -> Values:
        values = {
            "theta": draw("theta", dist.LogNormal(np.log(2.0), 1.0)),
            "kappa_q": draw("kappa_q", dist.LogNormal(0.0, 1.0)),
            "yield_volatility": draw("yield_volatility", dist.LogNormal(np.log(0.25), 1.0)),
            "yield_gap": draw("yield_gap", dist.Normal(0.0, 0.2)),
            "sigma_e": draw("sigma_e", dist.LogNormal(np.log(0.005), 1.5)),
            "mu": draw("mu", dist.Normal(0.0, 0.3)),
            **self._own_prior(draw),
        }
        # Given the rest, the futures pin the long-run yield to a thin, curved sheet. The sampler moves across it.
        chart = AffineTransform(*long_run_yield(values, arrays, self.rate, _YIELD_SD))
        values["yield_q"] = draw("yield_q", dist.Normal(0.0, _YIELD_SD), chart)
        if arrays.paths is None:
            return values
        shape, seen = arrays.log_prices.shape[:1], evidence(values, arrays, self.rate)
        law = paths.YieldPath(values, arrays, shape)
        values["convenience_yield"] = draw("convenience_yield", law, YieldChart(dict(values), arrays, seen))
        if "xi" in values:
            values["variance"] = draw(
                "variance", paths.VariancePath(values, arrays, shape), VarianceChart(dict(values), arrays, seen)
            )
        return values

    def _ridge(self, free: jax.Array) -> jax.Array:
        """Futures prices are nearly linear in 1/θ."""
        return jnp.exp(-free)

    def _derived(self, values: Values, arrays: Arrays) -> Values:
        return equations.thesis_parameters(values) | equations.risk_neutral_parameters(values)

    def _likelihood(self, values: Values, arrays: Arrays) -> paths.Prices:
        return paths.Prices(values, arrays, self.rate)

    def _log_likelihood(self, values: Values, arrays: Arrays) -> jax.Array:
        if arrays.paths is None:
            return quasi_filter(values, evidence(values, arrays, self.rate), arrays)[0]
        return self._likelihood(values, arrays)._score(arrays.log_prices)

    def _prepare(self, futures: Any, selection: Selection) -> Sample:
        sample = self._any_length(futures, selection)
        curves.require_dates(len(sample.dates), sample.source)
        return sample

    def _any_length(self, futures: Any, selection: Selection) -> Sample:
        if isinstance(futures, SpotAndFutures) and "spot" not in selection.inputs:
            selection = Selection(selection.window, selection.drop_nonpositive, {"spot": futures.spot})
        return data.spot_sample(require_futures(futures), selection, self.contracts)

    def arrays(self, sample: Sample) -> Arrays:
        return data.arrays(sample)

    def _sampler_arrays(self, sample: Sample) -> Arrays:
        return data.for_filters(self.arrays(sample))

    def _starts(self, sample: Sample) -> list[Values]:
        arrays = self.arrays(sample)
        before = arrays.log_prices[np.arange(len(arrays.step)), data.held_columns(sample)]
        variance = np.mean((arrays.log_prices[1:, 0] - before) ** 2 / arrays.step) + 1e-4
        start = {
            "yield_q": 0,
            "yield_volatility": 0.3,
            "theta": 3,
            "yield_gap": 0,
            "sigma_e": 0.02,
            "mu": 0,
            "season": [0, 0],
        }
        start |= {"variance_speed": 4, "variance_mean": variance, "xi": 0.7, "rho": -0.2, "rho_yield": 0.5}
        start |= {"jump_rate": 4, "jump_mean": 0, "jump_sd": 0.06, "variance_share": 0.5}
        start |= {"spot_volatility": np.sqrt(variance / 2), "yield_exposure": np.sqrt(variance / 2)}
        return [
            {name: np.asarray(value, float) for name, value in (start | {"kappa_q": speed}).items()}
            for speed in (0.5, 2)
        ]

    @property
    def _uses_nuts(self) -> bool:
        return self.sampler == "nuts"

    @property
    def _draws(self) -> int:
        return 500 if self._uses_nuts else 1000

    @property
    def _warmup(self) -> int:
        return 150 if self._uses_nuts else 500

    def _sampler(self, sample: Sample, run: Run) -> Chains:
        arrays = self._sampler_arrays(sample)
        if self.particles and not self._uses_nuts:
            require_room(self.particles, arrays, run)
        density = compiled_density(Posterior(self), arrays)
        mode = best_mode(density, flat_starts(self, arrays, self._starts(sample)))
        arrays = arrays._replace(bend=arrays.bend.fitted(self._ridge, density, mode))
        if not self._uses_nuts:
            return ParticleRoute(self, arrays, mode, sample.dates, sample.source, run)
        latent = len(sample.dates) * sum(name in self._quantities() for name in PATHS)
        whole = self.arrays(sample)._replace(bend=arrays.bend)
        if "xi" in self._quantities():
            whole = whole._replace(ahead=foresight_at(self, mode.position, whole._replace(paths=None)))
        return ProgramChains(self, whole, mode, run, latent=latent, target=0.95)

    def _estimate(self, sample: Sample) -> Estimate:
        return maximum_likelihood(self, sample, "Kalman quasi-maximum likelihood")

    def _template(self, window: Window, given: Mapping[str, Any]) -> Sample:
        market = find_market("CL")
        quotes = curves.blank_quotes(
            market, curves.trading_days(market, window, pd.DateOffset(years=2)), self.contracts or 12, _TYPICAL_PRICE
        )
        return data.with_spot(curves.assemble(quotes, "a simulation", []), np.log(_TYPICAL_PRICE))

    def _plausible(self, observed: np.ndarray) -> bool:
        return within_reach(observed, _TYPICAL_PRICE)

    def _as_data(self, sample: Sample, source: str, truth: Values) -> Futures:
        spot = Series(
            long_form(pd.DataFrame({"spot": np.exp(sample.observed.values[:, 0])}, sample.dates)), "its spot prices"
        )
        return SpotAndFutures(
            curves.as_futures(data.without_spot(sample), source, truth)._quotes, source, truth=truth, spot=spot
        )
