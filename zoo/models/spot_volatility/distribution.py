"""The prices given the paths of the yield and the variance, as a process whose particle filter integrates those out."""

import jax
import jax.numpy as jnp
from jaxtyping import Float

from inference import Particles
from inference.arrays import Array, Scalar
from inference.particles.distribution import filtered_from
from inference.predictive import Mixture
from inference.process import Dates, Filtered, Process, Weights
from zoo.models.spot_volatility import equations, filters, variance_jumps
from zoo.models.spot_volatility.data import PATHS, SpotPanel
from zoo.models.spot_volatility.equations import (
    EulerMoments,
    euler_moments,
    has_variance_jumps,
    log_normal,
    unbounded,
)
from zoo.models.spot_volatility.paths import VariancePath, YieldPath, walk
from zoo.models.spot_volatility.positions import one_day
from zoo.models.spot_volatility.pseudo_observations import (
    PseudoObservations,
    known_returns,
    known_terms,
    log_futures,
    pseudo_observations,
)
from zoo.models.spot_volatility.short_rate import draw_yields, variance_from_rate
from zoo.spec.tracing import Values

_PATHS = {"convenience_yield": YieldPath, "variance": VariancePath}


class Prices(Process):
    """Any bond yields, then log spot and futures prices by date. The very first yield and price are given.

    Args:
        values: the parameters and `equations`, with the paths `convenience_yield` and, if the model has it, `variance`.
        panel: the dates' steps and the contracts' maturities.
        rate: the annual interest rate, unless the panel has yields.
        particles: in the filter; by default 512.
    """

    is_slow = True
    pytree_data_fields = ("values", "panel", "rate")
    pytree_aux_fields = ("particles", "paths")

    def __init__(self, values: Values, panel: SpotPanel, rate: Scalar, particles: int | None = None) -> None:
        self.values = dict(values)
        self.panel = panel
        self.rate = rate
        self.particles = particles or 512
        self.paths = tuple(name for name in PATHS if name in values)
        super().__init__((), panel.quotes.shape)

    def log_prob_by_date(self, value: Array) -> jax.Array:
        futures, spot = Prices(self.values, self.panel.quoting(value), self.rate).terms()
        return futures.at[1:].add(spot)

    def log_prob_of_paths(self) -> Scalar:
        return sum(_PATHS[name](self.values, self.panel.step).log_prob(self.values[name]) for name in self.paths)

    def log_likelihood_by_date(self, key: jax.Array, value: Array) -> jax.Array:
        seen, particles = self._particles(key, self.panel.quoting(value), None, "terms")
        return known_terms(seen).at[1:].add(particles.terms)

    def filter(self, key: jax.Array, value: Array, dates: Dates) -> Filtered:
        seen, particles = self.particles_on(key, value, dates, "history")
        log_density, states = filtered_from(key, self._state_before(dates), particles, kept=8)
        return Filtered(log_density + seen.residual_log_density[1:], states)

    def particles_on(
        self, key: jax.Array, value: Array, dates: Dates, keep: str
    ) -> tuple[PseudoObservations, Particles]:
        """Filter some dates from the paths' state before them. The pseudo-observations begin on that earlier date."""
        return self._particles(key, self.panel.quoting(value).leading_to(dates), self._state_before(dates), keep)

    def simulate(self, key: jax.Array, state: filters.State, dates: Dates) -> jax.Array:
        choice_key, yield_key, variance_key, price_key = jax.random.split(key, 4)
        variance, net_yield = jax.random.choice(choice_key, jnp.column_stack(state))
        panel = self.panel.leading_to(dates)
        values = self.values | {"convenience_yield": YieldPath(self.values, panel.step).draw_from(yield_key, net_yield)}
        if "variance" in self.paths:
            values["variance"] = VariancePath(self.values, panel.step).draw_from(variance_key, variance)
        return Prices(values, panel, self.rate)._draw(price_key, onward=True)[1:]

    def predict(self, key: jax.Array, states: filters.State, dates: Dates, weights: Weights) -> Mixture:
        on_prices = weights[..., -self.panel.log_prices.shape[1] :]
        return one_day(self.values, self.panel.leading_to(dates), self.rate, states, on_prices)

    def _state_before(self, dates: Dates) -> filters.State:
        variance = self.values["variance"][dates[0] - 1] if "variance" in self.paths else jnp.zeros(())
        return filters.State(variance, self.values["convenience_yield"][dates[0] - 1])

    def _particles(
        self, key: jax.Array, panel: SpotPanel, start: filters.State | None, keep: str
    ) -> tuple[PseudoObservations, Particles]:
        seen = pseudo_observations(self.values, panel, self.rate)
        return seen, filters.run(
            key, filters.particle_model(self.values, seen, start), seen, panel, self.particles, keep
        )

    def shocks(self) -> tuple[EulerMoments, jax.Array, Scalar]:
        """Each step's moments along the paths, and the standard shocks to the yield and to the variance."""
        net_yield = self.values["convenience_yield"]
        variance = self.values.get("variance")
        before = variance_from_rate(self.values, self.panel.yields) if variance is None else variance[:-1]
        moments = euler_moments(self.values, 0.0 if before is None else before, net_yield[:-1], self.panel.step)
        to_yield = (net_yield[1:] - moments.yield_mean) / moments.yield_sd
        if variance is None:
            return moments, to_yield, 0.0
        return moments, to_yield, (unbounded(variance[1:]) - moments.variance_mean) / moments.variance_sd

    def expected_returns(self) -> tuple[EulerMoments, jax.Array]:
        """Those moments, and the spot's mean return given the paths, without any jump."""
        moments, to_yield, to_variance = self.shocks()
        return moments, moments.spot_mean + moments.spot_on_yield * to_yield + moments.spot_on_variance * to_variance

    def jumps(self, key: jax.Array, returns: jax.Array | None = None) -> tuple[jax.Array, Scalar]:
        """Each step's chance of a jump, and a draw of the part of the variance's shock that it would account for.

        Both are given the paths and any spot `returns`.
        """
        moments, mean = self.expected_returns()
        if not has_variance_jumps(self.values):
            if returns is None:
                return moments.jump_chance, 0.0
            return equations.with_jump(self.values, returns - mean, moments.spot_rest, moments.jump_chance)[1], 0.0
        move = self.shocks()[2]
        error = None if returns is None else returns - mean + moments.spot_on_variance * move
        chance = variance_jumps.log_density(self.values, moments, move, error)[1]
        return chance, variance_jumps.draw_size(key, self.values, moments, move, error)

    def _draw(self, key: jax.Array, onward: bool = False) -> jax.Array:
        """`onward` keeps the first date's futures where they are known, since a roll may start from them."""
        if self.panel.yields is None:
            return self._log_prices(key, onward)
        yield_key, price_key = jax.random.split(key)
        yields = draw_yields(yield_key, self.values, self.panel.yields, self.panel.step)
        prices = Prices(self.values, self.panel._replace(yields=yields), self.rate)
        return jnp.hstack([yields.quotes, prices._log_prices(price_key, onward)])

    def _log_prices(self, key: jax.Array, onward: bool) -> jax.Array:
        if "reversion" not in self.values:
            return self._without_reversion(key, onward)
        reference = self.panel.reference
        assert reference is not None
        others = {name: value for name, value in self.values.items() if name != "reversion"}
        free = Prices(others, self.panel, self.rate)._without_reversion(key, onward)

        def advance(pull: jax.Array, level: jax.Array, step: jax.Array) -> jax.Array:
            return pull - self.values["reversion"] * (level + pull - reference) * step

        return free + walk(0.0, advance, free[:-1, 0], self.panel.step)[:, None]

    def _without_reversion(self, key: jax.Array, onward: bool) -> jax.Array:
        values = self.values
        moments, mean = self.expected_returns()
        normal_key, uniform_key = jax.random.split(key)
        noise = jax.random.normal(normal_key, self.panel.log_prices.shape)
        chance, in_variance = self.jumps(jax.random.fold_in(uniform_key, 1))
        jumped = jax.random.uniform(uniform_key, mean.shape) < chance
        mean -= jumped * moments.spot_on_variance * in_variance
        spread = jnp.sqrt(moments.spot_rest + jumped * values.get("jump_sd", 0.0) ** 2)
        returns = mean + jumped * values.get("jump_mean", 0.0) + spread * noise[1:, 0]
        errors = values["sigma_e"] * noise[:, 1:]
        if self.panel.front is not None:
            return self._from_front(returns, errors, onward)
        seasons = jnp.zeros(len(noise)) + equations.season(values, self.panel.time_of_year[:, 0])
        log_spot = (
            jnp.cumsum(jnp.append(0.0, returns + known_returns(values, self.panel)))
            + self.panel.log_prices[0, 0]
            + seasons
            - seasons[0]
        )
        futures = log_futures(values, self.panel, self.rate, log_spot, values["convenience_yield"])[0]
        return jnp.column_stack([log_spot, futures + errors])

    def _from_front(self, spot_returns: jax.Array, errors: jax.Array, onward: bool) -> jax.Array:
        """Each date's curve over its front, at the levels that give the held contracts these `spot_returns`."""
        net_yield = self.values["convenience_yield"]
        front = jnp.full(len(net_yield), self.panel.log_prices[0, 0])
        futures = log_futures(self.values, self.panel, self.rate, front, net_yield)[0] + errors
        unmoved = jnp.column_stack([front, futures])
        if onward:
            known = self.panel.log_prices[0]
            unmoved = unmoved.at[0].set(jnp.where(jnp.isnan(known), unmoved[0], known))
        seen = pseudo_observations(self.values, self.panel._replace(log_prices=unmoved), self.rate)
        moves = spot_returns - seen.spot_returns(net_yield)
        return unmoved + jnp.append(0.0, jnp.cumsum(moves))[:, None]

    def terms(self) -> tuple[Float[jax.Array, " date"], Float[jax.Array, " date-1"]]:
        """The log densities of each date's futures and any yields, and of each step's return."""
        net_yield = self.values["convenience_yield"]
        seen = pseudo_observations(self.values, self.panel, self.rate)
        futures = seen.residual_log_density + log_normal(seen.implied_yield - net_yield, seen.noise)
        moments, mean = self.expected_returns()
        error = seen.spot_returns(net_yield) - mean
        if not has_variance_jumps(self.values):
            return futures, equations.with_jump(self.values, error, moments.spot_rest, moments.jump_chance)[0]
        move = self.shocks()[2]
        joint = variance_jumps.log_density(self.values, moments, move, error + moments.spot_on_variance * move)[0]
        return futures, joint - variance_jumps.log_density(self.values, moments, move)[0]
