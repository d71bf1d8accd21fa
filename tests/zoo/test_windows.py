"""Padding lets windows share compiled code, and must change no density."""

import jax
import pytest
import xarray as xr

import zoo
from benchmarks.compiling import Compiling
from inference.padding import padded_length
from tests.small import EVERY_MODEL, random_walks, released_fit, small_sample, small_template
from zoo.analysis.by_date import log_likelihood_by_date
from zoo.fitting.budget import Budget
from zoo.fitting.plan import target_of, tuning_of
from zoo.fitting.target import Inputs
from zoo.models.spot_volatility.quasi_posterior import quasi_posterior
from zoo.verbs import fit_sample

pytestmark = pytest.mark.filterwarnings("ignore::zoo.ConvergenceWarning")


@pytest.mark.end_to_end
@pytest.mark.parametrize("model", EVERY_MODEL[1:], ids=repr)
def test_padding_changes_no_likelihood(model):
    sample = random_walks(small_template(model)).at(slice(-3))
    assert padded_length(len(sample.dates)) > len(sample.dates)
    if isinstance(model, zoo.StochasticVolatility | zoo.LiuTang | zoo.Yan):
        quick = quasi_posterior(model, sample)
        plain = quick[0], Inputs(model.arrays(sample))
    else:
        plain, quick = (target_of(tuning_of(model), sample, shortcut) for shortcut in (False, True))
    values = released_fit(model.name).posterior.isel(chain=0, draw=0)
    values = {name: jax.numpy.asarray(values[name].values) for name, _ in quick[0].layout}
    score = jax.jit(
        lambda target, inputs: target.log_likelihood(model._trace(values, inputs.data), inputs), static_argnums=0
    )
    without, padded = score(*plain), score(*quick)
    assert float(padded) == pytest.approx(float(without), rel=1e-9)


def test_a_fit_on_another_window_compiles_nothing(oil, tmp_path, monkeypatch):
    """Both windows have over 200 dates, and so the same sampler."""
    monkeypatch.setattr("zoo.fitting.sampling.release_if_crowded", lambda: None)
    zoo.fit(zoo.AffineFutures(), oil).save(tmp_path / "first.nc")
    watch = Compiling()
    second = zoo.fit(zoo.AffineFutures(), oil, start="2010-07")
    assert watch.programs == 0
    second.save(tmp_path / "second.nc")  # The likelihood by date compiles once for each padded length.
    assert (on_saving := watch.programs) <= 1
    jax.jit(lambda x: x + 1)(0)
    assert watch.programs == on_saving + 1


def test_the_affine_likelihood_in_pieces_is_that_of_the_whole_sample(oil_fit):
    model, few = oil_fit.model, oil_fit._fewer_draws(8)
    sample = model.prepare(zoo.simulate(model, model.published(), start="2000", end="2011"))
    assert len(sample.dates) > 2 * 256
    pieces = type(few)(model, sample, {"posterior": few.posterior}, {}).log_likelihood()
    xr.testing.assert_allclose(pieces, log_likelihood_by_date(model, sample, few._values()), rtol=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("model", EVERY_MODEL[1:], ids=repr)
def test_nor_for_any_other_model_and_each_resumes_and_extends_exactly(model, tmp_path):
    sample, budget, file = small_sample(model), Budget(warmup=100, draws=50), tmp_path / "run.checkpoint"
    whole = fit_sample(model, sample, budget, {}, checkpoint=file)
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    assert fit_sample(model, sample, budget, {}, checkpoint=file).posterior.identical(whole.posterior)
    fit_sample(model, sample, Budget(warmup=100, draws=25), {}).save(tmp_path / "half.nc")
    longer = zoo.load(tmp_path / "half.nc").extend(25)
    xr.testing.assert_identical(longer.posterior[whole._identified], whole.posterior[whole._identified])
    watch = Compiling()
    fit_sample(model, sample.at(slice(-2)), budget, {})
    assert watch.programs == 0
