"""This checkout beside another, such as the last release: `python -m benchmarks.side_by_side FOLDER [MODEL...]`.

Each fit is a whole process with an empty compilation cache, in this environment. The two take turns to go first.
"""

import json
import sys
from pathlib import Path

from benchmarks.cases import CASES
from benchmarks.harness import HERE, Process, byte_compile, fitted, table


def described(run: Process) -> str:
    verdict = "" if json.loads(run.output)["converged"] else ", not converged"
    return f"{run.seconds:.1f} s, {run.peak_gb:.2f} GB{verdict}"


def main() -> None:
    other = Path(sys.argv[1]).resolve()
    checkouts = [other, HERE]
    byte_compile(*checkouts)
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
