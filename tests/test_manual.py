"""The manual leaves out no public name, command or model. `make docs` then checks that its pages build."""

import argparse
import dataclasses
import inspect
import re
import tomllib
from pathlib import Path

import pytest

import inference
import priors
import zoo
from docs.extensions import reference, stored_figures
from zoo.cli.parser import build_parser
from zoo.models import REGISTRY, model_class

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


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


def members(kind):
    """The public ones, apart from those of a library's base classes."""
    theirs = [base for base in kind.__mro__ if not base.__module__.startswith(("zoo", "inference", "priors"))]
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    names = {*dir(kind), *(field.name for field in fields)}
    return {name for name in names if name[0] != "_" and not any(hasattr(base, name) for base in theirs)}


@pytest.mark.parametrize("package", [zoo, inference, priors], ids=lambda package: package.__name__)
def test_every_exported_name_and_member_has_an_entry(package, entries):
    for name in package.__all__:
        item, listed = getattr(package, name), entries[f"{package.__name__}.{name}"]
        if inspect.isclass(item):
            assert members(item) <= listed | reference.described_by(item), name


@pytest.mark.parametrize("name", REGISTRY)
def test_every_member_of_a_models_fit_has_an_entry(name, entries):
    kind = model_class(name)._fit_class
    assert members(zoo.Fit) < members(kind) <= entries[full_name(kind)] | entries["zoo.Fit"]


@pytest.mark.parametrize("kind", reference.RETURNED)
def test_every_member_of_what_a_fit_returns_has_an_entry(kind, entries):
    assert members(kind) - reference.RETURNED[kind] <= entries[full_name(kind)] | reference.described_by(kind)


def test_every_option_of_the_readers_has_an_entry(entries):
    listed = entries[full_name(reference.Options)] | reference.described_by(reference.Options)
    assert set(reference.Options.__annotations__) <= listed


def test_every_command_has_a_section_with_all_its_arguments(pages):
    sections = dict(re.findall(r"^zoo ([\w-]+)\n-+\n(.*?)(?=^zoo |\Z)", pages["commands"], re.MULTILINE | re.DOTALL))
    (commands,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        listed = set(re.findall(r"[\w.-]+", " ".join(re.findall(r"``(.*?)``", sections[name]))))
        arguments = {flag for action in command._actions for flag in action.option_strings or [action.metavar]}
        assert arguments - {"-h", "--help"} <= listed, name


def test_the_package_its_citation_and_its_changelog_have_one_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    headings = re.findall(r"^## ([\d.]+)$", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.MULTILINE)
    assert headings[0] == version == zoo.__version__
    assert len(set(headings)) == len(headings)
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize("name", REGISTRY)
def test_a_page_shows_each_models_program_and_a_stored_figure(name, model_pages):
    program = model_class(name)._program
    folder = Path(inspect.getfile(program)).parent.name
    assert f"{folder}/program.py\n:pyobject: {program.__name__}\n" in model_pages
    assert f"{{notebook-figure}} {name}\n" in model_pages
    assert sum(bool(notebook.figure(f"figure-{name}")) for notebook in stored_figures.notebooks()) == 1
