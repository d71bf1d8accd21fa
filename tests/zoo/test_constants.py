"""A shipped model's results follow an edit of its program, or refuse with the reason."""

import dataclasses
import inspect
import sys

import numpy as np
import numpyro
import pandas as pd
import pytest

import zoo
from inference.density import compiled_density
from tests.fixed import fit_at
from tests.small import SMALL, small_market, small_template, small_window
from zoo.fitting.plan import plan_for
from zoo.models import model_class
from zoo.spec.structure import structure_of
from zoo.verbs import fit_class


def copied(model, old, new):
    """The program's file, pasted into a notebook, with one change."""
    source = inspect.getsource(sys.modules[model._program.__module__])
    assert old in source
    names = {"__name__": "__main__"}
    exec(source.replace(old, new), names)
    return zoo.from_numpyro(names[model._program.__name__], like=model, name="edited")


def with_constant(model, name, value):
    """As if the program had the number in place of the site."""
    program = numpyro.handlers.block(numpyro.handlers.condition(model.program, {name: value}), hide=[name])
    return zoo.from_numpyro(program, like=model, name="constant")


def scalar_priors():
    """CI runs one for each kind of process, and the long tests run the others."""
    of_each_kind = ("latent-curve", "regime-futures", "curve-risk", "stochastic-volatility")
    for name, model in SMALL.items():
        structure = structure_of(model, small_template(model))
        scalars = [site for site in structure.latent if not structure.sites[site].shape]
        for site in scalars:
            is_in_ci = name in of_each_kind and site == scalars[0]
            yield pytest.param(name, site, marks=pytest.mark.end_to_end if is_in_ci else pytest.mark.long)


def at_the_truth(model, name):
    """A fit that ends some dates before the market does, with the parameters that made it."""
    market = small_market(name)
    dates = SMALL[name].prepare(market).dates
    sample = model.prepare(market, end=dates[-5])
    shapes = structure_of(model, sample).sites
    values = {
        site: value[tuple(map(slice, shapes[site].shape))] for site, value in market.truth.items() if site in shapes
    }
    return fit_at(model, sample, values, draws=20)


def results(fit, market):
    found = {"likelihood": fit.log_likelihood(), "checks": fit.checks()[["data", "model"]]}
    if not fit.model._panel.no_forecast:
        found["forecast"] = fit.forecast(2)
    if fit.model._panel.scale != "other":
        last = fit._table.last(1)
        key = f"{last.delivery[0, -1]}" if last.has_contracts else last.markets[0].code
        found["scenario"] = fit.forecast(1, given={key: np.exp(last.log_prices[0, -1 if last.has_contracts else 0])})
        found["risk"] = fit.risk({key: 1})
        found["scores"] = fit.out_of_sample(market, {key: 1})[["mean", "log_score", "pit"]]
    return found


@pytest.mark.parametrize(("name", "site"), list(scalar_priors()))
def test_a_constant_in_place_of_a_prior_breaks_no_verb(name, site):
    market = small_market(name)
    model = with_constant(SMALL[name], site, float(market.truth[site]))
    fit = at_the_truth(model, name)
    expected = results(at_the_truth(SMALL[name], name), market)
    for verb, found in results(fit, market).items():
        np.testing.assert_allclose(found, expected[verb], rtol=1e-6, atol=1e-9, err_msg=verb)
    assert all(str(finding) for finding in fit._shown_findings())
    assert all(fit.plot(figure).axes for figure in fit.figures[:1])
    start, end = small_window(model)
    assert site not in zoo.simulate(model, start=start, end=end).truth
    plan = plan_for(model, fit.sample)
    assert plan.tuning == type(plan_for(SMALL[name], fit.sample).tuning)(model)
    if plan.kernel is None:
        (position,) = plan.target.positions(plan.starts[:1], plan.inputs)
        assert np.isfinite(np.hstack(compiled_density(plan.target, plan.inputs)(position))).all()


@pytest.mark.long
@pytest.mark.parametrize("name", SMALL)
def test_a_program_with_a_constant_is_sampled_updated_and_reported(name, tmp_path):
    site = next(case.values[1] for case in scalar_priors() if case.values[0] == name)
    market = small_market(name)
    model = with_constant(SMALL[name], site, float(market.truth[site]))
    fit = zoo.fit(model, market, end=SMALL[name].prepare(market).dates[-2])
    assert fit.converged
    assert site not in fit.update(market).posterior
    assert zoo.report(fit, tmp_path / "report.html").stat().st_size


@pytest.mark.end_to_end
def test_a_gaussian_curves_premium_and_options_follow_an_edit_of_its_pricing_equation():
    original = SMALL["latent-curve"]
    edited = copied(original, 'result = values["mu_q"] * years', 'result = (values["mu_q"] + 0.1) * years')
    before, after = (at_the_truth(model, "latent-curve") for model in (original, edited))
    np.testing.assert_allclose(after.risk_premium(26), before.risk_premium(26) - 0.1 * 26 * 7 / 365.25)
    with pytest.raises(zoo.InputError, match=r"formulas of LatentCurve do not hold for edited.*another distribution"):
        after.gibson_schwartz()
    assert "do not hold" in repr(after._shown_findings())

    doubled = copied(original, "loadings=panel.by_maturity(", "loadings=2 * panel.by_maturity(")
    after = at_the_truth(doubled, "latent-curve")
    np.testing.assert_allclose(after.volatility(10), 2 * before.volatility(10))
    np.testing.assert_allclose(
        *(fit.options(50.0, contract=4)["implied_volatility"] * factor for fit, factor in ((after, 1), (before, 2)))
    )


