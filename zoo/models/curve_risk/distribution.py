"""The returns of whole curves as one distribution. Its state follows from the earlier returns, so its density is exact.

The first market's far contract has a skewed t shock. Given that, all other shocks are multivariate t.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from inference._small import apply, cholesky, lower_inverse, product
from inference.arrays import Array, PyTree
from inference.process import Dates, Filtered, Process, Weights
from zoo.models.curve_risk import bounds, dynamics
from zoo.models.curve_risk.dynamics import Parameters, State, Step, Volatility
from zoo.models.curve_risk.parallel import covariances
from zoo.models.curve_risk.positions import Exposure, OneDay, spread_of
from zoo.models.curve_risk.quadratic import correlated, log_determinant_and_form
from zoo.models.curve_risk.schedule import Layout, Schedule
from zoo.models.curve_risk.shocks import log_skewed, log_student, skewed_draws, student_scales


class CurveReturns(Process):
    """Log returns by date and column. NaN marks a contract without one.

    Args:
        parameters: of the dynamics and the shocks.
        step: from one date's state to the next.
        log_scale: each coordinate's usual daily sd, in logs.
        schedule: the contracts behind each date's coordinates.
        layout: the markets behind them.
    """

    is_slow = True
    pytree_data_fields = ("parameters", "step", "log_scale", "schedule", "layout")

    def __init__(
        self,
        parameters: Parameters,
        step: Step,
        log_scale: Float[Array, "date coordinate"],
        schedule: Schedule,
        layout: Layout,
    ) -> None:
        self.parameters = parameters
        self.step = step
        self.log_scale = log_scale
        self.schedule = Schedule._make(map(jnp.asarray, schedule))
        self.layout = Layout._make(map(jnp.asarray, layout))
        super().__init__((), log_scale.shape)

    def _run(self, returns: Float[Array, "date column"], parallel: bool = False) -> Filtered:
        """Filter all dates, one part of the state after another. `parallel` means in time."""
        parameters = self.parameters
        seen = self.schedule.seen
        first = dynamics.first_state(parameters)
        returns = jnp.nan_to_num(returns)
        long, short = self._legs(returns, self.schedule)
        moves = (long - short) * jnp.exp(-self.log_scale)
        left_volatility, volatility, surprises = self._volatilities(first.volatility, moves)
        if parallel:
            left_covariance, covariance = covariances(parameters, self.step, self.schedule, first.covariance, surprises)
            covariance = _of_the_seen(covariance, seen)
        else:
            left_covariance, covariance = self._covariances(first.covariance, surprises)
        volatility = jnp.exp(volatility + self.log_scale)
        variances = covariance.reshape(len(seen), -1)[:, :: seen.shape[1] + 1]
        volatility *= bounds.share_below_ceiling(seen * volatility * jnp.sqrt(variances), self.layout)
        shocks = jnp.subtract(*self._legs(bounds.expanded(returns), self.schedule)) / volatility
        log_determinant, squares = log_determinant_and_form(covariance, shocks, parallel)
        main, whitening = self._main_directions(covariance, seen)
        main_squares = (apply(whitening, apply(main, shocks)) ** 2).sum(-1)
        rough_squares = squares - main_squares
        rough_count = seen.sum(-1) - main.any(-1).sum(-1)

        def step(log_roughness: jax.Array, day: PyTree) -> tuple[jax.Array, jax.Array]:
            return self.step.roughness(parameters, log_roughness, *day), log_roughness

        days = rough_squares, rough_count
        _, log_roughness = jax.lax.scan(step, jnp.asarray(first.log_roughness), days)

        leader = self.layout.far[0]
        lead = shocks[:, leader]
        lead_variance = variances[:, leader]
        others = seen.sum(-1) - seen[:, leader]
        spread = jnp.where(seen[:, leader], spread_of(lead, parameters.coupling), 1.0)
        distance = main_squares - lead**2 / lead_variance + rough_squares * jnp.exp(-log_roughness)
        log_density = seen[:, leader] * log_skewed(lead, parameters.far_df, parameters.skew)
        log_density += log_student(distance / spread**2, parameters.df, others) - others * jnp.log(spread)
        log_density -= (log_determinant - jnp.log(lead_variance) + rough_count * log_roughness) / 2
        log_density += (bounds.log_slope(long) - seen * jnp.log(volatility)).sum(-1)
        return Filtered(log_density, State(left_volatility, left_covariance, log_roughness))

    def log_prob_by_date(self, value: Array) -> jax.Array:
        return jnp.asarray(self._run(value).log_density)

    def filter(self, key: jax.Array, value: Array, dates: Dates) -> Filtered:
        return jax.tree.map(lambda by_date: by_date[dates], self._run(value))

    def predict(self, key: jax.Array, states: State, dates: Dates, weights: Weights) -> OneDay:
        schedule = jax.tree.map(lambda by_date: by_date[dates], self.schedule)
        seen = schedule.seen
        _, covariance, _, volatility = jax.vmap(self._opening)(states, schedule, jnp.asarray(self.log_scale)[dates])
        covariance = _of_the_seen(covariance, seen)
        loadings = self._summing() * (seen * volatility)[:, None]
        on_shocks = weights @ loadings
        with_shocks = on_shocks @ covariance
        main, whitening = self._main_directions(covariance, seen)
        in_main = (product(with_shocks, product(whitening, main).mT) ** 2).sum(-1)
        variance = (with_shocks * on_shocks).sum(-1)
        rough = variance - in_main
        leader = self.layout.far[0]
        lead_variance = covariance[:, leader, leader, None]
        to_lead = seen[:, leader, None] * with_shocks[..., leader] / lead_variance
        rest = in_main - to_lead**2 * lead_variance + rough * jnp.exp(jnp.asarray(states.log_roughness)[:, None])
        # Each leg's mean square over the position's, where that is large: under a t, its residual grows too.
        slopes = with_shocks @ loadings.mT / variance[..., None]
        residuals = (loadings @ covariance * loadings).sum(-1)[:, None] / variance[..., None] - slopes**2
        squares = jnp.where(weights != 0, slopes**2 + residuals / (self.parameters.df - 1), 0.0)
        exposure = Exposure(to_lead, jnp.sqrt(jnp.maximum(rest, 0.0)), squares.max(-1) ** -0.5)
        shocks = self.parameters.far_df, self.parameters.skew, self.parameters.df, self.parameters.coupling
        return OneDay(exposure, *map(jnp.asarray, shocks))

    def _opening(
        self, state: State, day: Schedule, log_scale: Array
    ) -> tuple[Volatility, jax.Array, jax.Array, jax.Array]:
        """The volatilities and covariance that a day takes on, and its sds without and with the ceiling."""
        volatility = state.volatility.following(day.source)
        covariance = dynamics.covariance_following(self.parameters, state.covariance, day.source, day.is_new)
        sd = jnp.exp(log_scale + volatility.fast + volatility.slow)
        kept = bounds.share_below_ceiling(day.seen * sd * jnp.sqrt(jnp.diagonal(covariance)), self.layout)
        return volatility, covariance, sd, sd * kept

    def simulate(self, key: jax.Array, state: State, dates: Dates) -> jax.Array:
        parameters = self.parameters
        leader = self.layout.far[0]
        count = len(dates)
        lead_key, scale_key, normal_key = jax.random.split(key, 3)
        leads = skewed_draws(lead_key, parameters.far_df, parameters.skew, count)
        scales = student_scales(scale_key, parameters.df, count)

        def step(state: State, inputs: PyTree) -> tuple[State, jax.Array]:
            day, log_scale, lead, scale, normals = inputs
            volatility, covariance, sd, capped = self._opening(state, day, log_scale)
            seen = day.seen
            of_seen = _of_the_seen(covariance, seen)
            normal = seen * correlated(of_seen, normals)
            main, whitening = self._main_directions(of_seen, seen)
            basis = product(whitening, main)
            in_main = apply(basis, normal)
            smooth = apply(covariance, apply(basis.T, in_main))
            noise = smooth + jnp.exp(state.log_roughness / 2) * (normal - smooth)
            slopes = seen[leader] * covariance[leader] / covariance[leader, leader]
            scale *= jnp.where(seen[leader], spread_of(lead, parameters.coupling), 1.0)
            shocks = seen * (slopes * lead + scale * (noise - slopes * noise[leader]))
            rough = scale**2 * jnp.exp(state.log_roughness) * ((seen * normals**2).sum() - (in_main**2).sum())
            returns = bounds.compressed(apply(self._summing(), shocks * capped))
            surprises = jnp.subtract(*self._legs(returns, day)) / sd
            later = State(
                self.step.volatility(parameters, volatility, surprises, seen),
                self.step.covariance(parameters, covariance, surprises, seen),
                self.step.roughness(parameters, state.log_roughness, rough, seen.sum() - main.any(-1).sum()),
            )
            return later, returns

        days = jax.tree.map(lambda by_date: by_date[dates], (self.schedule, self.log_scale))
        inputs = *days, leads, scales, jax.random.normal(normal_key, (count, self.event_shape[1]))
        return jax.lax.scan(step, state, inputs)[1]

    def _draw(self, key: jax.Array) -> jax.Array:
        return self.simulate(key, dynamics.first_state(self.parameters), jnp.arange(self.event_shape[0]))

    def _score_in_parallel(self, value: jax.Array) -> jax.Array:
        return jnp.sum(self._run(value, parallel=True).log_density)

    def _summing(self) -> jax.Array:
        """A contract's return is the sum of its market's coordinates from its own on."""
        market = self.layout.market
        return jnp.triu(jnp.asarray(market[:, None] == market, float))

    def _legs(self, returns: Array, schedule: Schedule) -> tuple[jax.Array, jax.Array]:
        """The returns whose difference is each coordinate, on one date or on all. They are zero where it is unseen."""
        long = jnp.take_along_axis(returns, schedule.long_leg, axis=-1, mode="clip")
        short = jnp.take_along_axis(returns, schedule.short_leg, axis=-1, mode="clip")
        return long * schedule.seen, short * (schedule.seen & ~self.layout.is_far)

    def _volatilities(self, first: Volatility, moves: jax.Array) -> tuple[Volatility, jax.Array, jax.Array]:
        """By date: what the previous date left, the total that this one takes from that, and the shocks."""

        def step(earlier: Volatility, day: PyTree) -> tuple[Volatility, PyTree]:
            move, seen, source = day
            volatility = earlier.following(source)
            total = volatility.fast + volatility.slow
            shocks = move * jnp.exp(-total)
            return self.step.volatility(self.parameters, volatility, shocks, seen), (earlier, total, shocks)

        return jax.lax.scan(step, first, (moves, self.schedule.seen, self.schedule.source))[1]

    def _covariances(self, first: Array, shocks: jax.Array) -> tuple[jax.Array, jax.Array]:
        @partial(jax.checkpoint, prevent_cse=False)  # Fetching a day's matrices takes longer than making them again.
        def step(earlier: jax.Array, day: PyTree) -> tuple[jax.Array, PyTree]:
            shock, seen, source, is_new = day
            covariance = dynamics.covariance_following(self.parameters, earlier, source, is_new)
            later = self.step.covariance(self.parameters, covariance, shock, seen)
            return later, (earlier, _of_the_seen(covariance, seen))

        schedule = self.schedule
        days = shocks, schedule.seen, schedule.source, schedule.is_new
        return jax.lax.scan(step, jnp.asarray(first), days)[1]

    def _main_directions(self, covariance: Array, seen: Array) -> tuple[jax.Array, jax.Array]:
        """Weights that give each market's far shock and the sum of its spreads' shocks, and what whitens those.

        The `covariance` is one from `_of_the_seen`.
        """
        layout = self.layout
        in_market = layout.market == np.arange(len(layout.far))[:, None]
        members = jnp.vstack([in_market & layout.is_far, in_market & ~layout.is_far]).astype(float)
        sums = jnp.tensordot(covariance, members[:, None, :, None] * members[None, :, None, :], ((-2, -1), (2, 3)))
        unseen = (1.0 - seen) @ members.T
        return members * seen[..., None, :], lower_inverse(cholesky(sums - unseen[..., None] * np.eye(len(members))))


def _of_the_seen(covariance: Array, seen: Array) -> jax.Array:
    """An unseen coordinate is made independent. With a shock of zero, it then adds nothing."""
    return jnp.where(seen[..., :, None] & seen[..., None, :], covariance, np.eye(seen.shape[-1]))
