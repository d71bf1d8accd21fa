"""Files that a release wrote, from simulated data. They are never made again: later releases must open them."""

import json
import shutil

import h5py
import pytest
import xarray as xr

import zoo
from tests.small import FORMAT_1, each_model, released_fit
from zoo.analysis.by_date import log_likelihood_by_date
from zoo.models import REGISTRY
from zoo.storage import fit_file
from zoo.storage.migration import from_format_1

EXPECTED = json.loads((FORMAT_1 / "expected.json").read_text())
SPOT = {"front_as_spot": False}
UNSAID = {
    "latent-curve": {"errors": "independent", "clock": "calendar"},
    "cointegration": {"days_before": 1, "hierarchy": False, "stationary": False, "months": None},
    "regime-futures": {"switching_slopes": False},
    "regime-bonds": {"switching_slopes": False, "errors": "independent"},
    "contract-volatility": {"common_level": False, "curved": False},
    "stochastic-volatility": SPOT | {"reverting": False},
    "liu-tang": SPOT | {"stochastic_rate": False, "tenors": [3, 12, 24, 36], "yield_scale": None},
    "yan": SPOT,
}
"""What those files meant by the settings that they lack."""


def stored_record(path):
    with h5py.File(path) as file:
        return json.loads(file.attrs["commodity_zoo"])


def edited(name, folder, change):
    """A copy of a released file, as if it had been written with another record."""
    path = shutil.copy(FORMAT_1 / f"{name}.nc", folder)
    record = stored_record(path)
    change(record)
    with h5py.File(path, "r+") as file:
        file.attrs["commodity_zoo"] = json.dumps(record)
    return path


def test_every_model_has_one():
    assert set(EXPECTED) == set(REGISTRY)


@pytest.mark.smoke
@pytest.mark.parametrize("name", EXPECTED)
def test_it_opens_with_its_draws_and_settings_and_is_saved_whole_in_the_present_format(name, tmp_path):
    fit, expected = released_fit(name), EXPECTED[name]
    fit.save(tmp_path / "again.nc")
    settings = {key: value for key, value in expected["settings"].items() if key != "sampler"} | UNSAID.get(name, {})
    record = stored_record(FORMAT_1 / f"{name}.nc")
    run = record["run"] | {"algorithm": None}
    assert stored_record(tmp_path / "again.nc") == record | {"settings": settings, "run": run}
    assert (fit.model.name, len(fit.sample.dates), fit.run["draws"]) == (name, expected["dates"], 10)
    assert list(fit.model.priors) == ["sigma_e"] * (name == "affine-futures")
    old, new = (xr.load_datatree(path, engine="h5netcdf") for path in (FORMAT_1 / f"{name}.nc", tmp_path / "again.nc"))
    assert (old.attrs["commodity_zoo_format"], new.attrs["commodity_zoo_format"]) == (1, fit_file.FORMAT_VERSION)
    for group in set(old) - {"sampler_state"}:
        # The posterior may have gained derived quantities.
        gained = set(new[group]) - set(old[group]) if group == "posterior" else ()
        xr.testing.assert_identical(new[group].to_dataset().drop_vars(gained), old[group].to_dataset())


@pytest.mark.end_to_end
@pytest.mark.filterwarnings("ignore::zoo.ConvergenceWarning")
@each_model
def test_its_draws_mean_the_same_and_extend_within_their_own_posterior(name):
    fit = released_fit(name)
    longer = fit.extend(25)
    xr.testing.assert_equal(longer.posterior.isel(draw=slice(10))[fit._identified], fit.posterior[fit._identified])
    revised = [
        "affine-futures",
        "contract-volatility",
        "latent-curve",
        "liu-tang",
        "stochastic-volatility",
        "regime-futures",
        "regime-bonds",
    ]
    assert ("warmed up again" in longer.notes[-1]) == (name in revised)
    before, after = (
        log_likelihood_by_date(part.model, part.sample, part._values()).sum("date").values[:, first:]
        for part, first in ((fit, 0), (longer, 10))
    )
    assert before.mean() == pytest.approx(EXPECTED[name]["log_likelihood"], rel=1e-6)
    assert abs(after.mean() - before.mean()) < 2 * before.std()


def test_a_file_that_leaves_a_setting_to_todays_default_is_refused(tmp_path):
    released_fit("latent-curve").save(path := tmp_path / "fit.nc")
    record = stored_record(path)
    del record["settings"]["errors"]
    with h5py.File(path, "r+") as file:
        file.attrs["commodity_zoo"] = json.dumps(record)
    with pytest.raises(zoo.InputError, match="incomplete fit file: it lacks 'errors'"):
        zoo.load(path)


def test_a_setting_that_a_file_states_is_kept(tmp_path):
    path = edited("latent-curve", tmp_path, lambda record: record["settings"].update(clock="trading"))
    assert zoo.load(path).model == zoo.LatentCurve(contracts=6, weekly=True, clock="trading", errors="independent")


@pytest.mark.parametrize(
    ("of_model", "of_fit", "algorithm"),
    [("auto", None, None), ("pmmh", None, None), ("nuts", None, "nuts"), ("nuts", "mclmc", "mclmc")],
)
def test_a_models_sampler_becomes_its_runs(of_model, of_fit, algorithm):
    record = stored_record(FORMAT_1 / "yan.nc")
    record["settings"]["sampler"] = of_model
    record["run"] |= {"algorithm": of_fit} if of_fit else {}
    found = from_format_1({}, record)[1]
    assert (found["run"]["algorithm"], found["settings"]["particles"]) == (algorithm, None)


def test_a_fit_that_kept_to_a_noisy_filter_keeps_its_particles():
    record = stored_record(FORMAT_1 / "yan.nc")
    record["run"]["notes"] = ["The filter is noisy, so the chains may stick. Try sampler=nuts."]
    assert from_format_1({}, record)[1]["settings"]["particles"] == 2048


def test_a_fit_that_took_the_front_contract_for_the_spot_says_so_in_its_settings(tmp_path):
    note = "No spot prices were given, so the front contract stands in for the spot; its rolls count as price moves."
    fit = zoo.load(edited("stochastic-volatility", tmp_path, lambda record: record["notes"].append(note)))
    assert fit.model == zoo.StochasticVolatility(contracts=3, front_as_spot=True)


@pytest.mark.parametrize("name", EXPECTED)
def test_an_edited_model_gains_the_settings_of_the_one_that_it_is_like(name):
    record = stored_record(FORMAT_1 / f"{name}.nc") | {"model": "mine", "class": "mine"}
    mine = zoo.from_numpyro(lambda data: None, like=released_fit(name).model, name="mine")
    assert from_format_1({}, record)[1]["settings"] == mine._record()["settings"]
