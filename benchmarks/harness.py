"""What the benchmarks share."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parents[1]
BYTES_PER_UNIT = 1 if sys.platform == "darwin" else 1024
"""Of the peak memory that the system reports."""


class Process(NamedTuple):
    seconds: float
    peak_gb: float
    output: str


def data_file(name: str) -> str:
    if "ZOO_DATA" not in os.environ:
        sys.exit("Set ZOO_DATA to the folder of market files; docs/development.md lists them.")
    return str(Path(os.environ["ZOO_DATA"]) / name)


def run_python(
    *arguments: str, cache: str | None = None, checkout: Path | None = None, may_refuse: bool = False
) -> Process:
    """Time a whole Python process, in `checkout` if given. Its compilation cache is empty, unless `cache` names one."""
    with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryFile("w+") as output:
        began = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, *arguments], stdout=output, cwd=checkout, env=os.environ | {"ZOO_CACHE": cache or empty}
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - began
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode not in (0, 3) and not (may_refuse and child.returncode == 2):
            sys.exit(f"{' '.join(arguments)} ended with status {child.returncode}.")
        output.seek(0)
        return Process(seconds, usage.ru_maxrss * BYTES_PER_UNIT / 1e9, output.read())


def fitted(checkout: Path, arguments: list[str], may_refuse: bool = False) -> Process:
    """A cold `zoo fit`. A refusal has no output."""
    with tempfile.TemporaryDirectory() as folder:
        return run_python("-m", "zoo", *arguments, "-o", f"{folder}/fit.nc", checkout=checkout, may_refuse=may_refuse)


def byte_compile(*checkouts: Path) -> None:
    for checkout in checkouts:
        for package in ("zoo", "inference", "priors"):
            compileall.compile_dir(checkout / package, quiet=1)


def median_time(function: Callable[[], object], seconds: float = 1.0) -> float:
    """The median time of a call, after one that compiles."""
    function()
    times: list[float] = []
    while sum(times) < seconds or len(times) < 3:
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return sorted(times)[len(times) // 2]


def table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Print a Markdown table."""
    names = list(header)
    for row in (names, ["---"] * len(names), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()
