"""The Kalman likelihood beside dynamax, cuthbert and statsmodels, and its growth with the number of dates.

All get the same model, float64 and XLA flags. The gradient is with respect to every system matrix.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import inference  # noqa: F401  # Before the peers start JAX, so that its XLA flag applies to all.

# isort: split
import cuthbert
import jax
import jax.numpy as jnp
import numpy as np
from cuthbert.gaussian import kalman as cuthbert_kalman
from dynamax.linear_gaussian_ssm import inference as dynamax
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from benchmarks.harness import median_time, table
from inference import LinearGaussian, StateSpace, kalman_log_likelihood

REPEATS = 10
Density = Callable[[LinearGaussian, Any], Any]


def problem(length: int, size: int, k: int) -> tuple[LinearGaussian, jax.Array]:
    random = np.random.default_rng(0)
    transition = 0.8 * np.eye(k) + 0.05 * random.normal(size=(k, k))
    system = LinearGaussian(
        np.zeros(k), np.eye(k), transition, 0.3 * np.eye(k), random.normal(size=(size, k)), random.uniform(0.5, 1, size)
    )
    return jax.device_put(system), StateSpace(system, length).sample(jax.random.key(0))


def with_full_noise(system: LinearGaussian, y: jax.Array) -> jax.Array:
    return kalman_log_likelihood(
        system._replace(noise_variance=None, noise_covariance=jnp.diag(system.noise_variance)), y
    )


def by_dynamax(system: LinearGaussian, y: jax.Array, diagonal: bool) -> Any:
    noise = system.noise_variance if diagonal else jnp.diag(system.noise_variance)
    return dynamax.lgssm_filter(dynamax.make_lgssm_params(*system[:5], noise), y).marginal_loglik


def by_cuthbert(system: LinearGaussian, y: jax.Array, parallel: bool) -> Any:
    k = len(system.initial_mean)
    chol, noise = jnp.linalg.cholesky(system.transition_covariance), jnp.diag(jnp.sqrt(system.noise_variance))
    # cuthbert starts one step before the first observation.
    back = jnp.linalg.inv(system.transition)
    before = jnp.linalg.cholesky(back @ (system.initial_covariance - system.transition_covariance) @ back.T)
    kalman = cuthbert_kalman.build_filter(
        back @ system.initial_mean,
        before,
        lambda model_inputs: (system.transition, jnp.zeros(k), chol),
        lambda model_inputs: (system.loadings, jnp.zeros(y.shape[1]), noise, model_inputs),
    )
    return cuthbert.filter(kalman, y, kalman.init_prepare(), parallel=parallel).log_normalizing_constant[-1]


def by_statsmodels(system: LinearGaussian, y: jax.Array, **method: bool) -> Callable[[], float]:
    mean, covariance, transition, shocks, loadings, noise = map(np.array, system[:6])
    model = KalmanFilter(
        y.shape[1],
        len(mean),
        design=loadings,
        obs_cov=np.diag(noise),
        transition=transition,
        selection=np.eye(len(mean)),
        state_cov=shocks,
    )
    model.bind(np.array(y))
    model.initialize_known(mean, covariance)
    model.set_filter_method(**method)
    return model.loglike


def timed(
    function: Density,
    system: LinearGaussian,
    y: jax.Array,
    expected: float,
    gradient: bool = True,
    looped: bool = False,
) -> float:
    """Microseconds for one call from Python, or for one evaluation within a compiled loop, as in a sampler."""
    single = jax.value_and_grad(function) if gradient else function
    call: Any = single
    if looped:
        system, y = jax.tree.map(lambda part: jnp.stack([part] * REPEATS), (system, y))
        call = lambda *batch: jax.lax.map(lambda one: single(*one), batch)  # noqa: E731
    compiled = jax.jit(call)
    np.testing.assert_allclose(jax.tree.leaves(compiled(system, y))[0], expected, rtol=1e-7)
    return 1e6 * median_time(lambda: jax.block_until_ready(compiled(system, y)), 0.5) / (REPEATS if looped else 1)


def main() -> None:
    print(f"Python {sys.version_info.major}.{sys.version_info.minor}, JAX {jax.__version__}; microseconds.\n")
    gradients, values = [], []
    for shape in ((250, 3, 2), (1000, 12, 3)):
        system, y = problem(*shape)
        clock = partial(timed, system=system, y=y, expected=by_statsmodels(system, y)())
        for looped in (False, True):
            ours, full = (clock(function, looped=looped) for function in (kalman_log_likelihood, with_full_noise))
            # cuthbert's parallel form is meant for accelerators, so it runs only with --all.
            peers = [
                min(clock(partial(by_dynamax, diagonal=choice), looped=looped) for choice in (False, True)),
                min(
                    clock(partial(by_cuthbert, parallel=choice), looped=looped)
                    for choice in (False, True)[: 1 + ("--all" in sys.argv)]
                ),
            ]
            where = "in a loop" if looped else "from Python"
            gradients.append(
                [shape, where, f"{ours:.0f}", f"{full:.0f}", *(f"{peer:.0f} ({peer / ours:.0f}×)" for peer in peers)]
            )
        value = clock(kalman_log_likelihood, gradient=False)
        methods = ({"filter_conventional": True}, {"filter_univariate": True}, {"filter_collapsed": True})
        plain = 1e6 * min(median_time(by_statsmodels(system, y, **method), 0.3) for method in methods)
        longer = problem(10 * shape[0], *shape[1:])
        programs = [
            jax.jit(jax.value_and_grad(kalman_log_likelihood)).lower(*data).compile() for data in ((system, y), longer)
        ]
        kinds = ("argument", "output", "temp")
        memory = [
            sum(getattr(program.memory_analysis(), f"{kind}_size_in_bytes") for kind in kinds) for program in programs
        ]
        slower = timed(kalman_log_likelihood, *longer, by_statsmodels(*longer)(), looped=True) / ours
        values.append(
            [
                shape,
                f"{value:.0f}",
                f"{plain:.0f} ({plain / value:.1f}×)",
                f"{slower:.1f}×",
                f"{memory[1] / memory[0]:.1f}×",
            ]
        )
    table(["T, n, k", "called", "value and gradient", "with a full noise matrix", "dynamax", "cuthbert"], gradients)
    table(["T, n, k", "value, from Python", "statsmodels", "time at 10 T", "memory at 10 T"], values)


if __name__ == "__main__":
    main()
