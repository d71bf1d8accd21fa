"""The particle filter on the days that lose one which is not steered."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import zoo
from inference.particles.chains import longest_stay
from tests.fixed import equations_of
from zoo.data.window import Window
from zoo.fitting import drawing
from zoo.models.spot_volatility import filters, pmmh
from zoo.models.spot_volatility.equations import euler_moments, unbounded
from zoo.models.spot_volatility.pseudo_observations import PseudoObservations, pseudo_observations
from zoo.models.spot_volatility.twisting import twist_of

MODEL = zoo.LiuTang(contracts=3)
PARAMETERS = {"theta": 0.3, "kappa_q": 1.0, "yield_volatility": 0.3, "yield_gap": 0.0, "sigma_e": 0.004, "mu": 0.0}
PARAMETERS |= {"yield_exposure": 0.2, "spot_volatility": 0.3, "variance_share": 0.5, "yield_q": 0.0}
VALUES = PARAMETERS | equations_of(MODEL)


def on_a_grid(seen, steps):
    """The log likelihood of the dates after the first, by sums over the yield."""
    grid = np.linspace(seen.implied_yield.min() - 0.2, seen.implied_yield.max() + 0.2, 700)
    belief = stats.norm.logpdf(grid, 0.0, 0.5) + stats.norm.logpdf(seen.implied_yield[0], grid, np.sqrt(seen.noise[0]))
    belief -= special.logsumexp(belief)
    for date, step in enumerate(steps, 1):
        day = jax.device_get(euler_moments(VALUES, 0.0, grid[:, None], step))
        shock = (grid - day.yield_mean) / day.yield_sd
        move = stats.norm.logpdf(shock) + np.log((grid[1] - grid[0]) / day.yield_sd)
        mean_return = day.spot_mean + day.spot_on_yield * shock
        move += stats.norm.logpdf(seen.returns[date - 1], mean_return, np.sqrt(day.spot_rest))
        belief = special.logsumexp(belief[:, None] + move, axis=0)
        belief += stats.norm.logpdf(seen.implied_yield[date], grid, np.sqrt(seen.noise[date]))
    return special.logsumexp(belief)


@pytest.mark.end_to_end
@pytest.mark.parametrize(("move", "noise"), [(0.5, None), (-0.2, 0.03**2)], ids=["squeeze", "below the floor"])
def test_a_jolt_of_the_curve_leaves_the_estimate_exact_and_quiet(move, noise):
    panel = MODEL.arrays(MODEL.prepare(zoo.simulate(MODEL, PARAMETERS, start="2010-03", end="2010-03")))
    seen = pseudo_observations(VALUES, panel, 0.0)
    calm = seen.implied_yield - seen.implied_yield[0]
    seen = seen._replace(implied_yield=calm + move * (np.arange(len(calm)) >= 10))
    if noise:
        seen = seen._replace(implied_yield=seen.implied_yield - 0.15, noise=0 * calm + noise)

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


@pytest.mark.end_to_end
def test_a_storm_that_the_variance_must_climb_for_leaves_the_estimate_quiet():
    model = zoo.StochasticVolatility(contracts=3)
    values = {name: VALUES[name] for name in model._descriptions() if name in VALUES}
    values |= {"variance_speed": 2.0, "variance_mean": 0.06, "xi": 1.3, "rho": 0.0} | equations_of(model)
    panel = model.arrays(model._template(Window.of("2010-01", "2010-03"), {}))
    dates = np.arange(len(panel.step))
    returns = np.where(dates < 40, 0.015, 0.08) * (-1.0) ** dates
    readings = jax.numpy.zeros(len(dates) + 1)
    seen = PseudoObservations(returns, readings, readings + 1e-8, readings)

    @jax.jit
    def estimates():
        model = filters.particle_model(values, seen, twist=twist_of(values, seen, panel))
        keys = jax.random.split(jax.random.key(0), 400)
        return jax.lax.map(lambda key: filters.run(key, model, seen, panel, 64, "likelihood").log_likelihood, keys)

    steered = np.asarray(estimates())
    assert steered.std() < 0.3
    ratios = np.exp(steered - on_a_grid_of_variances(values, returns, panel.step))
    assert ratios.mean() == pytest.approx(1, abs=4 * stats.sem(ratios))


def on_a_grid_of_variances(values, returns, steps):
    """The log likelihood where the yield is known to stay at zero, by sums over cells of the variance."""
    edges = np.linspace(0.002, 2.2, 900) ** 2
    grid = (edges[1:] + edges[:-1]) / 2
    belief = np.diff(stats.lognorm.cdf(edges, 0.7, scale=values["variance_mean"]))
    total = 0.0
    for step, change in zip(steps, returns, strict=True):
        day = jax.device_get(euler_moments(values, grid, 0.0, step))
        belief *= stats.norm.pdf(change, day.spot_mean, np.sqrt(day.spot_rest))
        total += np.log(belief.sum()) + stats.norm.logpdf(0.0, day.yield_mean, day.yield_sd)
        below = special.ndtr((unbounded(edges) - day.variance_mean[:, None]) / day.variance_sd[:, None])
        belief = belief / belief.sum() @ np.diff(below)
    return total


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::zoo.ConvergenceWarning")
def test_where_the_filter_cannot_serve_nuts_takes_over_unless_the_particles_are_given(monkeypatch):
    def too_noisy(*_):
        raise ArithmeticError("With 1024 particles the log likelihood still has standard deviation 9.")

    monkeypatch.setattr(pmmh, "choose_particle_count", too_noisy)
    data = zoo.simulate(MODEL, PARAMETERS, start="2010-03", end="2010-03")
    fit = zoo.fit(MODEL, data, warmup=25, draws=25)
    assert fit.run["sampler"] == "NUTS"
    assert "standard deviation 9), so NUTS samples the posterior instead." in fit.notes[-1]
    assert fit.extend(10).posterior.sizes["draw"] == 35
    insisted = zoo.fit(zoo.LiuTang(contracts=3, particles=64), data, warmup=25, draws=25)
    assert insisted.run["sampler"] == "PMMH"


def test_a_stay_does_not_run_on_into_the_next_chain():
    assert longest_stay(np.array([[1.0, 2, 3, 3], [3, 3, 3, 4]])) == 3
    assert longest_stay(np.array([[1.0, 2], [2, 1]])) == 1


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::zoo.ConvergenceWarning")
def test_stuck_chains_begin_again_with_more_particles_and_resume_and_extend_with_them(monkeypatch, tmp_path):
    monkeypatch.setattr(pmmh, "_STUCK", 2)
    monkeypatch.setattr(pmmh, "_MOST", 256)
    monkeypatch.setattr(drawing, "_FAR_SHORT", 1)
    data = zoo.simulate(MODEL, PARAMETERS, start="2010-03", end="2010-03")
    fit, resumed = (zoo.fit(MODEL, data, max_draws=50, checkpoint=tmp_path / "run") for _ in range(2))
    assert "A chain stuck with 64 particles, so sampling began again with more." in fit.notes
    assert fit.posterior.equals(resumed.posterior)
    statistics = fit.extend(25).idata.sample_stats
    assert (statistics["particles"] == 256).all()
    assert np.isfinite(statistics["lp"]).all()


@pytest.mark.long
@pytest.mark.parametrize(
    "command",
    [
        "stochastic-volatility energy/gas_nearby.csv --start 2021 --end 2022 --set contracts=12 --set jumps=true "
        "--set seasonal=true",
        "liu-tang agriculture/soybean.csv --start 2007 --end 2008",
        "stochastic-volatility energy/gas_nearby.csv --start 2013-07 --end 2014-12 --set contracts=6",
        "liu-tang metals/copper.csv --yields macro/gsw_parameters.csv --start 2007 --end 2008-09 "
        "--set stochastic_rate=true",
        "stochastic-volatility energy/wti_nearby.csv --spot energy/wti_spot.csv --start 2019-07 --end 2020-12 "
        "--drop-nonpositive --set contracts=12 --set jumps=true",
    ],
)
def test_violent_years_converge(real, run, tmp_path, monkeypatch, command):
    monkeypatch.chdir(real)
    status, _, errors = run("fit", *command.split(), "-o", tmp_path / "fit.nc")
    assert status == 0, errors
