"""A stored program is found again only where it is certain to be the same."""

import numpyro.distributions as dist
import pytest

import zoo
from tests.programs import fat_tails
from zoo.models.latent_curve import pricing
from zoo.spec import stored_programs
from zoo.spec.stored_programs import StoredPrograms


@pytest.fixture
def store(tmp_path):
    return StoredPrograms(tmp_path)


def test_names_follow_settings_and_priors(store, tmp_path):
    models = [
        zoo.LatentCurve(),
        zoo.LatentCurve(factors=3),
        zoo.LatentCurve(priors={"mu": dist.Normal(0.0, 0.1)}),
        zoo.LatentCurve(priors={"mu": dist.Normal(0.0, 0.1 + 1e-12)}),
    ]
    names = [store.name(model) for model in models]
    assert len(set(names) - {None}) == len(models)
    assert StoredPrograms(tmp_path).name(zoo.LatentCurve()) == names[0]


def test_a_users_code_has_no_name(store):
    assert store.name(zoo.from_numpyro(fat_tails)) is None
    assert store.name(fat_tails) is None


def test_nothing_has_a_name_while_a_function_is_replaced(store, monkeypatch):
    monkeypatch.setattr(pricing, "decay", lambda values, years: [])
    assert store.name(zoo.LatentCurve()) is None


def test_other_source_has_other_names_and_an_edit_stops_the_writing(store, tmp_path, monkeypatch):
    monkeypatch.setattr(stored_programs, "_source_digest", "edited".upper)
    assert StoredPrograms(tmp_path).name(1) != store.name(1)
    store.write("a", 1)
    assert store.read("a") is None


@pytest.mark.parametrize("damaged", [lambda content: content[:-9], lambda content: b"", lambda content: content[::-1]])
def test_a_damaged_entry_counts_as_missing(store, tmp_path, damaged):
    store.write("a", list(range(100)))
    assert store.read("a") == list(range(100))
    (path,) = tmp_path.iterdir()
    path.write_bytes(damaged(path.read_bytes()))
    assert store.read("a") is None
