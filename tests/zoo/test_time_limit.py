"""A clock that counts blocks stands in for the real one, so nothing here depends on the machine's speed."""

import numpy as np
import pytest

import zoo
from inference.mcmc.chains import Chains
from zoo.fitting.clock import Clock

pytestmark = pytest.mark.filterwarnings("ignore::zoo.ConvergenceWarning")
MODEL = zoo.AffineFutures()
WARM_UP_BLOCKS = 12


@pytest.fixture(autouse=True)
def a_second_for_each_block(monkeypatch):
    blocks = []
    next_block = Chains._next_block

    def counted(*arguments):
        blocks.append(None)
        return next_block(*arguments)

    monkeypatch.setattr(Chains, "_next_block", counted)
    monkeypatch.setattr("zoo.fitting.clock.monotonic", lambda: float(len(blocks)))


def test_it_ends_with_the_first_draws_of_the_unbroken_run_which_extend_completes(oil):
    with pytest.warns(zoo.ConvergenceWarning, match="ESS"):
        fit = zoo.fit(MODEL, oil, time_limit=WARM_UP_BLOCKS + 4)
    assert "The time limit of 16 seconds ended sampling after 100 draws a chain." in fit.notes
    longer = fit.extend(time_limit=2)
    assert "ended sampling after 150 draws" in longer.notes[-1]
    np.testing.assert_array_equal(longer.posterior["xi"], zoo.fit(MODEL, oil, draws=150).posterior["xi"])


def test_a_cut_warm_up_still_gives_draws_and_leaves_its_checkpoint_on_the_unbroken_run(oil, oil_fit, tmp_path):
    short = zoo.fit(MODEL, oil, time_limit=4, checkpoint=tmp_path / "run")
    assert not short.converged
    assert short.posterior.sizes["draw"] == 25
    assert "ended the warm-up after 100 of 300 steps" in " ".join(short.notes)
    resumed = zoo.fit(MODEL, oil, checkpoint=tmp_path / "run")
    assert resumed.posterior.equals(oil_fit.posterior)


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
