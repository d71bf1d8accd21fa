"""The accelerator's paths, on two virtual CPU devices."""

import dataclasses
import itertools
import re

import jax
import numpy as np
import pytest

import zoo
from inference.deadline import within
from inference.mcmc.chains import Run
from tests.small import EVERY_MODEL, EVERY_SAMPLER, SMALL, small_sample
from zoo.calibration.devices import Agreement
from zoo.fitting.budget import Budget
from zoo.fitting.plan import plan_for, target_of, tuning_of
from zoo.verbs import fit_sample

pytestmark = pytest.mark.filterwarnings("ignore::zoo.ConvergenceWarning")
OTHER_RECURSIONS = [(zoo.IndexForecast(method=method), None) for method in ("holt-winters", "pooled")]
OTHER_SETTINGS = [
    ("affine-futures", {"seasonal": True}, None),
    ("latent-curve", {"factors": 3, "seasonal": True}, None),
    *(("cointegration", {"stationary": True, "lags": 1, "hierarchy": True}, sampler) for sampler in (None, "nuts")),
    ("cointegration", {"rank": 2, "factors": 0, "seasonal": True}, None),
    ("stochastic-volatility", {"reverting": True, "front_as_spot": True}, None),
    ("liu-tang", {"ribeiro_hodges": True}, None),
    ("liu-tang", {"stochastic_rate": True}, None),
    ("regime-futures", {"switching_slopes": True, "seasonal": True}, None),
    ("regime-bonds", {"errors": "persistent"}, None),
    ("contract-volatility", {"errors": "weibull", "common_level": True, "curved": True}, None),
    *(("index-forecast", {"method": method}, None) for method in ("ar", "ses", "holt", "var")),
]
OTHER_SAMPLERS = [(dataclasses.replace(SMALL[name], **settings), sampler) for name, settings, sampler in OTHER_SETTINGS]


def assert_agree(a, b):
    """Means within four standard errors, and sds within what the effective sample sizes allow."""
    a, b = a.summary(), b.summary()
    noise = np.sqrt(1 / a[["ess_bulk", "ess_tail"]].min(axis=1) + 1 / b[["ess_bulk", "ess_tail"]].min(axis=1))
    assert noise.max() < 0.15
    assert (np.abs(a["mean"] - b["mean"]) / a["sd"] / noise).max() < 4
    widths = [table["97.5%"] - table["2.5%"] for table in (a, b)]
    assert (np.abs(np.log(widths[0] / widths[1])) / noise).max() < 5


@pytest.mark.parametrize(
    ("device", "chains", "sampler"),
    [pytest.param("cpu:0", 4, "HMC", marks=pytest.mark.long), ("cpu:0,1", 4, "HMC"), ("cpu:0,1", 128, "ChEES")],
)
@pytest.mark.end_to_end
def test_vectorised_sharded_and_many_chains_agree_with_the_default(device, chains, sampler, oil, oil_fit):
    fit = zoo.fit(oil_fit.model, oil, device=device, chains=chains)
    assert (fit.converged, fit.run["sampler"], fit.posterior.sizes["chain"]) == (True, sampler, chains)
    assert_agree(fit, oil_fit)


@pytest.mark.long
@pytest.mark.parametrize("model", EVERY_MODEL[1:], ids=repr)
def test_every_other_model_agrees_when_sharded(model):
    sample = small_sample(model)
    assert_agree(*(fit_sample(model, sample, Budget(device=device), {}) for device in ("cpu", "cpu:0,1")))


