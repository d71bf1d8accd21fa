"""Each model's log density and gradient are those on record, so stored draws and chains mean the same."""

import numpy as np
import pytest

from tests.recorded.cases import CASES, FOLDER, densities, sample_of
from zoo.models import REGISTRY


def test_every_model_is_on_record():
    assert {model.name for model in CASES.values()} == set(REGISTRY)


@pytest.mark.end_to_end
@pytest.mark.parametrize("case", CASES)
def test_the_density_and_its_gradient_are_unchanged(case):
    recorded = dict(np.load(FOLDER / f"{case}.npz"))
    values = {name.removeprefix("value "): recorded.pop(name) for name in list(recorded) if name.startswith("value ")}
    sample = sample_of(case, recorded.pop("observed"))
    found = densities(CASES[case], sample, values, recorded.pop("position"))
    assert set(found) == set(recorded)
    for name, expected in recorded.items():
        assert np.isfinite(expected).all(), name
        np.testing.assert_allclose(found[name], expected, rtol=1e-8, atol=1e-8 * np.abs(expected).max(), err_msg=name)
