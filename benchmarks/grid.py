"""Default fits across markets and years: `python -m benchmarks.grid FOLDER SEED [--random] [MODEL...]`.

FOLDER is a checkout of the first release, whose affine fit is the unit of time. Each fit is a whole process with an
empty compilation cache, and a time limit of the time that it is allowed. SEED draws the random windows, and
--random leaves out the others.
"""

import json
import re
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.cases import CASES
from benchmarks.grid_cases import MONTH_ENDS, Cell, cells
from benchmarks.harness import HERE, Process, byte_compile, fitted, table

MOST_TIMES = 8
MOST_GB = 2.0
LONGEST_MONTHS = 60
"""Of a window to which those limits apply."""


class Outcome(NamedTuple):
    cell: Cell
    run: Process

    @property
    def model(self) -> str:
        return self.cell.case.words.split()[0]

    @property
    def converged(self) -> bool:
        return bool(self.run.output) and json.loads(self.run.output)["converged"]

    @property
    def is_limited(self) -> bool:
        start, end = self.cell.case.window.split()
        return len(pd.period_range(start, pd.Period(end).end_time, freq="M")) <= LONGEST_MONTHS

    def row(self) -> list[str]:
        verdict = "yes" if self.converged else "NO" if self.run.output else "REFUSED"
        window = " to ".join(self.cell.case.window.split()) + " (random)" * self.cell.is_random
        words = re.sub(r"@\w+/", "", self.cell.case.words)
        return [f"`{words}`", window, verdict, f"{self.run.seconds:.0f}", f"{self.run.peak_gb:.2f}"]


def by_model(outcomes: list[Outcome]) -> None:
    rows = []
    for model in dict.fromkeys(outcome.model for outcome in outcomes):
        own = [outcome for outcome in outcomes if outcome.model == model]
        seconds = [outcome.run.seconds for outcome in own]
        converged = sum(outcome.converged for outcome in own)
        peak = max(outcome.run.peak_gb for outcome in own)
        rows.append(
            [f"`{model}`", len(own), converged, f"{np.median(seconds):.0f}", f"{max(seconds):.0f}", f"{peak:.2f}"]
        )
    table(["model", "fits", "converged", "median seconds", "most seconds", "most GB"], rows)


def write_month_ends() -> None:
    ends = pd.date_range("2000", "2030", freq="BME")
    (HERE / MONTH_ENDS).parent.mkdir(exist_ok=True)
    pd.DataFrame({"contract": ends.strftime("%Y-%m"), "expiry": ends}).to_csv(HERE / MONTH_ENDS, index=False)


def main() -> None:
    release = Path(sys.argv[1]).resolve()
    byte_compile(release, HERE)
    write_month_ends()
    unit = fitted(release, CASES[0].arguments()).seconds
    allowed = MOST_TIMES * unit
    print(f"The first release's affine fit took {unit:.1f} s, so a fit is allowed {allowed:.0f} s.\n", flush=True)
    models = [word for word in sys.argv[3:] if word != "--random"]
    every = [cell for cell in cells(int(sys.argv[2])) if cell.is_random or "--random" not in sys.argv]
    outcomes = []
    for model in models or dict.fromkeys(cell.case.words.split()[0] for cell in every):
        for cell in (cell for cell in every if cell.case.words.split()[0] == model):
            arguments = [*cell.case.arguments(), "--time-limit", f"{allowed:.0f}"]
            outcomes.append(Outcome(cell, fitted(HERE, arguments, may_refuse=True)))
            print(*outcomes[-1].row(), sep=" | ", file=sys.stderr)
    by_model(outcomes)
    short = [
        outcome
        for outcome in outcomes
        if not outcome.converged
        or (outcome.is_limited and (outcome.run.seconds > allowed or outcome.run.peak_gb > MOST_GB))
    ]
    print(f"{len(short)} of {len(outcomes)} fits did not converge, or passed a limit.\n")
    table(["fit", "window", "converged", "seconds", "GB"], (outcome.row() for outcome in short))


if __name__ == "__main__":
    main()