@pytest.mark.parametrize(
    ("model", "loops"),
    [
        pytest.param(zoo.LatentCurve(contracts=6, weekly=True), [1, 0], marks=pytest.mark.end_to_end),
        pytest.param(zoo.LatentCurve(contracts=6, weekly=True, errors="persistent"), [1, 0], marks=pytest.mark.long),
        pytest.param(zoo.RegimeFutures(), [2, 0], marks=pytest.mark.long),
        pytest.param(zoo.CurveRisk(contracts=4), [3, 2], marks=pytest.mark.long),
        pytest.param(zoo.IndexForecast(), [1, 0], marks=pytest.mark.long),
    ],
    ids=repr,
)
def test_the_density_that_is_parallel_in_time_is_the_same(model, loops):
    """`loops` counts those over the dates, in each form."""
    sample = small_sample(model)
    tuning = tuning_of(model)
    target, inputs = target_of(tuning, sample, shortcut=True)
    position = target.positions(tuning.starts(sample), inputs)[0]
    forms = [
        jax.jit(dataclasses.replace(target, parallel=parallel)).trace(position, inputs) for parallel in (False, True)
    ]
    dates = len(jax.tree.leaves(inputs.data)[0])
    assert [str(form.jaxpr).count(f"length={dates}") for form in forms] == loops
    values = [float(form.lower().compile()(position, inputs)) for form in forms]
    assert values[0] == pytest.approx(values[1], rel=1e-8)


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    ("model", "algorithm", "chains"),
    [
        (EVERY_MODEL[0], None, 64),
        *(pytest.param(*case, 4, marks=pytest.mark.long) for case in EVERY_SAMPLER + OTHER_RECURSIONS + OTHER_SAMPLERS),
    ],
    ids=repr,
)
def test_each_sampling_step_lowers_for_cuda_without_the_host(model, algorithm, chains):
    plan = plan_for(model, small_sample(model), algorithm)
    with within(itertools.count(0, -1).__next__):  # Only shapes matter, so the search for a mode gets no time.
        sampler = plan.sampler(Run(chains, devices=tuple(jax.devices("cpu"))))
    function, arguments = sampler.chains.next_call()
    exported = jax.export.export(function, platforms=["cuda"])(*arguments)
    calls = set(re.findall(r"custom_call @([\w.]+)", text := exported.mlir_module()))
    assert exported.nr_devices == 2
    assert "stablehlo.while" in text
    # The hybrid solvers, such as that for eigenvalues, do part of their work on the host.
    assert not [call for call in calls if re.search("callback|lapack|hybrid|python", call)]
    assert not re.search(r"stablehlo\.(send|recv|infeed|outfeed)", text)


@pytest.mark.parametrize(
    ("device", "chains", "message"),
    [("gpu", 4, "finds no GPU"), ("cpu:7", 4, "finds 2 cpu devices"), ("cpu:0,1", 5, "equally"), ("gup", 4, "must be")],
)
def test_a_missing_device_is_a_clear_error(device, chains, message, oil_csv, run, tmp_path):
    if device == "gpu" and jax.default_backend() == "gpu":
        pytest.skip("this machine has a GPU")
    words = ["--market", "CL", "--device", device, "--chains", chains, "-o", tmp_path / "fit.nc"]
    status, _, errors = run("fit", "affine-futures", oil_csv, *words)
    assert status == 2
    assert message in errors


@pytest.mark.end_to_end
def test_the_check_of_a_device_compares_and_times(run):
    status, output, _ = run("check-device", "affine-futures", "--device", "cpu:0", "--chains", 4)
    assert status == 0
    assert re.search(r"affine-futures: agrees.*4 on cpu +4 on cpu:0\naffine-futures +[\d.]+ +[\d.]+", output, re.DOTALL)


def test_it_tells_a_shifted_a_wider_and_an_unmixed_posterior(oil_fit):
    table = oil_fit.summary()
    shifted = table.assign(mean=table["mean"] + 0.3 * table["sd"])
    wider = table.assign(**{"2.5%": table["2.5%"] - 3 * table["sd"]})
    others = table, shifted, wider, table.assign(ess_tail=np.nan)
    assert [Agreement.of("", table, other).verdict for other in others] == ["agrees", "DIFFERS", "DIFFERS", "UNCLEAR"]
