"""The manual leaves out no public name, command or model. `make docs` then checks that its pages build."""

import inspect
import json
import re
from pathlib import Path

import pytest

import inference
import priors
import zoo
from docs.extensions import reference, stored_figures
from tests.released.surface import FILE
from zoo.models import REGISTRY, model_class

DOCS = Path(__file__).parents[1] / "docs"
PUBLIC = json.loads(FILE.read_text())
PACKAGES = {package.__name__: package for package in (zoo, inference, priors)}


@pytest.fixture(scope="module")
def pages():
    return reference.pages()


@pytest.fixture(scope="module")
def entries(pages):
    """The members that the reference lists, by the full name of each function or class."""
    found = re.findall(r"^\.\. auto\w+:: ([\w.]+).*\n((?:\n| .*\n)*)", "".join(pages.values()), re.MULTILINE)
    return {name: set(re.findall(r":: (\w+)", body)) for name, body in found}


@pytest.fixture(scope="module")
def model_pages():
    return "".join(path.read_text(encoding="utf-8") for path in (DOCS / "models").glob("*.md"))


def full_name(kind):
    return f"{kind.__module__}.{kind.__name__}"


def test_every_exported_name_and_member_has_an_entry(entries):
    missing = []
    for label in PUBLIC:
        package, *names = label.split(".")
        if package not in PACKAGES:
            continue
        members = entries[f"{package}.{names[0]}"] | reference.described_by(getattr(PACKAGES[package], names[0]))
        missing += [label for member in names[1:] if member not in members]
    assert not missing


@pytest.mark.parametrize("name", REGISTRY)
def test_every_member_of_a_models_fit_has_an_entry(name, entries):
    public = {label.partition(".")[2] for label in PUBLIC if label.startswith(f"fit of {name}.")}
    assert public
    assert public <= entries[full_name(model_class(name)._fit_class)] | entries["zoo.Fit"]


@pytest.mark.parametrize("kind", reference.RETURNED)
def test_every_member_of_what_a_fit_returns_has_an_entry(kind, entries):
    public = {label.partition(".")[2] for label in PUBLIC if label.startswith(f"returned {kind.__name__}.")}
    assert public
    assert public <= entries[full_name(kind)] | reference.described_by(kind)


def test_every_option_of_the_readers_has_an_entry(entries):
    public = {re.sub(r"^\*|=.*", "", option) for option in PUBLIC["options of the readers"]}
    assert public <= entries[full_name(reference.Options)] | reference.described_by(reference.Options)


def test_every_command_has_a_section_with_all_its_arguments(pages):
    sections = dict(re.findall(r"^zoo (\w+)\n-+\n(.*?)(?=^zoo |\Z)", pages["commands"], re.MULTILINE | re.DOTALL))
    missing = []
    for label in PUBLIC:
        if label.startswith("zoo ") and not label.endswith((" -h", " --help")):
            _, command, argument = label.split()
            listed = re.findall(r"[\w.-]+", " ".join(re.findall(r"``(.*?)``", sections[command])))
            if argument not in listed:
                missing.append(label)
    assert not missing


@pytest.mark.parametrize("name", REGISTRY)
def test_a_page_shows_each_models_program_and_a_stored_figure(name, model_pages):
    program = model_class(name)._program
    folder = Path(inspect.getfile(program)).parent.name
    assert f"{folder}/program.py\n:pyobject: {program.__name__}\n" in model_pages
    assert f"{{notebook-figure}} {name}\n" in model_pages
    assert sum(bool(notebook.figure(f"figure-{name}")) for notebook in stored_figures.notebooks()) == 1
