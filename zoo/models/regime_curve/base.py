"""What the futures and the bond model share: everything but the instrument and its data."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from numpyro.distributions.transforms import AffineTransform

from inference.markov.filters import unchecked_log_likelihood
from inference.mcmc.chains import Chains, Run
from inference.mcmc.shear import Bend
from inference.padding import padded
from priors import ScaledCholesky
from zoo.data.window import Window
from zoo.errors import InputError, counted, require_count
from zoo.fitting.target import MultimodalChains, flat_starts
from zoo.models.regime_curve import data, estimator, pricing, stages
from zoo.models.regime_curve.data import Arrays
from zoo.models.regime_curve.factors import delivery_effects
from zoo.models.regime_curve.likelihood import Curves
from zoo.models.regime_curve.pricing import Instrument
from zoo.results.estimate import Estimate
from zoo.spec.model import Draw, FitT, Model, Quantity
from zoo.spec.sample import MONTHS, Sample, simulation_span
from zoo.spec.tracing import Values

_MAXIMA = 4
"""The sampler looks for modes near this many of EM's maxima."""


class Scales(NamedTuple):
    """Typical sizes, for the priors. Apart from the factor's, they are in the units of the quotes."""

    factor: float
    level: float
    loading: float
    gap: float
    error: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RegimeModel(Model[FitT]):
    regimes: int = 2
    factors: int
    maturities: tuple[int, ...]

    _bonds: ClassVar[bool]
    _scales: ClassVar[Scales]
    _small_window = ("2010", "2017")

    @property
    def _instrument(self) -> Instrument:
        return Instrument(self._bonds, self.maturities)

    @property
    def _seasonal(self) -> bool:
        return False

    def _check_settings(self) -> None:
        require_count("regimes", self.regimes, 1, 4)
        require_count("factors", self.factors, 1, 5)
        months = self.maturities if isinstance(self.maturities, tuple) else (self.maturities,)
        for maturity in months:
            require_count("Each of maturities", maturity, 1, 600)
        object.__setattr__(self, "maturities", tuple(sorted({int(maturity) for maturity in months})))
        if len(self.maturities) < self.factors + 2:
            raise InputError(
                f"With {counted(self.factors, 'factor')} the model needs {self.factors + 2} maturities, not "
                f"{len(self.maturities)}."
            )

    def _quantities(self) -> dict[str, Quantity]:
        shortest = "short rate per month" if self._bonds else "shortest contract's log price"
        found = {
            "mu": Quantity(("regime", "factor"), "monthly drift of the factors"),
            "phi": Quantity(("factor", "lagged_factor"), "monthly autoregression of the factors"),
            "sigma": Quantity(("regime", "factor", "shock"), "Cholesky factor of the shocks' covariance"),
            "stay_p": Quantity(("regime",), "chance that a regime lasts another month"),
            "stay_q": Quantity(("regime",), "risk-neutral chance that a regime lasts another month"),
            "switch_p": Quantity(("regime", "other_regime"), "shares of a regime's switches, to the others in order"),
            "switch_q": Quantity(("regime", "other_regime"), "risk-neutral shares of a regime's switches"),
            "lambda0": Quantity(("regime", "factor"), "constant price of factor risk"),
            "lambda1": Quantity(("factor", "lagged_factor"), "response of the price of risk to the factors"),
            "level": Quantity((), "mean of delta0 over the regimes"),
            "gap": Quantity(("step",), "distance of each regime's delta0 from the next one's"),
            "delta0": Quantity(("regime",), f"intercept of the {shortest}", sampled=False),
            "delta1": Quantity(("factor",), f"loadings of the {shortest}"),
            "season": Quantity(("month",), "effect of the delivery month on the log price, summing to zero"),
            "sigma_e": Quantity(("error",), "standard deviations of the pricing errors"),
        }
        absent = ["season"] * (not self._seasonal) + ["switch_p", "switch_q"] * (self.regimes < 3)
        absent += ["stay_p", "stay_q", "gap"] * (self.regimes < 2)
        return {name: quantity for name, quantity in found.items() if name not in absent}

    def _coordinates(self, sample: Sample) -> dict[str, Any]:
        regimes, months = np.arange(1, self.regimes + 1), [str(maturity) for maturity in self.maturities]
        errors = (["1", "longer"] if months[0] == "1" else ["all"]) if self._bonds else months
        labels = dict.fromkeys(("factor", "lagged_factor", "shock"), np.arange(1, self.factors + 1))
        labels |= {"regime": regimes, "other_regime": regimes[:-1], "step": regimes[:-1]}
        return labels | {"maturity": list(self.maturities), "error": errors, "month": MONTHS}

    def _prior(self, draw: Draw, arrays: Arrays) -> Values:
        count, scales, unit = self.regimes, self._scales, 1 / 1200 if self._bonds else 1.0
        size = scales.factor * 0.25 ** np.arange(self.factors)
        drift, slopes = dist.Normal(np.zeros((count, 1)), 0.2 * size), 0.1 * size[:, None] / size
        stays = ("stay_q", "stay_p") if count > 1 else ()
        values = {name: draw(name, dist.Beta(np.full(count, 6.0), 1.5)) for name in stays}
        values |= {
            "mu": draw("mu", drift),
            "phi": draw("phi", dist.Normal(0.9 * np.eye(self.factors), slopes)),
            "sigma": draw("sigma", ScaledCholesky(np.tile(0.2 * size, (count, 1)))),
            "lambda0": draw("lambda0", drift),
            "lambda1": draw("lambda1", dist.Normal(0.0, slopes)),
            "level": draw(
                "level", dist.Normal(unit * arrays.reference, unit * scales.level), AffineTransform(0.0, unit)
            ),
            "delta1": draw(
                "delta1", dist.Normal(np.zeros(self.factors), unit * scales.loading), AffineTransform(0.0, unit)
            ),
            "sigma_e": draw(
                "sigma_e", dist.LogNormal(np.full(self._instrument.groups.max() + 1, np.log(scales.error)), 1.5)
            ),
        }
        if count > 1:
            values["gap"] = draw("gap", dist.LogNormal(np.full(count - 1, np.log(unit * scales.gap)), 1.0))
        if count > 2:
            shares = dist.Dirichlet(np.full((count, count - 1), 2.0))
            values |= {name: draw(name, shares) for name in ("switch_p", "switch_q")}
        if self._seasonal:
            values["season"] = draw("season", dist.ZeroSumNormal(0.1, (12,)))
        return values

    def _ridge(self, free: jax.Array) -> jax.Array:
        """Prices are nearly linear in `stay_q`, which is drawn first."""
        return jax.nn.sigmoid(free)

    def _derived(self, values: Values, arrays: Arrays | None) -> Values:
        """The ordering: given the factors, the shortest maturity is cheapest in regime 1 and dearest in the last."""
        steps = self._instrument.sign * jnp.cumsum(jnp.append(0.0, values.get("gap", np.zeros(0))))
        return {"delta0": values["level"] + steps - steps.mean()}

    def _complete(self, values: Values) -> Values:
        return values | self._derived(values, None)

    def _likelihood(self, values: Values, arrays: Arrays) -> Curves:
        offset = values["season"][arrays.month] if self._seasonal else 0.0
        system = pricing.system(self._instrument, self._complete(values))
        return Curves(system, arrays.first_factors, offset, len(arrays.observed))

    def _log_likelihood(self, values: Values, arrays: Arrays) -> jax.Array:
        return unchecked_log_likelihood(*self._likelihood(values, arrays).chain(arrays.observed, arrays.live))

    def arrays(self, sample: Sample) -> Arrays:
        return data.arrays(sample)

    def _sampler_arrays(self, sample: Sample) -> Arrays:
        panel = self.arrays(sample)
        month = None if panel.month is None else padded(panel.month)
        return panel._replace(observed=padded(panel.observed), month=month, live=np.asarray(len(panel.observed)))

    def _adjusted(self, sample: Sample) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The factors, the curves less any least-squares delivery effects, and those effects."""
        (x, y), month = np.split(sample.observed.values, [self.factors], axis=1), self.arrays(sample).month
        season = delivery_effects(y, month) if self._seasonal else None
        return x, y if season is None else y - season[month], season

    def _starts(self, sample: Sample) -> list[Values]:
        x, y, season = self._adjusted(sample)
        maxima = stages.first_stage(self._instrument, x, y, self.regimes, sample.source)
        starts = []
        for first in maxima[:_MAXIMA]:
            for stay in stages.STAYS if first.log_likelihood > maxima[0].log_likelihood - stages.NEGLIGIBLE else ():
                found = stages.quick_second_stage(self._instrument, first, x, stay)[0]
                found = stages.relabelled(found, np.argsort(self._instrument.sign * found["delta0"]))
                found |= {"level": found["delta0"].mean(), "gap": np.abs(np.diff(found["delta0"])), "season": season}
                starts.append(found)
        return starts

    def _sampler(self, sample: Sample, run: Run) -> Chains:
        arrays, starts = self._sampler_arrays(sample), self._starts(sample)
        if self.regimes > 1:
            size = len(flat_starts(self, arrays, starts[:1])[0])
            arrays = arrays._replace(bend=Bend.none(self.regimes, size - self.regimes))
        return MultimodalChains(self, arrays, starts, run, self._swapped)

    def _swapped(self, values: Values) -> list[Values]:
        """With each pair of adjacent regimes exchanged. Where their gap is uncertain, each order is a mode."""
        starts = []
        for step in range(self.regimes - 1):
            order = np.r_[:step, step + 1, step, step + 2 : self.regimes]
            gap = values["gap"] * np.where(np.arange(self.regimes - 1) == step, 0.5, 1.0)
            starts.append(stages.relabelled(values, order) | {"gap": gap})
        return starts

    def _estimate(self, sample: Sample) -> Estimate:
        return estimator.estimate(self, sample)

    def _blank_curves(self, window: Window, quote: float) -> pd.DataFrame:
        dates = pd.date_range(*simulation_span(window, pd.DateOffset(years=20)), freq="BME")
        if len(dates) < 2:
            raise InputError(f"The window {window} holds fewer than two month-ends.")
        return pd.DataFrame(quote, dates, self.maturities)

    def _true_factors(self, sample: Sample) -> pd.DataFrame:
        return pd.DataFrame(sample.observed.values[:, : self.factors], sample.dates)