@pytest.mark.end_to_end
def test_a_premium_that_depends_on_the_factors_is_that_of_the_last_date():
    """With the spot's own factor reverting, its expected level falls by that share of the last one."""
    original = SMALL["latent-curve"]
    edited = copied(original, "[..., None] * np.eye(count),", "[..., None] * np.eye(count) * (1 - 1e-3 * first),")
    before, after = (at_the_truth(model, "latent-curve") for model in (original, edited))
    np.testing.assert_allclose(after.risk_premium(26), before.risk_premium(26) - 1e-3 * after.factors()[..., -1, 0])


@pytest.mark.end_to_end
def test_annual_figures_need_shocks_that_follow_the_clock():
    weekly = dataclasses.replace(SMALL["latent-curve"], weekly=True)
    truth = small_market("latent-curve").truth
    market = zoo.simulate(SMALL["latent-curve"], truth, start="2010", end="2010-11-12")

    def at(step):
        edited = copied(
            weekly, "state_space(parameters, data)", f"state_space(parameters, data._replace(elapsed={step}))"
        )
        return fit_at(edited, edited.prepare(market), truth)

    even, doubled = at("0 * data.elapsed + 1 / 52"), at("2 * data.elapsed")
    for verb in (even.volatility, lambda: even.options(50.0, contract=3)):
        with pytest.raises(zoo.InputError, match=r"follow \w+\.elapsed"):
            verb()
    plain = fit_at(weekly, weekly.prepare(market), truth)
    np.testing.assert_allclose(doubled.volatility(), 2**0.5 * plain.volatility(), rtol=1e-6)
    implied = [fit.options(50.0, contract=3)["implied_volatility"] for fit in (doubled, plain)]
    np.testing.assert_allclose(implied[0], 2**0.5 * implied[1], rtol=0.01)


@pytest.mark.end_to_end
@pytest.mark.parametrize("name", ["latent-curve", "curve-risk", "affine-futures"])
def test_an_edit_can_scale_its_shocks_by_a_covariate(name):
    """The covariate is one on the first dates, and two from then on."""
    old, new = {
        "latent-curve": ("covariance * integrals,", "covariance * integrals * size[:, None] ** 2,"),
        "curve-risk": ("step, log_scales(data),", "step, log_scales(data) + jnp.log(size),"),
        "affine-futures": ("dist.Normal(0.0, 1.0)  #", "dist.Normal(0.0, size)  #"),
    }[name]
    edited = copied(SMALL[name], old, new)

    def program(data, covariates):
        edited._program.__globals__["size"] = covariates / covariates[0]
        edited.program(data)

    model = zoo.from_numpyro(program, like=SMALL[name])
    before = at_the_truth(SMALL[name], name)
    days = pd.date_range(before.sample.dates[0], before.sample.dates[-1] + pd.Timedelta(days=90))
    size = pd.Series(1.0 + (days >= before.sample.dates[-1]), days, name="size")
    market = small_market(name)
    after = fit_at(model, model.prepare(market, end=before.sample.dates[-1], covariates=size), market.truth, 20)
    after._run["inputs"] = ["covariates"]
    if name == "latent-curve":
        np.testing.assert_allclose(after.volatility(), 2 * before.volatility())
    wide, narrow = after.out_of_sample(market, {2: 1}, covariates=size), before.out_of_sample(market, {2: 1})
    assert abs(wide["pit"][0] - 0.5) < abs(narrow["pit"][0] - 0.5)
    assert after.risk({2: 1})["volatility"].iloc[0] == pytest.approx(
        2 * before.risk({2: 1})["volatility"].iloc[0], rel=0.2
    )


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    ("name", "old", "new", "result"),
    [
        (
            "affine-futures",
            "jax.jit(reduced_form)(parameters)",
            'reduced_form(parameters | {"alpha0": alpha0 + 0.1})',
            "risk_premium",
        ),
        ("regime-bonds", "intercepts=a.T,", "intercepts=a.T + 0.1,", "term_premium"),
        ("cointegration", "return levels @ long_run", "return 2 * levels @ long_run", "half_life"),
        (
            "stochastic-volatility",
            "return carry + storage * years",
            "return 0.01 + carry + storage * years",
            "backwardation_probability",
        ),
    ],
)
def test_a_closed_formula_refuses_an_edit_of_the_equations(name, old, new, result):
    with pytest.raises(zoo.InputError, match="do not hold"):
        getattr(at_the_truth(copied(SMALL[name], old, new), name), result)()


@pytest.mark.end_to_end
def test_a_spot_models_forecasts_and_filter_follow_an_edit_of_its_differential_equation():
    name = "stochastic-volatility"
    edited = copied(
        SMALL[name],
        'SpotMove(values["mu"] - net_yield - total / 2, on_yield',
        'SpotMove(values["mu"] + 2.52 - net_yield - total / 2, on_yield',
    )
    before, after = (at_the_truth(model, name) for model in (SMALL[name], edited))
    np.testing.assert_allclose(np.log(after.forecast(3) / before.forecast(3))[0, 0, :, 0], [0.01, 0.02, 0.03])
    first = [fit.out_of_sample(small_market(name), {"spot": 1})["mean"][0] for fit in (before, after)]
    assert first[1] - first[0] == pytest.approx(0.01)


@pytest.mark.parametrize("name", SMALL)
def test_no_model_has_more_than_ten_hooks(name):
    def overridden(kind, base):
        own = {
            member for parent in kind.__mro__ if parent.__module__.startswith("zoo.models") for member in vars(parent)
        }
        offered = {*dir(base), *base.__annotations__}
        return {member for member in own & offered if not member.startswith("__")}

    hooks = overridden(model_class(name), zoo.Model) | overridden(fit_class(SMALL[name]), zoo.Fit)
    assert len(hooks) <= 10, hooks
