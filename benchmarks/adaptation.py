"""Our mode search, warm-up and ChEES against SciPy's BFGS and BlackJAX's adaptation, on real posteriors.

Arguments choose among the tables `modes`, `nuts` and `chees`. The samplers' CPU seconds include compilation, and the
mode search where they use one. Their gradients do not include that search.
"""

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import blackjax
import jax
import numpy as np
import optax
from blackjax.adaptation.base import get_filter_adapt_info_fn
from jax.experimental.compilation_cache import compilation_cache
from scipy import optimize
from threadpoolctl import threadpool_limits

import zoo
from benchmarks.harness import data_file, table
from inference.compiled import forget_programs
from inference.mcmc.chains import Run
from inference.mcmc.diagnostics import diagnose
from inference.mcmc.hamiltonian import MANY_CHAINS, Hamiltonian
from inference.mcmc.whitening import Density, Start, whitened
from inference.mode import Mode, ValueAndGradient, find_mode
from zoo.fitting.plan import Plan, plan_for
from zoo.fitting.tuning import Location

CHAINS = 4
WARMUP = 300
NUTS_DRAWS = 1000
CHEES_DRAWS = 200
STEP_SIZE = 0.3
"""The first one in whitened coordinates, as in `Hamiltonian`."""
STEP_COUNTS = get_filter_adapt_info_fn(info_keys={"num_integration_steps"})


class Draws(NamedTuple):
    positions: np.ndarray
    """(chain, draw, size), in the target's coordinates."""
    warmup_gradients: int
    sampling_gradients: int
    divergences: int


def plans() -> dict[str, Plan]:
    """Three of the default fits in `benchmarks.cases`."""
    oil = zoo.read_futures(data_file("eia/PET_PRI_FUT_S1_D.xls"), market="CL")
    gas = zoo.read_futures(data_file("energy/gas_nearby.csv"))
    cases = [
        (zoo.AffineFutures(), oil, "1990", "2004"),
        (zoo.RegimeFutures(), gas, "2007", "2014-06"),
        (zoo.LatentCurve(contracts=12), gas, "2015", "2019"),
    ]
    return {model.name: plan_for(model, model.prepare(data, start=start, end=end)) for model, data, start, end in cases}


def regime_plans() -> Iterator[tuple[str, Plan]]:
    """The two windows of each regime model in `benchmarks.cases`. Their posteriors have several modes."""
    gas = zoo.read_futures(data_file("energy/gas_nearby.csv"))
    yields = zoo.read_series(data_file("macro/gsw_parameters.csv"))
    for model, data, start, end in [
        (zoo.RegimeFutures(), gas, "2007", "2014-06"),
        (zoo.RegimeFutures(), gas, "2008", "2015-03"),
        (zoo.RegimeBonds(), yields, "1990", "2007"),
        (zoo.RegimeBonds(), yields, "1989", "2006-06"),
    ]:
        yield model.name, plan_for(model, model.prepare(data, start=start, end=end))


def first_start(plan: Plan) -> np.ndarray:
    """The model's own first guess at its parameters, as a position."""
    return plan.target.positions(plan.starts[:1], plan.inputs)[0]


def located(plan: Plan) -> Location:
    """With only the largest mode, since BlackJAX's chains do not jump between modes."""
    location = plan.tuning.locate(plan.problem(Run()))
    return location._replace(start=Start(location.start.modes[:1]))


