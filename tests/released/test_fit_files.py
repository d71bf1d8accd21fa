"""Files that a release wrote, from simulated data. They are never made again: later releases must open them."""

import json
from pathlib import Path

import pytest
import xarray as xr

import zoo
from zoo.models import REGISTRY

FOLDER = Path(__file__).with_name("format-1")
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def test_every_model_has_one():
    assert set(EXPECTED) == set(REGISTRY)


@pytest.mark.portability
@pytest.mark.parametrize("name", EXPECTED)
def test_it_opens_whole_and_survives_another_save(name, tmp_path):
    fit, expected = zoo.load(FOLDER / f"{name}.nc"), EXPECTED[name]
    assert expected["settings"].items() <= json.loads(json.dumps(fit.model._settings())).items()
    assert (fit.model.name, len(fit.sample.dates), fit.run["draws"]) == (name, expected["dates"], 10)
    assert list(fit.model.priors) == ["sigma_e"] * (name == "affine-futures")
    assert fit.summary()["mean"].notna().all()
    fit.save(tmp_path / "again.nc")
    old, new = (xr.load_datatree(path, engine="h5netcdf") for path in (FOLDER / f"{name}.nc", tmp_path / "again.nc"))
    xr.testing.assert_identical(old, new)


@pytest.mark.long
@pytest.mark.parametrize("name", EXPECTED)
def test_its_draws_still_mean_the_same(name):
    fit = zoo.load(FOLDER / f"{name}.nc")
    again = float(fit._log_likelihood_by_date().sum("date").mean())
    assert again == pytest.approx(EXPECTED[name]["log_likelihood"], rel=1e-6)
    assert fit.plot().axes
