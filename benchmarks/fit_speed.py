"""Whole-process time to convergence of `zoo fit`, with an empty compilation cache. Arguments go to each fit."""

import json
import sys
import tempfile
from typing import Any

from benchmarks.cases import CASES, Case
from benchmarks.harness import Process, data_file, run_python, table


def row(name: str, run: Process, found: dict[str, Any]) -> list[str]:
    ess, compiling = min(found["min_ess_bulk"], found["min_ess_tail"]), found.get("compiling")
    return [
        name,
        f"{run.seconds:.0f}",
        "" if compiling is None else f"{compiling:.0f}",
        f"{run.peak_gb:.2f}",
        "yes" if found["converged"] else "NO",
        f"{found['max_r_hat']:.3f}",
        f"{ess:,.0f}",
        f"{ess / run.seconds:.1f}",
    ]


def second_window(case: Case, folder: str) -> list[Any]:
    """What a second fit in one process compiles. Only the first model's runs to convergence, and is timed."""
    rest = [*sys.argv[1:], "-o", f"{folder}/fit.nc", *([] if case is CASES[0] else ["--warmup", "25", "--draws", "25"])]
    both = [*case.arguments(), *rest, "+", *case.arguments(other=True), *rest]
    first, second = json.loads(run_python("-m", "benchmarks.compiling", *both, cache=folder).output)
    windows = (window.replace(" ", " to ") for window in (case.window, case.other_window))
    seconds = f"{second['seconds']:.1f}" if case is CASES[0] and second["converged"] else ""
    return [f"`{both[1]}`", *windows, first["programs"], second["programs"], seconds]


def main() -> None:
    rows, windows = [], []
    for case in CASES:
        with tempfile.TemporaryDirectory() as folder:
            words = [*case.arguments(), *sys.argv[1:], "-o", f"{folder}/fit.nc"]
            for remark in ("", ", warm cache")[: 1 + (case is CASES[0])]:
                run = run_python("-m", "benchmarks.compiling", *words, cache=folder)
                rows.append(row(f"`{words[1]}`{remark}", run, json.loads(run.output)[0]))
            windows.append(second_window(case, folder))
        print(*rows[-1], *windows[-1][3:], file=sys.stderr)
    run = run_python("-m", "benchmarks.affine_plain", data_file("eia/PET_PRI_FUT_S1_D.xls"))
    unfinished = ["the same in plain NumPyro", f"over {run.seconds:.0f}", "", f"{run.peak_gb:.2f}", "NO", "", "", ""]
    rows.insert(2, row(unfinished[0], run, json.loads(run.output)) if run.output else unfinished)
    table(["model", "seconds", "compiling", "peak GB", "converged", "R̂", "least ESS", "per second"], rows)
    table(["model", "first window", "second window", "programs of the first", "of the second", "seconds"], windows)
    with tempfile.TemporaryDirectory() as folder:
        print(f"`zoo demo` takes {run_python('-m', 'zoo', 'demo', '-o', f'{folder}/demo.html').seconds:.0f} s.")
    print(f"`zoo --help` takes {min(run_python('-m', 'zoo', '--help').seconds for _ in range(5)):.2f} s.\n")


if __name__ == "__main__":
    main()
