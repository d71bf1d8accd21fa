"""What `fit` samples is the program, whatever a user changes in it."""

import inspect

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import xarray as xr
from scipy import stats

import zoo
from inference.mcmc.chains import Run
from tests.fixed import fit_at
from tests.small import EVERY_SAMPLER, SMALL, small_sample
from zoo.fitting.plan import _kernel_suits_the_edit, _unchecked_plan, plan_for, planned_sampler, tuning_of
from zoo.models.affine_futures import program

MODEL = zoo.AffineFutures()


def copied(old, new):
    """The program's file, pasted into a notebook, with one change."""
    source = inspect.getsource(program)
    assert old in source
    names = {"__name__": "__main__"}
    exec(source.replace(old, new), names)
    return zoo.from_numpyro(names["affine_futures"], like=MODEL, name="edited")


STUDENT = copied("dist.Normal(0.0, 1.0)", 'dist.StudentT(numpyro.sample("df", dist.Gamma(2.0, 0.1)))')


@pytest.mark.long
def test_scaling_the_program_widens_the_posterior_as_the_root_of_the_scale():
    oil = zoo.simulate(MODEL, MODEL.published(), start="1980", end="2014")
    quarter = zoo.from_numpyro(numpyro.handlers.scale(MODEL.program, 0.25), like=MODEL)
    whole, tempered = (zoo.fit(model, oil) for model in (MODEL, quarter))
    assert tempered.converged
    every_ratio = tempered.summary()["sd"] / whole.summary()["sd"]
    # The law is a Gaussian posterior's. That of xi is skewed, and its long tail grows faster.
    assert (every_ratio.filter(regex="^xi") > 1.7).all()
    ratios = every_ratio.filter(regex="^(sigma|rho)")
    np.testing.assert_allclose(ratios, 2, rtol=0.15)
    assert ratios.mean() == pytest.approx(2, rel=0.04)
    assert tempered.risk_premium().dims == ("chain", "draw", "date")


@pytest.mark.end_to_end
def test_student_errors_are_what_is_sampled_and_forecast(tmp_path):
    oil = zoo.simulate(STUDENT, MODEL.published() | {"df": 3.0}, start="2005", end="2014")
    fit = zoo.fit(STUDENT, oil)
    assert fit.converged
    assert 2.4 < float(fit.posterior["df"].median()) < 3.8
    assert "does without that shortcut" in " ".join(fit.notes)
    assert stats.kurtosis(np.log(fit.forecast(1)[..., 1]), axis=None) > 2
    assert "risk premium" in repr(fit)
    fit.save(tmp_path / "fit.nc")
    assert zoo.load(tmp_path / "fit.nc", model=STUDENT).extend(25).posterior.sizes["draw"] > fit.posterior.sizes["draw"]


def test_student_errors_with_many_degrees_of_freedom_are_the_normal_ones(oil):
    sample = MODEL.prepare(oil)
    normal = fit_at(MODEL, sample, MODEL.published()).log_likelihood()
    np.testing.assert_allclose(
        fit_at(STUDENT, sample, MODEL.published() | {"df": 1e7}).log_likelihood(), normal, atol=1e-4
    )


def late_dates_ignored(data):
    MODEL.program(data._replace(log_prices=data.log_prices.at[-3:].add(1e-3)))


def rarely_heavier(data):
    """It differs from the original only far from where the sampler starts."""
    with numpyro.handlers.block(hide=["log_price"]), numpyro.handlers.trace() as sites:
        MODEL.program(data)
    with numpyro.handlers.mask(mask=sites["alpha0"]["value"] < 40):
        numpyro.sample("log_price", sites["log_price"]["fn"], obs=data.log_prices)


def prior_from_the_length(data):
    MODEL.program(data)
    numpyro.sample("spare", dist.Normal(0.0, 1.0 + 1e-9 * len(data.log_prices)))


@pytest.mark.parametrize(
    ("model", "keeps_shortcut"),
    [
        (copied("dist.LogNormal(np.log(0.01), 1.0)", "dist.HalfNormal(0.05)"), True),
        (zoo.from_numpyro(numpyro.handlers.condition(MODEL.program, {"alpha0": 0.03}), like=MODEL), True),
        (copied("dist.Normal(0.0, 1.0)", "dist.Normal(0.0, 1.001)"), False),
        (zoo.from_numpyro(late_dates_ignored, like=MODEL), False),
        (zoo.from_numpyro(rarely_heavier, like=MODEL), False),
        (zoo.from_numpyro(prior_from_the_length, like=MODEL), False),
    ],
)
@pytest.mark.end_to_end
def test_the_shortcut_stays_only_while_it_is_exact(model, keeps_shortcut, oil):
    plan = plan_for(model, model.prepare(oil))
    assert (plan.target.shortcut is not None) == keeps_shortcut == (not plan.notes)


