"""Where the notebooks get their prices, and how long they sample."""

import os
from pathlib import Path

import zoo

REDUCED = bool(os.environ.get("ZOO_REDUCED"))
"""Set by the tests: simulated prices, and too few draws to converge."""
BUDGET = {"progress": False} | ({"warmup": 50, "draws": 50} if REDUCED else {})


def find(*names: str, download: str | None = None) -> list[Path] | None:
    """Files under `ZOO_DATA`, or else the download, or else None. It says which."""
    if not REDUCED:
        paths = [Path(os.environ.get("ZOO_DATA", "")) / name for name in names]
        if all(path.is_file() for path in paths):
            print(f"Real data, from ZOO_DATA: {', '.join(names)}")
            return paths
        if download:
            try:
                paths = [zoo.fetch(download)]
            except (zoo.InputError, OSError) as error:
                print(error)
            else:
                print(f"Real data, from `zoo fetch {download}`")
                return paths
    print("SIMULATED data: nothing below says anything about a real market.")
    return None
