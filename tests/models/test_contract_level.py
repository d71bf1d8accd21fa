"""A common level and a curved effect of time, and the storage model behind the paper's first figure."""

import numpy as np
import pytest
from scipy import optimize, special

import zoo


@pytest.mark.long
def test_a_trend_is_told_from_inventories_and_the_curve_is_recovered():
    model = zoo.ContractVolatility(length=60, common_level=True, curved=True)
    window = {"start": "2010", "end": "2014"}
    contracts = zoo.simulate(model, **window).truth["level"].size
    effects = np.outer([1.5, -0.3, -0.2], np.ones(contracts))
    level = np.linspace(-0.7, 0.7, contracts)
    values = {"effects": effects, "level": level, "curvature": [0.3, -0.1], "sigma_e": 0.5, "partial_correlation": 0.5}
    market = zoo.simulate(model, values, **window)
    fit = zoo.fit(model, market)
    assert fit.converged
    for name in ("curvature", "mean_effect", "level"):
        draws = fit.posterior[name]
        assert (np.abs(draws.mean(("chain", "draw")) - market.truth[name]) < 4 * draws.std(("chain", "draw"))).all()
    assert np.corrcoef(fit.posterior["level"].mean(("chain", "draw")), level)[0, 1] > 0.95
    inventory = fit.posterior["mean_effect"].sel(effect="inventory")
    assert inventory.quantile(0.99) < 0
    conditional = fit.smoothing_sensitivity().loc[("inverse", 1.0), "inventory"]
    assert conditional["sd"] == pytest.approx(float(inventory.std()), rel=0.25)


def test_storers_do_what_a_planner_would():
    """Competitive storage maximises the expected surplus, which a plain search finds without any price."""
    shocks = special.ndtri((np.arange(400) + 0.5) / 400)
    last = np.linspace(0, 80, 801)

    def utility(surplus):
        return 100 * surplus - surplus**2

    def second(stored):
        available = stored + 10 * shocks[:, None]
        return available, utility(available - last) - 2 * last + utility(last) / 1.05

    def loss(stored, carried):
        return 2 * stored - utility(carried - stored) - second(stored)[1].max(axis=1).mean() / 1.05

    found = zoo.storage_equilibrium([0, 12, 30, 70])
    for carried in found["carry_in"].values:
        row = found.sel(carry_in=carried)
        stored = optimize.minimize_scalar(loss, bounds=(0, 100), args=(carried,)).x
        available, surplus = second(stored)
        prices = 100 - 2 * (available[:, 0] - last[surplus.argmax(axis=1)])
        assert row["inventory"] == pytest.approx(stored, abs=0.05)
        assert row["expected_absolute_change"][0] == pytest.approx(np.abs(prices - prices.mean()).mean(), rel=0.01)
    change = found["expected_absolute_change"]
    assert (change.sel(delivery=2).diff("carry_in") < 0).all()
    # Without stocks a shock stays in its own period. With plenty, both futures move alike but for interest.
    assert change[0, 1] < change[0, 0] / 3
    assert change[-1, 1] == pytest.approx(1.05 * change[-1, 0].item(), rel=1e-3)
    with pytest.raises(zoo.InputError, match="none negative"):
        zoo.storage_equilibrium(-1)