def bfgs_mode(density: ValueAndGradient, start: np.ndarray, **unused: Any) -> Mode:
    """SciPy's optimum, and the curvature there by central differences, since the samplers need it."""

    def loss(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(position)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e10, np.zeros_like(position)  # A line search backs away from this, and gives up at a NaN.
        return -value, -gradient

    found = optimize.minimize(loss, start, jac=True, method="BFGS", options={"gtol": 1e-3})
    steps = 1e-5 * np.eye(len(start))
    curvature = np.array([loss(found.x + step)[1] - loss(found.x - step)[1] for step in steps]) / 2e-5
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    return Mode(found.x, -found.fun, vectors / np.sqrt(np.abs(values) + 1e-300), bool(found.success))


def mode_row(name: str, plan: Plan, label: str, search: Callable[..., Mode]) -> list[str]:
    """The model's own search for every mode, with each climb left to `search`."""
    gradients = 0

    def climb(density: ValueAndGradient, start: np.ndarray, **options: Any) -> Mode:
        def counted(position: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal gradients
            gradients += 1
            return density(position)

        return search(counted, start, **options)

    with mock.patch("inference.mode.find_mode", climb):
        location = plan.tuning.locate(plan.problem(Run()))
    heights = " and ".join(f"{mode.log_density:,.1f}" for mode in location.start.modes)
    window = " to ".join(f"{date:%Y-%m}" for date in plan.sample.dates[[0, -1]])
    return [f"`{name}`", window, label, f"{gradients:,}", heights]


def mode_rows(name: str, plan: Plan) -> Iterator[list[str]]:
    yield mode_row(name, plan, "ours", find_mode)
    yield mode_row(name, plan, "BFGS", bfgs_mode)


class CountedHamiltonian(Hamiltonian):
    gradients = 0

    def _advance(self, *arguments: Any, **options: Any) -> Any:
        positions, statistics = super()._advance(*arguments, **options)
        self.gradients += int(statistics["n_steps"].sum())
        return positions, statistics


def ours(plan: Plan, run: Run, count: int, acceptance: float | None = None) -> Draws:
    target, inputs, start, _ = located(plan)
    chains = CountedHamiltonian(
        target, inputs, start, run, target_acceptance=acceptance or plan.tuning.target_acceptance
    )
    chains.warm_up(WARMUP)
    warmup_gradients = chains.gradients
    positions, statistics = chains.draw(count)
    return Draws(positions, warmup_gradients, chains.gradients - warmup_gradients, statistics["diverging"].sum())


def sampled(step: Callable[..., Any], key: jax.Array, state: Any, count: int) -> tuple[jax.Array, ...]:
    """One chain's positions, numbers of gradients and divergences, by draw."""

    def transition(state: Any, key: jax.Array) -> tuple[Any, tuple[jax.Array, ...]]:
        state, info = step(key, state)
        return state, (state.position, info.num_integration_steps, info.is_divergent)

    return jax.lax.scan(transition, state, jax.random.split(key, count))[1]


def window_adapted(density: Density, starts: np.ndarray, warmup_steps: int = WARMUP, **settings: Any) -> Draws:
    """NUTS after `blackjax.window_adaptation`. The chains run in turn, so that none waits for another's tree."""
    adaptation = blackjax.window_adaptation(
        blackjax.nuts, density, is_mass_matrix_diagonal=False, adaptation_info_fn=STEP_COUNTS, **settings
    )

    @jax.jit
    def chain(key: jax.Array, start: np.ndarray) -> tuple[jax.Array, ...]:
        warmup_key, key = jax.random.split(key)
        (state, parameters), warmup = adaptation.run(warmup_key, start, warmup_steps)
        step = blackjax.nuts(density, **parameters).step
        return warmup.info.num_integration_steps, *sampled(step, key, state, NUTS_DRAWS)

    results = map(chain, jax.random.split(jax.random.key(0), len(starts)), starts)
    warmup_gradients, positions, steps, diverging = map(np.array, zip(*results, strict=True))
    return Draws(positions, warmup_gradients.sum(), steps.sum(), diverging.sum())


def chees_adapted(density: Density, starts: np.ndarray) -> Draws:
    """Jittered HMC after `blackjax.chees_adaptation`, at its own target acceptance, which is the paper's."""
    adaptation = blackjax.chees_adaptation(
        density, len(starts), adaptation_info_fn=STEP_COUNTS, mass_matrix_estimation="diagonal"
    )
    warmup_key, key = jax.random.split(jax.random.key(0))
    optimiser = optax.adam(0.025, b1=0, b2=0.95)  # Hoffman, Radul and Sountsov (2021).
    (states, parameters), warmup = adaptation.run(warmup_key, starts, STEP_SIZE, optimiser, WARMUP)
    step = blackjax.dynamic_hmc(density, **parameters).step
    chains = jax.jit(jax.vmap(partial(sampled, step, count=CHEES_DRAWS)))
    positions, steps, diverging = map(np.asarray, chains(jax.random.split(key, len(starts)), states))
    return Draws(positions, int(warmup.info.num_integration_steps.sum()), steps.sum(), diverging.sum())


def from_the_first_guess(plan: Plan) -> Draws:
    """BlackJAX alone, with its usual 1,000 steps of warm-up, since it has the whole metric to learn."""
    starts = first_start(plan) + 0.01 * np.random.default_rng(0).standard_normal((CHAINS, plan.target.size))
    return window_adapted(lambda position: plan.target(position, plan.inputs), starts, 1000, initial_step_size=0.01)


def from_the_mode(plan: Plan, sampler: Callable[[Density, np.ndarray], Draws], chains: int) -> Draws:
    """BlackJAX with all that our chains are given: the mode, and coordinates whitened by the curvature there."""
    target, inputs, start, _ = located(plan)
    starts = np.random.default_rng(0).standard_normal((chains, target.size))
    draws = sampler(whitened(target, inputs, start.centre, start.scale), starts)
    return draws._replace(positions=start.centre + draws.positions @ start.scale.dense.T)


def sampler_row(name: str, label: str, sample: Callable[[], Draws]) -> list[str]:
    forget_programs()
    began = time.process_time()
    draws = sample()
    seconds = time.process_time() - began
    found = diagnose(draws.positions)
    ess = min(found.ess_bulk.min(), found.ess_tail.min())
    row = [
        f"`{name}`",
        label,
        f"{draws.warmup_gradients:,}",
        f"{draws.sampling_gradients:,}",
        f"{ess:,.0f}",
        f"{1000 * ess / (draws.warmup_gradients + draws.sampling_gradients):.1f}",
        f"{found.r_hat.max():.3f}",
        str(draws.divergences),
        f"{seconds:.0f}",
    ]
    print(*row, sep=" | ", file=sys.stderr)
    return row


def nuts_rows(name: str, plan: Plan) -> Iterator[list[str]]:
    # Like ours, its metric leans on the previous one. Without that, a short first window spoils the curvature.
    size = plan.target.size
    leaning = partial(
        window_adapted,
        initial_step_size=STEP_SIZE,
        initial_inverse_mass_matrix=np.eye(size),
        imm_shrinkage_to_previous=10.0 * size,
    )
    yield sampler_row(name, "ours", partial(ours, plan, Run(CHAINS), NUTS_DRAWS))
    yield sampler_row(name, "BlackJAX from our mode", partial(from_the_mode, plan, leaning, CHAINS))
    if name == zoo.AffineFutures.name:  # The others' gradients cost too much for so many.
        yield sampler_row(name, "BlackJAX from the first guess", partial(from_the_first_guess, plan))


def chees_rows(name: str, plan: Plan) -> Iterator[list[str]]:
    run = Run(MANY_CHAINS, devices=tuple(jax.devices()[:1]))
    yield sampler_row(name, "ours", partial(ours, plan, run, CHEES_DRAWS))
    yield sampler_row(name, "ours, at BlackJAX's acceptance", partial(ours, plan, run, CHEES_DRAWS, 0.651))
    yield sampler_row(name, "BlackJAX from our mode", partial(from_the_mode, plan, chees_adapted, MANY_CHAINS))


def main() -> None:
    cases = list(plans().items())
    jax.config.update("jax_enable_compilation_cache", False)
    compilation_cache.reset_cache()
    searching = ["model", "window", "search", "gradients", "log density at the modes kept"]
    sampling = ["gradients in warm-up", "in sampling", "least ESS", "per 1,000 gradients", "R̂", "divergences"]
    tables = {
        "modes": (searching, mode_rows, regime_plans()),
        "nuts": (["model", "NUTS", *sampling, "CPU seconds"], nuts_rows, cases),
        "chees": (["model", "ChEES", *sampling, "CPU seconds"], chees_rows, cases[:2]),
    }
    for chosen in sys.argv[1:] or tables:
        header, rows, compared = tables[chosen]
        # Idle BLAS threads spin, which would count as CPU time.
        with threadpool_limits(1):
            table(header, [row for name, plan in compared for row in rows(name, plan)])


if __name__ == "__main__":
    main()
