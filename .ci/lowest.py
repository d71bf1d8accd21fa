"""Print pip constraints that hold each dependency at the lowest version which pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"]:
    specification, semicolon, marker = requirement.partition(";")
    bound = re.match(r"([\w-]+).*?>=([\d.]+)", specification)
    assert bound, f"{requirement} has no lower bound."
    print(f"{bound[1]}=={bound[2]}{semicolon}{marker}")
