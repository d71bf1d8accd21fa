"""A posterior's draws carried to later dates: the pricing parameters shift, and a particle filter adds to each path.

The futures pin the yield to the one that they imply, which depends on those parameters. So the path moves with them,
and keeps its distance from the implied yield in that one's own sds. Otherwise the weights collapse within days.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from inference.keys import wrap_key
from inference.particles.filters import take
from zoo.analysis.processes import Build, map_process
from zoo.fitting.plan import plan_for
from zoo.fitting.target import Inputs, Target
from zoo.models.spot_volatility import data
from zoo.models.spot_volatility.data import PATHS, SpotPanel
from zoo.models.spot_volatility.distribution import Prices
from zoo.models.spot_volatility.equations import INITIAL_YIELD_SD, log_normal
from zoo.models.spot_volatility.pseudo_observations import pseudo_observations
from zoo.models.spot_volatility.quasi_posterior import QuasiPosterior, quasi_posterior
from zoo.models.spot_volatility.settings import RATE_PARAMETERS, SpotSettings
from zoo.spec.by_draw import keys, map_draws
from zoo.spec.sample import Sample
from zoo.spec.tracing import Values
from zoo.updating.proposal import CannotReweightError, Earlier, Proposal, is_prefix, shift_between

_PARTICLES = 64
_PRICING = ("theta", "kappa_q", "yield_volatility", "yield_gap", "sigma_e", "yield_q", "season", *RATE_PARAMETERS)
"""The variance's parameters stay, since its path pins them far tighter than the data do."""


def carried(earlier: Earlier, sample: Sample, random: np.random.Generator) -> Proposal:
    """The earlier draws with their paths extended to the end of `sample`, and their importance weights."""
    model = earlier.model
    assert isinstance(model, SpotSettings)
    if not is_prefix(earlier.sample, sample) or data.has_front(earlier.sample) != data.has_front(sample):
        raise CannotReweightError("The earlier paths do not lead to the new dates")
    if model._is_edit and plan_for(model, sample).kernel is None:
        raise CannotReweightError("The particle filter does not have this program's paths or prices")
    values, log_weights = _shifted(model, earlier, sample)
    for end in range(len(earlier.sample.dates), len(sample.dates)):
        step = model.arrays(sample.at(slice(end - 1, end + 1)))
        last = {name: draws[..., -1:] if name in PATHS else draws for name, draws in values.items()}
        draws = keys(int(random.integers(2**32)), log_weights.shape), last
        state, log_predictive = map_process(_next_state, model, draws, step)
        values |= {name: np.concatenate([values[name], state[name][..., None]], -1) for name in PATHS if name in values}
        log_weights += log_predictive
    return Proposal(values, log_weights, np.full(log_weights.shape, np.nan), extends_paths=True)


def _shifted(model: SpotSettings[object], earlier: Earlier, sample: Sample) -> tuple[Values, np.ndarray]:
    """Still on the earlier dates, with weights for the earlier posterior."""
    old = quasi_posterior(model, earlier.sample)
    new = quasi_posterior(model, sample)
    target, inputs = old
    positions = map_draws(
        Target.position, target, {name: earlier.pool.values[name] for name, _ in target.layout}, inputs
    )
    moves = np.concatenate([np.full(math.prod(shape), name in _PRICING) for name, shape in target.layout])
    shift = shift_between(old, new, positions, np.full(target.size, True), moves)
    count = len(earlier.sample.dates)
    padding = (0, 0), (0, 0), (0, len(inputs.data.log_prices) - count)
    paths = {name: np.pad(earlier.pool.values[name], padding, "edge") for name in PATHS if name in earlier.pool.values}
    values, log_weights = map_draws(_moved, target, (positions, paths), (inputs, new[1], shift))
    return values | {name: values[name][..., :count] for name in paths}, log_weights


def _moved(
    target: QuasiPosterior, draw: tuple[jax.Array, Values], inputs: tuple[Inputs, Inputs, jax.Array]
) -> tuple[Values, jax.Array]:
    position, paths = draw
    old, new, shift = inputs
    panel = old.data
    rate = target.model.rate

    def at(position: jax.Array, inputs: Inputs) -> tuple[Values, jax.Array, jax.Array, jax.Array]:
        """The parameters, the implied yield and its sd, and the log prior with both Jacobians."""
        trace, log_jacobian = target.trace(position, inputs)
        parameters = target.parameters(trace)
        seen = pseudo_observations(parameters, panel, rate)
        sd = jnp.sqrt(seen.noise)
        log_prior = target.log_prior(trace) + log_jacobian + (panel.live * jnp.log(sd)).sum()
        return parameters, seen.implied_yield, sd, log_prior

    before, implied_yield, sd, log_prior = at(position, old)
    after, new_implied_yield, new_sd, new_log_prior = at(position + shift, new)
    net_yield = new_implied_yield + new_sd * (paths["convenience_yield"] - implied_yield) / sd
    moved = paths | {"convenience_yield": net_yield}
    gain = log_joint(after | moved, panel, rate) - log_joint(before | paths, panel, rate)
    return target.values(position + shift, new) | moved, gain + new_log_prior - log_prior


def log_joint(values: Values, panel: SpotPanel, rate: float) -> jax.Array:
    """Of the yield's path and the prices, given the variance's, on a panel with padding."""
    prices = Prices(values, panel, rate)
    moments, to_yield, _ = prices.shocks()
    futures, returns = prices.terms()
    steps = returns + log_normal(to_yield * moments.yield_sd, moments.yield_sd**2)
    first = log_normal(values["convenience_yield"][0], INITIAL_YIELD_SD**2)
    return jnp.where(jnp.asarray(panel.live) > 0, futures + jnp.append(first, steps), 0.0).sum()


def _next_state(build: Build, panel: SpotPanel, key: jax.Array) -> tuple[Values, jax.Array]:
    """One of a filter's particles on the second of two dates, and an unbiased estimate of that date's likelihood."""
    filter_key, choice_key = jax.random.split(wrap_key(key))
    prices, value = build(panel)
    seen, result = Prices(prices.values, panel, prices.rate, _PARTICLES).particles_on(
        filter_key, value, np.ones(1, int), "terms"
    )
    variance, net_yield = take(result.states, jax.random.choice(choice_key, _PARTICLES, p=jnp.exp(result.log_weights)))
    state = {"variance": variance, "convenience_yield": net_yield}
    return state, result.log_likelihood + seen.residual_log_density[1]
