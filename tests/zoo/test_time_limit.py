"""A clock that counts work stands in for the real one, so nothing here depends on the machine's speed."""

import dataclasses

import jax
import numpy as np
import pytest

import zoo
from inference import density
from inference.deadline import within
from inference.mcmc import pilot, split, tempered
from inference.mcmc.chains import Chains
from tests.programs import DRIFT, PRICES
from zoo.fitting.clock import Clock
from zoo.models.spot_volatility import pmmh

pytestmark = pytest.mark.filterwarnings("ignore::zoo.ConvergenceWarning")
MODEL = zoo.AffineFutures()


@dataclasses.dataclass
class Work:
    seconds: float = 0.0
    by_transition: float = 1.0
    by_gradient: float = 0.0
    """Of those that the host asks for, outside any transition."""


@pytest.fixture(autouse=True)
def work(monkeypatch):
    done = Work()
    transitions = Chains._transitions

    def counted_transitions(chains, rates, span):
        done.seconds += done.by_transition * (span[1] - span[0])
        return transitions(chains, rates, span)

    def counted(gradient):
        def call(*arguments):
            done.seconds += done.by_gradient
            return gradient(*arguments)

        return call

    monkeypatch.setattr(Chains, "_transitions", counted_transitions)
    monkeypatch.setattr(density, "value_and_gradient", counted(density.value_and_gradient))
    monkeypatch.setattr(split, "one_chain", counted(split.one_chain))
    monkeypatch.setattr("zoo.fitting.clock.monotonic", lambda: done.seconds)
    return done


def test_it_ends_with_the_first_draws_of_the_unbroken_run_which_extend_completes(oil):
    with pytest.warns(zoo.ConvergenceWarning, match="ESS"):
        fit = zoo.fit(MODEL, oil, time_limit=160)
    assert "The time limit of 160 seconds ended sampling after 100 draws a chain." in fit.notes
    longer = fit.extend(time_limit=50)
    assert "ended sampling after 150 draws" in longer.notes[-1]
    np.testing.assert_array_equal(longer.posterior["xi"], zoo.fit(MODEL, oil, draws=150).posterior["xi"])


def test_a_cut_warm_up_still_gives_draws_and_leaves_its_checkpoint_on_the_unbroken_run(oil, oil_fit, tmp_path):
    short = zoo.fit(MODEL, oil, time_limit=40, checkpoint=tmp_path / "run")
    assert not short.converged
    assert short.posterior.sizes["draw"] == 10
    assert "ended the warm-up after 30 of 60 steps" in " ".join(short.notes)
    resumed = zoo.fit(MODEL, oil, checkpoint=tmp_path / "run")
    assert resumed.posterior.equals(oil_fit.posterior)


def test_a_search_for_the_mode_ends_too_and_its_fit_never_converges(oil, oil_fit, work, tmp_path):
    work.by_gradient = 1.0
    short = zoo.fit(MODEL, oil, time_limit=20, checkpoint=tmp_path / "run")
    assert work.seconds <= 20
    assert "The time limit of 20 seconds ended the search for a start." in short.notes
    assert "Fit afresh" in repr(short)
    short.save(tmp_path / "fit.nc")
    assert zoo.load(tmp_path / "fit.nc").extend(25).verdict.history.unfinished_stages == 1
    assert zoo.fit(MODEL, oil, checkpoint=tmp_path / "run").posterior.equals(oil_fit.posterior)


@pytest.mark.parametrize("thin", [1, 1000])
def test_slow_transitions_overrun_it_by_one_of_warm_up_and_one_draw(oil, work, thin):
    work.by_transition = 30.0
    short = zoo.fit(MODEL, oil, time_limit=20, thin=thin)
    assert work.seconds == 60
    assert short.posterior.sizes["draw"] == 1
    assert "NOT CONVERGED" in repr(short)


def test_cheap_work_finishes_however_late_compiling_lets_it_begin(oil, oil_fit, work, monkeypatch):
    def compiles(*arguments):
        work.seconds += 100

    work.by_gradient = work.by_transition = 1e-4
    monkeypatch.setattr("zoo.fitting.sampling.check_program", compiles)
    assert zoo.fit(MODEL, oil, time_limit=20).posterior.equals(oil_fit.posterior)


def test_a_stage_of_tempering_that_would_overrun_does_not_begin(work, monkeypatch):
    work.by_gradient = 0.01  # Each population needs thousands.
    work.by_transition = 1e-3
    monkeypatch.setattr(tempered, "_stage", None)
    fit = zoo.fit(DRIFT, PRICES, sampler="smc", time_limit=20)
    assert "ended the warm-up after 0 of" in " ".join(fit.notes)
    assert not fit.converged


def test_the_pilot_of_a_hierarchy_stops_and_is_the_same_in_any_parts(work, monkeypatch):
    adapt = pilot._adapt
    sd = np.array([0.1, 10.0])

    def counted(*arguments):
        work.seconds += np.diff(arguments[-1]).item()
        return adapt(*arguments)

    def normal(position, sd):
        return -((position / sd) ** 2).sum() / 2

    monkeypatch.setattr(pilot, "_adapt", counted)
    with within(lambda: 20 - work.seconds):
        pilot.pilot_start(normal, sd, np.zeros(2), 0)
    assert work.seconds == 20
    with within(lambda: 1000 - work.seconds):
        in_parts = pilot.pilot_start(normal, sd, np.zeros(2), 0).scale.dense
    np.testing.assert_array_equal(in_parts, pilot.pilot_start(normal, sd, np.zeros(2), 0).scale.dense)
    np.testing.assert_allclose(np.diag(in_parts), sd, rtol=0.3)


def test_the_pilot_runs_of_a_particle_filter_stop(work):
    def noisy_filter(key, count):
        work.seconds += 1
        return 100 * float(jax.random.normal(key))

    with within(lambda: 20 - work.seconds):
        pmmh._enough_particles(jax.random.key(0), noisy_filter)
    assert work.seconds == 20


def test_a_limit_that_is_not_reached_changes_nothing(oil, oil_fit):
    fit = zoo.fit(MODEL, oil, time_limit=1e4)
    assert fit.posterior.equals(oil_fit.posterior)
    assert fit.notes == oil_fit.notes


def test_the_command_line_saves_the_draws_so_far(run, oil_csv, tmp_path):
    status, _, errors = run("fit", "affine-futures", oil_csv, "--time-limit", 2, "-o", tmp_path / "fit.nc")
    assert status == 3
    assert "time limit of 2 seconds" in errors
    assert not zoo.load(tmp_path / "fit.nc").converged


@pytest.mark.parametrize("limit", [0, -1, float("nan"), "60", True])
def test_a_limit_must_be_a_positive_number(limit):
    with pytest.raises(zoo.InputError, match="positive number of seconds"):
        Clock(limit)
