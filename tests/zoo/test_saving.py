"""What users add to a fit survives its file, a failed save loses no draws, and an edited file gets a clear error."""

import dataclasses
import json
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import zoo
from tests.small import FORMAT_1

pytestmark = pytest.mark.filterwarnings("ignore::zoo.ConvergenceWarning")


@pytest.fixture
def file(drift_fit, tmp_path):
    drift_fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.fixture
def shipped(tmp_path):
    return Path(shutil.copy(FORMAT_1 / "affine-futures.nc", tmp_path / "fit.nc"))


def test_attributes_of_any_kind_survive(file):
    attributes = {"none": None, "flag": True, "table": {"a": [1, None]}, "mixed": [1, "x"], "one": [2], "text": "null"}
    fit = zoo.load(file)
    fit.idata["mine"] = xr.Dataset({"x": ("row", [1.0], attributes)}, attrs=attributes)
    fit.idata.attrs["desk"] = {"name": "oil"}
    fit.save(file)
    idata = zoo.load(file).idata
    assert idata["mine"].attrs == idata["mine"]["x"].attrs == attributes
    assert idata.attrs == {"desk": {"name": "oil"}}


def test_variables_added_to_the_fits_own_groups_survive_saving_and_extending(file):
    fit = zoo.load(file)
    fit.idata.posterior["twice"] = 2 * fit.posterior["mean"]
    fit.idata.posterior["budget"] = xr.DataArray(3.0)
    fit.idata.observed_data["weight"] = xr.DataArray(4.0)
    fit.save(file)
    loaded = zoo.load(file)
    np.testing.assert_array_equal(loaded.idata.posterior["twice"], 2 * fit.posterior["mean"])
    assert loaded.summary().equals(fit.summary())
    longer = loaded.extend(10)
    assert (longer.posterior["budget"], longer.idata.observed_data["weight"]) == (3, 4)
    assert "twice" in longer.notes[-1]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Mine(zoo.AffineFutures):
    pass


def test_a_subclasss_fit_does_not_pass_for_its_parents(shipped):
    fit = zoo.load(shipped)
    fit.model = Mine(priors=fit.model.priors)
    fit.save(shipped)
    with pytest.raises(zoo.InputError, match=r"Mine.*model="):
        zoo.load(shipped).forecast(1)
    assert type(zoo.load(shipped, model=fit.model).model) is Mine
    with pytest.raises(zoo.InputError, match="differs in its settings"):
        zoo.load(shipped, model=Mine(seasonal=True))


def test_a_derived_quantity_that_an_older_file_lacks_is_computed(shipped):
    expected = zoo.load(shipped).posterior["lambda1"]
    with h5py.File(shipped, "r+") as opened:
        del opened["posterior/lambda1"]
    xr.testing.assert_allclose(zoo.load(shipped).posterior["lambda1"], expected)


def change_record(change):
    def edit(tree):
        record = json.loads(tree.attrs["commodity_zoo"])
        tree.attrs["commodity_zoo"] = json.dumps(change(record))

    return edit


def change_group(name, change):
    def edit(tree):
        tree[name] = change(tree[name].to_dataset())

    return edit


@pytest.mark.parametrize(
    "edit",
    [
        change_record(lambda record: [record]),
        change_record(lambda record: record | {"priors": []}),
        change_record(lambda record: record | {"priors": {"c": {"class": "Normal", "arguments": {"scale": "x"}}}}),
        change_record(lambda record: record | {"run": {}}),
        change_record(lambda record: record | {"settings": {"seasonal": True}}),
        lambda tree: tree.attrs.update(commodity_zoo_format="one"),
        change_group("posterior", lambda group: group.isel(week=[0])),
        change_group("posterior", lambda group: group.mean("chain")),
        change_group("posterior", lambda group: group.assign(xi=group["xi"].astype(str))),
        change_group("observed_data", lambda group: group.rename(date="day")),
        change_group("observed_data", lambda group: group.isel(date=slice(5))),
        change_group("constant_data", lambda group: group.drop_vars("given")),
    ],
)
def test_an_edited_file_gets_an_error_that_names_it(shipped, edit):
    tree = xr.load_datatree(shipped, engine="h5netcdf")
    edit(tree)
    tree.map_over_datasets(xr.Dataset.drop_encoding).to_netcdf(shipped, engine="h5netcdf")
    with pytest.raises(zoo.InputError, match=r"fit\.nc"):
        zoo.load(shipped)


def test_a_damaged_sampler_state_is_a_clear_error(file):
    with h5py.File(file, "r+") as opened:
        opened["sampler_state/packed"][100:200] = 0
    with pytest.raises(zoo.InputError, match="cannot go on"):
        zoo.load(file).extend(10)


@pytest.mark.parametrize("fault", ["folder", "addition", "netcdf"])
def test_a_failed_save_keeps_the_draws_and_says_where(file, fault, tmp_path, monkeypatch):
    monkeypatch.setenv("ZOO_CACHE", str(tmp_path / "cache"))
    fit = zoo.load(file).extend(10)
    if fault == "addition":
        fit.idata["mine"] = xr.Dataset({"x": ("row", [object()])})
    if fault == "netcdf":
        monkeypatch.setattr(xr.DataTree, "to_netcdf", lambda *arguments, **options: 1 / 0)
    with pytest.raises(zoo.InputError, match="The draws are kept in") as caught:
        fit.save(tmp_path / "absent/fit.nc" if fault == "folder" else file)
    kept = re.search(r"kept in (.*)\.$", str(caught.value))[1]
    draws = np.load(kept) if fault == "netcdf" else zoo.load(kept).posterior
    np.testing.assert_array_equal(draws["mean"], fit.posterior["mean"])
