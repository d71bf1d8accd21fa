import jax.numpy as jnp
import numpy as np
import pytest

from inference import minimum_chi_square


def repeated(mean):
    return jnp.repeat(mean, 3)


@pytest.mark.parametrize(
    ("implied", "estimated", "information", "message"),
    [
        (repeated, np.ma.masked_equal([1.0, -999.0, 2.0], -999.0), np.eye(3), r"estimated .* entry \[1\] .* masked"),
        (repeated, np.arange(3.0), np.eye(3) + np.eye(3, k=-1) / 2, "information must be symmetric"),
        (repeated, np.arange(3.0), np.eye(2), r"information must have shape \(3, 3\)"),
        (lambda mean: mean, np.arange(3.0), np.eye(3), r"implied gives shape \(1,\)"),
    ],
)
def test_bad_arguments_are_refused(implied, estimated, information, message):
    with pytest.raises(ValueError, match=message):
        minimum_chi_square(implied, estimated, information, np.zeros(1))


def test_a_start_of_whole_numbers_gives_the_weighted_mean():
    found = minimum_chi_square(repeated, np.arange(3.0), np.diag([1.0, 1.0, 2.0]), np.array([0]))
    assert found.value == pytest.approx(1.25)
    assert found.covariance == pytest.approx(0.25)


def test_an_exactly_identified_model_is_not_rejected():
    found = minimum_chi_square(lambda root: root**2, np.array([2.0]), np.eye(1), np.ones(1))
    assert found.df == 0
    assert np.isnan(found.p_value)
