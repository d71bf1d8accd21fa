import os
import subprocess
import sys

import pytest

from zoo.arviz_versions import import_arviz

# A rival process renames the shared temporary file just before this one does.
LOSE_THE_RACE = """
import os, pathlib, xarray
from zoo.arviz_versions import container

def after_a_rival(source, target):
    if source.is_relative_to(os.environ["XDG_CACHE_HOME"]):
        print("lost")
        os.replace(source, target)
    os.replace(source, target)

pathlib.Path.replace = after_a_rival
print(float(container({"posterior": xarray.Dataset({"x": (("chain", "draw"), [[1.0, 3.0]])})}).posterior["x"].mean()))
"""


@pytest.mark.skipif(not import_arviz().__version__.startswith("0."), reason="only ArviZ 0.23 has the race")
@pytest.mark.skipif(sys.platform != "linux", reason="the test moves ArviZ's cache by XDG_CACHE_HOME")
def test_losing_the_race_for_arvizs_daily_notice_does_no_harm(tmp_path):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", LOSE_THE_RACE], env=environment, capture_output=True, text=True)
    assert done.stdout.split() == ["lost", "2.0"], done.stderr
    assert "FutureWarning" not in done.stderr
