"""This checkout beside another, such as the last release: `python -m benchmarks.side_by_side FOLDER [MODEL...]`.

Each fit is a whole process with an empty compilation cache, in this environment. The two take turns to go first.
"""

import compileall
import json
import sys
import tempfile
from pathlib import Path

from benchmarks.cases import CASES
from benchmarks.harness import Process, run_python, table

HERE = Path(__file__).parents[1]


def fitted(checkout: Path, arguments: list[str]) -> Process:
    with tempfile.TemporaryDirectory() as folder:
        return run_python("-m", "zoo", *arguments, "-o", f"{folder}/fit.nc", checkout=checkout)


def described(run: Process) -> str:
    verdict = "" if json.loads(run.output)["converged"] else ", not converged"
    return f"{run.seconds:.1f} s, {run.peak_gb:.2f} GB{verdict}"


def main() -> None:
    other = Path(sys.argv[1]).resolve()
    checkouts = [other, HERE]
    for checkout in checkouts:
        for package in ("zoo", "inference", "priors"):
            compileall.compile_dir(checkout / package, quiet=1)
    rows = []
    for arguments in (case.arguments() for case in CASES):
        model = arguments[1]
        if sys.argv[2:] and model not in sys.argv[2:]:
            continue
        runs = {checkout: fitted(checkout, arguments) for checkout in checkouts}
        checkouts.reverse()
        ratio = runs[HERE].seconds / runs[other].seconds
        rows.append([f"`{model}`", described(runs[other]), described(runs[HERE]), f"{ratio:.2f}"])
        print(*rows[-1], sep=" | ", file=sys.stderr)
    table(["model", "there", "here", "ratio of times"], rows)


if __name__ == "__main__":
    main()
