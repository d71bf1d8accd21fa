import errno
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr
from numpyro.distributions import biject_to

import zoo
from priors import OrderedLogNormal, ScaledCholesky
from zoo.spec import prior_text


@pytest.fixture
def saved(drift_fit, tmp_path):
    drift_fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.smoke
def test_load_restores_everything(oil_fit, tmp_path):
    oil_fit.save(saved := tmp_path / "fit.nc")
    loaded = zoo.load(saved)
    assert (loaded.model, loaded.run, loaded.notes, repr(loaded)) == (
        oil_fit.model,
        oil_fit.run,
        oil_fit.notes,
        repr(oil_fit),
    )
    xr.testing.assert_identical(loaded.posterior, oil_fit.posterior)
    xr.testing.assert_identical(loaded.forecast(3), oil_fit.forecast(3))
    xr.testing.assert_identical(loaded.log_likelihood(), oil_fit.log_likelihood())
    loaded.save(saved)
    xr.testing.assert_identical(zoo.load(saved).sample.constants, oil_fit.sample.constants)


@pytest.mark.smoke
def test_arviz_alone_opens_and_summarises_it(drift_fit, saved):
    script = (
        "import sys, arviz; data = arviz.from_netcdf(sys.argv[1]); assert 'zoo' not in sys.modules;"
        "print(data.log_likelihood['change'].sizes['date'], arviz.summary(data, round_to=8).loc['annual', 'mean'])"
    )
    dates, mean = subprocess.run([sys.executable, "-c", script, saved], capture_output=True, check=True).stdout.split()
    assert (int(dates), float(mean)) == (
        len(drift_fit.sample.dates) - 1,
        pytest.approx(drift_fit.summary().loc["annual", "mean"], abs=1e-6),
    )


@pytest.mark.smoke
def test_idata_is_the_installed_container_and_keeps_added_groups(saved):
    import arviz

    fit = zoo.load(saved)
    assert type(fit.idata) is type(arviz.from_netcdf(saved))
    assert set(arviz.summary(fit.idata).index) == {"mean", "annual"}
    fit.idata["prior"] = fit.prior_predictive(5)["prior"]
    fit.save(saved.with_name("more.nc"))
    assert zoo.load(saved.with_name("more.nc")).idata["prior"]["mean"].equals(fit.idata["prior"]["mean"])


def test_a_failed_save_leaves_the_old_file_whole(drift_fit, saved, monkeypatch):
    before = saved.read_bytes()

    def full_disk(path, content):
        with path.open("wb") as handle:
            handle.write(content[:1000])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full_disk)
    with pytest.raises(OSError, match=r"fit\.nc: No space"):
        drift_fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def flip_a_draw(path):
    with h5py.File(path) as file:
        offset = file["posterior/mean"].id.get_chunk_info(0).byte_offset
    content = bytearray(path.read_bytes())
    content[offset + 5] ^= 0xFF
    path.write_bytes(content)


def from_the_future(path):
    with h5py.File(path, "r+") as file:
        file.attrs["commodity_zoo_format"] = 99


def without_draws(path):
    with h5py.File(path, "r+") as file:
        del file["posterior"]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:50_000]), "truncated"),
        (lambda path: path.write_bytes(b""), "empty"),
        (lambda path: path.write_text("date,price"), "not NetCDF"),
        (lambda path: xr.Dataset({"x": 1.0}).to_netcdf(path, engine="h5netcdf"), "did not write it"),
        (Path.unlink, "no such file"),
        (flip_a_draw, "damaged"),
        (from_the_future, "version 99.*Upgrade"),
        (without_draws, "lacks 'posterior'"),
    ],
)
def test_bad_files(saved, spoil, message):
    spoil(saved)
    with pytest.raises(zoo.InputError, match=f"fit.nc.*{message}"):
        zoo.load(saved)


@pytest.mark.parametrize(
    "prior",
    [
        dist.LogNormal(-4.0, 0.5).expand((4,)).to_event(1),
        dist.InverseGamma(3.0, 2.0),
        dist.Uniform(0.1, np.array([1.0, 2.0])),
        dist.TruncatedNormal(0.0, 1.0, low=-1.0, high=2.0),
        dist.MultivariateNormal(np.zeros(2), np.array([[2.0, 1.0], [1.0, 2.0]])),
        dist.TransformedDistribution(
            dist.Normal(), [dist.transforms.AffineTransform(1.0, 2.0), dist.transforms.ExpTransform()]
        ),
        OrderedLogNormal([0.0, -2.0], 0.5, descending=True),
        ScaledCholesky([1.0, 2.0]),
    ],
)
def test_priors_survive_as_text(prior):
    import json

    import jax

    restored = prior_text.decode(json.loads(json.dumps(prior_text.encode(prior))))

    def log_densities():
        value = biject_to(prior.support)(np.full(biject_to(prior.support).inverse_shape(prior.shape()), 0.3))
        return restored.log_prob(value), prior.log_prob(value)

    np.testing.assert_allclose(*jax.jit(log_densities)(), rtol=1e-12, equal_nan=False)


def test_a_prior_of_the_users_own_class_is_named_but_not_restored(oil_fit, tmp_path):
    class Mine(dist.Normal):
        pass

    model = zoo.AffineFutures(priors={"alpha0": Mine()})
    type(oil_fit)(model, oil_fit.sample, oil_fit._all_groups(), dict(oil_fit.run)).save(tmp_path / "fit.nc")
    loaded = zoo.load(tmp_path / "fit.nc")
    assert loaded.risk_premium().equals(oil_fit.risk_premium())
    with pytest.raises(zoo.InputError, match="alpha0 was a Mine"):
        loaded.prior_predictive()


def test_a_file_holds_a_shipped_models_likelihood_by_date_only_once_it_was_asked_for(oil, tmp_path):
    fit = zoo.fit(zoo.AffineFutures(), oil)
    for is_asked in (False, True):
        fit.save(tmp_path / "fit.nc")
        assert ("log_likelihood" in xr.load_datatree(tmp_path / "fit.nc", engine="h5netcdf").children) == is_asked
        assert fit.idata.log_likelihood["log_price"].sizes["date"] == len(fit.sample.dates)
