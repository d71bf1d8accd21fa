import numpy as np
import pytest
from scipy import signal

from inference.mcmc.diagnostics import diagnose
from inference.reweighting import matching_shift, resampled_in_order, search_scale

COVARIANCE = np.array([[4.0, 0.018, 0.0], [0.018, 1e-4, 0.0], [0.0, 0.0, 1.0]])
PRECISION = np.linalg.inv(COVARIANCE)
MEAN = np.array([20.0, -0.1, 3.0])


@pytest.mark.parametrize("moves", [[True, True, True], [True, False, True]])
def test_the_shift_between_normals_is_the_gap_of_their_means_given_what_stays(moves):
    moves = np.array(moves)
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(3), COVARIANCE, 2000)
    probes = draws[:4]

    def density(position):
        return -(position - MEAN) @ PRECISION @ (position - MEAN) / 2, -PRECISION @ (position - MEAN)

    shift = matching_shift(density, probes, -PRECISION @ probes.mean(axis=0), search_scale(draws, moves))
    expected = np.zeros(3)
    expected[moves] = np.linalg.solve(PRECISION[np.ix_(moves, moves)], (PRECISION @ MEAN)[moves])
    np.testing.assert_allclose((shift - expected) / np.sqrt(np.diag(COVARIANCE)), 0, atol=0.03)


def test_the_ess_of_resampled_chains_foretells_the_error_of_their_mean():
    """Twenty small tilts take N(0, 1) to N(1, 1), and leave many copies."""
    random = np.random.default_rng(0)
    errors = []
    for _ in range(200):
        draws = signal.lfilter([np.sqrt(0.75)], [1, -0.5], random.normal(size=(4, 1050)))[:, 50:]
        for _ in range(20):
            draws = np.take_along_axis(draws, resampled_in_order(draws / 20, random), axis=1)
        errors.append((draws.mean() - 1) * diagnose(draws[..., None]).ess_bulk[0] ** 0.5)
    assert np.mean(errors) == pytest.approx(0, abs=0.3)
    assert np.std(errors) == pytest.approx(1, abs=0.25)
