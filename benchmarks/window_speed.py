"""What a second fit in the same process compiles, on another window. Only the first model's runs to convergence."""

import json
import tempfile

from benchmarks.cases import CASES
from benchmarks.harness import run_python, table


def main() -> None:
    rows = []
    for case in CASES:
        with tempfile.TemporaryDirectory() as folder:
            rest = ["-o", f"{folder}/fit.nc", *([] if case is CASES[0] else ["--warmup", "25", "--draws", "25"])]
            run = run_python("-m", "benchmarks.compiling", *case.arguments(), *rest, "+", *case.arguments(True), *rest)
        first, second = json.loads(run.output)
        windows = (window.replace(" ", " to ") for window in case[1:])
        rows.append([f"`{case.arguments()[1]}`", *windows, first["programs"], second["programs"]])
        if case is CASES[0]:
            print(f"The second {rows[0][0]} takes {second['seconds']:.1f} s; converged: {second['converged']}.\n")
    table(["model", "first window", "second window", "programs compiled", "by the second"], rows)


if __name__ == "__main__":
    main()
