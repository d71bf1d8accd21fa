"""CI does not run the benchmarks, the examples or most notebooks, so this holds them to names that exist."""

import ast
import json
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import zoo

ROOT = Path(__file__).parents[1]


def sources():
    for folder in ("benchmarks", "examples"):
        yield from ((path.name, path.read_text("utf-8")) for path in (ROOT / folder).rglob("*.py"))
    for path in (ROOT / "notebooks").glob("*.ipynb"):
        cells = json.loads(path.read_bytes())["cells"]
        yield from ((path.name, "".join(cell["source"])) for cell in cells if cell["cell_type"] == "code")


def names_used(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] in ("zoo", "inference", "priors"):
            yield from ((import_module(node.module), alias.name) for alias in node.names)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "zoo":
            yield zoo, node.attr


def exists(module, name):
    return hasattr(module, name) or (hasattr(module, "__path__") and find_spec(f"{module.__name__}.{name}"))


def test_every_name_that_a_script_takes_from_the_package_exists():
    used = [(script, module, name) for script, source in sources() for module, name in names_used(source)]
    assert len(used) > 100
    assert not [(script, module.__name__, name) for script, module, name in used if not exists(module, name)]
