"""The particle filter on the days that lose one which is not steered in the yield."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import zoo
from zoo.models.spot_volatility import filters
from zoo.models.spot_volatility.equations import euler_moments
from zoo.models.spot_volatility.pseudo_observations import pseudo_observations
from zoo.models.spot_volatility.twisting import twist_of

MODEL = zoo.LiuTang(contracts=3)
VALUES = {"theta": 0.3, "kappa_q": 1.0, "yield_volatility": 0.3, "yield_gap": 0.0, "sigma_e": 0.004, "mu": 0.0}
VALUES |= {"yield_exposure": 0.2, "spot_volatility": 0.3, "variance_share": 0.5, "yield_q": 0.0}


def on_a_grid(seen, steps):
    """The log likelihood of the dates after the first, by sums over the yield."""
    grid = np.linspace(seen.reading.min() - 0.2, seen.reading.max() + 0.2, 700)
    belief = stats.norm.logpdf(grid, 0.0, 0.5) + stats.norm.logpdf(seen.reading[0], grid, np.sqrt(seen.noise[0]))
    belief -= special.logsumexp(belief)
    for date, step in enumerate(steps, 1):
        day = jax.device_get(euler_moments(VALUES, 0.0, grid[:, None], step))
        shock = (grid - day.yield_mean) / day.yield_sd
        move = stats.norm.logpdf(shock) + np.log((grid[1] - grid[0]) / day.yield_sd)
        mean_return = day.spot_mean + day.spot_on_yield * shock
        move += stats.norm.logpdf(seen.returns[date - 1], mean_return, np.sqrt(day.spot_rest))
        belief = special.logsumexp(belief[:, None] + move, axis=0)
        belief += stats.norm.logpdf(seen.reading[date], grid, np.sqrt(seen.noise[date]))
    return special.logsumexp(belief)


def test_a_squeeze_of_the_curve_leaves_the_estimate_exact_and_quiet():
    panel = MODEL.arrays(MODEL.prepare(zoo.simulate(MODEL, VALUES, start="2010-03", end="2010-03")))
    seen = pseudo_observations(VALUES, panel, 0.0)
    calm = seen.reading - seen.reading[0]
    seen = seen._replace(reading=calm + 0.5 * (np.arange(len(calm)) >= 10))

    @jax.jit(static_argnums=0)
    def estimates(steered):
        model = filters.particle_model(VALUES, seen, twist=twist_of(VALUES, seen, panel) if steered else None)
        keys = jax.random.split(jax.random.key(0), 400)
        return jax.lax.map(lambda key: filters.run(key, model, seen, panel, 64, "likelihood").log_likelihood, keys)

    steered = np.asarray(estimates(True))
    assert steered.std() < 0.3
    assert np.std(estimates(False)) > 2
    ratios = np.exp(steered - on_a_grid(jax.device_get(seen), panel.step))
    assert ratios.mean() == pytest.approx(1, abs=4 * stats.sem(ratios))


@pytest.mark.long
@pytest.mark.parametrize(
    "command",
    [
        "stochastic-volatility energy/gas_nearby.csv --start 2021 --end 2022 --set contracts=12 --set jumps=true "
        "--set seasonal=true",
        "liu-tang agriculture/soybean.csv --start 2007 --end 2008",
        "stochastic-volatility energy/wti_nearby.csv --spot energy/wti_spot.csv --start 2019-07 --end 2020-12 "
        "--drop-nonpositive --set contracts=12 --set jumps=true",
    ],
)
def test_violent_years_converge(real, run, tmp_path, monkeypatch, command):
    monkeypatch.chdir(real)
    status, _, errors = run("fit", *command.split(), "-o", tmp_path / "fit.nc")
    assert status == 0, errors