WITH_KERNELS = [SMALL["cointegration"], SMALL["liu-tang"]]


@pytest.mark.parametrize(("model", "site"), [*zip(WITH_KERNELS, ["noise_scale", "kappa_q"], strict=True)], ids=repr)
def test_a_kernel_does_not_sample_a_program_with_a_constraint_however_remote(model, site):
    def bounded(data):
        with numpyro.handlers.trace() as sites:
            model.program(data)
        numpyro.factor("bound", jnp.where(sites[site]["value"] < 1e3, 0.0, -jnp.inf))

    def suits(program):
        plan = _unchecked_plan(zoo.from_numpyro(program, like=model), sample, None)
        return _kernel_suits_the_edit(plan, plan.kernel)

    sample = small_sample(model)
    assert suits(model.program)
    assert not suits(bounded)
    # Gibbs has every prior built in. The particle sampler reads those of the parameters from the program.
    assert suits(numpyro.handlers.condition(model.program, {site: 1.0})) == (site == "kappa_q")


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(model, marks=pytest.mark.end_to_end if model in WITH_KERNELS else pytest.mark.long)
        for model, sampler in EVERY_SAMPLER
        if sampler is None
    ],
    ids=repr,
)
def test_every_shipped_program_passes_its_check_and_a_changed_one_is_never_sampled_as_the_original(model):
    sample = small_sample(model)
    assert not plan_for(model, sample).notes
    site = sample.observed.name

    def doubled(data):
        with numpyro.handlers.trace() as sites:
            model.program(data)
        numpyro.factor("again", sites[site]["fn"].log_prob(sites[site]["value"]))

    plan = plan_for(zoo.from_numpyro(doubled, like=model), sample)
    assert plan.kernel is None
    trace = plan.target.trace(np.zeros(plan.target.size), plan.inputs)[0]
    assert "again" in trace.scored


@pytest.mark.end_to_end
def test_chains_do_not_go_on_under_a_reordered_or_changed_program(oil_fit):
    def with_model(model, attributes):
        state = (
            oil_fit._groups["sampler_state"].drop_attrs().assign_attrs(attributes, revision=tuning_of(MODEL).revision)
        )
        return type(oil_fit)(model, oil_fit.sample, oil_fit._groups | {"sampler_state": state}, dict(oil_fit.run))

    with pytest.raises(zoo.InputError, match="their order"):
        with_model(MODEL, {"sites": '[["alpha0", []], ["xi", [2]]]'}).extend(10)
    # The oldest files note no sites, so the density must tell.
    with pytest.raises(zoo.InputError, match="density is no longer the same"):
        with_model(zoo.AffineFutures(priors={"alpha0": dist.Normal(0.0, 3.0)}), {}).extend(10)


@pytest.mark.end_to_end
def test_the_check_passes_where_parameters_are_on_a_tiny_scale(real):
    model = zoo.RegimeBonds()
    sample = model.prepare(zoo.read_series(real / "macro/gsw_parameters.csv"), start="1990", end="2007")
    assert not plan_for(model, sample).notes


@pytest.mark.end_to_end
def test_a_shipped_shortcut_that_has_gone_wrong_is_not_sampled(oil, monkeypatch):
    monkeypatch.setattr("zoo.fitting.plan.agrees", lambda *arguments: False)
    plan, sampler = planned_sampler(MODEL, MODEL.prepare(oil), None, Run())
    assert "does without that shortcut" in plan.notes[0]
    assert sampler.chains.data.statistics is None


def test_draws_are_not_turned_where_an_edit_may_fix_their_sign():
    original = SMALL["cointegration"]
    beta = np.array([[0.6], [0.8]]) * np.array([1, -1, 1])[None, :, None, None]
    draws = {"beta": beta, "alpha": beta, "projection": beta @ beta.mT}
    posterior = xr.Dataset({name: (("chain", "draw", "row", f"{name}_column"), part) for name, part in draws.items()})
    assert np.ptp(tuning_of(original).aligned(posterior)["beta"].values, axis=1).max() < 1e-12
    assert tuning_of(zoo.from_numpyro(original.program, like=original)).aligned(posterior).identical(posterior)
