"""What the first release stored goes on correctly, or says why it cannot."""

from pathlib import Path

import numpy as np
import pytest

import zoo
from zoo.models import REGISTRY

pytestmark = pytest.mark.filterwarnings("ignore::zoo.ConvergenceWarning")


@pytest.mark.end_to_end
@pytest.mark.parametrize("name", REGISTRY)
def test_its_fits_extend_within_their_own_posterior(name):
    fit = zoo.load(Path(__file__).parents[1] / f"released/format-1/{name}.nc")
    longer = fit.extend(25)
    assert longer.posterior.isel(draw=slice(10))[fit._identified].equals(fit.posterior[fit._identified])
    assert ("new chains" in longer.notes[-1]) == (name in ("contract-volatility", "liu-tang", "stochastic-volatility"))
    before, after = np.split(longer._log_likelihood_by_date().sum("date").values, [10], axis=1)
    assert abs(after.mean() - before.mean()) < 2 * before.std()


def test_its_checkpoint_is_refused_with_the_reason_and_kept(oil, tmp_path):
    (file := tmp_path / "run.checkpoint").write_bytes(content := b"commodity-zoo checkpoint 1\n" + bytes(100))
    with pytest.raises(zoo.InputError, match="earlier release, whose chains were laid out differently"):
        zoo.fit(zoo.AffineFutures(), oil, checkpoint=file)
    assert file.read_bytes() == content


@pytest.mark.parametrize("name", REGISTRY)
def test_its_fits_are_known_as_their_models_whatever_settings_those_have_gained(name):
    path = Path(__file__).parents[1] / f"released/format-1/{name}.nc"
    model = zoo.load(path).model
    assert zoo.load(path, model=model).model == model
