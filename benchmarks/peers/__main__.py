"""Seconds to 400 effective draws, beside Stan and PyMC. Run nothing else meanwhile.

    python -m benchmarks.peers --stan STAN/bin/python --pymc PYMC/bin/python

Each peer has an environment of its own, in any folders STAN and PYMC. Stan's last two steps precompile its headers,
which conda's build leaves out, so that a cold run pays for the model alone:

    micromamba create -p STAN -c conda-forge python=3.12 cmdstan cmdstanpy
    printf 'PRECOMPILED_HEADERS=true\\nSTAN_NO_RANGE_CHECKS=true\\n' >> STAN/bin/cmdstan/make/local
    micromamba run -p STAN make -C STAN/bin/cmdstan examples/bernoulli/bernoulli

    python -m venv PYMC && PYMC/bin/pip install pymc-extras nutpie jax

The peers have the zoo's priors and likelihood, and its tricks: collapsed observations or sufficient statistics, and
centred intercepts. Stan starts at the mode, with a dense metric from the curvature there. PyMC is compiled with JAX
and sampled by nutpie with its low-rank metric, once as written by hand and once with the filter of pymc-extras.
Hamilton and Wu's model has no filter, so it has no such row.

Every tool gets prices that are already read, runs four chains on two cores, and hands back the parameters' draws.
Warm-up and draws are fixed in `problems.py`, near the fewest that reach 400; a run that falls short is repeated with
more. Times are as measured, never scaled by ESS.

- cold: the whole process, with an empty compilation cache.
- warm: a second process, with the caches kept.
- sampling: the search for a start, warm-up and draws, in the warm process. For the zoo, a whole second `fit` in one
  process. In brackets is each time over the zoo's.
- ESS: the least of bulk and tail over the parameters. It and R-hat are ArviZ's, for all tools alike.
- gaps: the largest difference from the zoo's posterior means and standard deviations, in Monte Carlo errors of the
  difference. Over 4, the command fails. `--draws` makes this check sharper.
"""

import argparse
import pickle
import sys
import tempfile
from pathlib import Path

import zoo
from benchmarks.harness import HERE, byte_compile, data_file, table
from benchmarks.peers.job import Job
from benchmarks.peers.judging import MOST_GAP, gap
from benchmarks.peers.problems import PROBLEMS
from benchmarks.peers.timing import Run, Timing, cold_and_warm

TOOLS = {"zoo": "zoo", "stan": "Stan", "nutpie": "PyMC by hand, nutpie", "statespace": "PyMC statespace, nutpie"}
HEADER = ["model", "tool", "cold, s", "warm, s", "sampling, s", "warm-up + draws", "ESS", "R-hat", "divergences"]


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.peers", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--stan", metavar="PYTHON", type=Path, help="an interpreter that has cmdstanpy")
    parser.add_argument("--pymc", metavar="PYTHON", type=Path, help="one that has pymc-extras and nutpie")
    parser.add_argument("--models", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--limit", type=float, default=150, help="seconds at which a process is stopped")
    parser.add_argument("--draws", type=int, help="per chain, for every tool")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    for python in (options.stan, options.pymc):
        if python and not python.is_file():
            parser.error(f"there is no interpreter {python}")
    return options


def measure(name: str, options: argparse.Namespace) -> dict[str, Timing]:
    """By tool, for those whose interpreter is given."""
    problem = PROBLEMS[name]
    pythons = {"zoo": Path(sys.executable), "stan": options.stan, "nutpie": options.pymc, "statespace": options.pymc}
    futures = zoo.read_futures(data_file(problem.file), problem.market)
    inputs = problem.inputs(problem.model.arrays(problem.model.prepare(futures, **problem.window)))
    timings = {}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "prices.pickle").write_bytes(pickle.dumps((problem.model, futures, problem.window)))
        for tool, budget in problem.budgets.items():
            if pythons[tool]:
                print(f"{problem.title}: {TOOLS[tool]}", file=sys.stderr)
                job = Job(
                    tool,
                    problem.program or name,
                    list(problem.parameters),
                    **inputs,
                    warmup=budget.warmup,
                    draws=options.draws or budget.draws,
                    seed=options.seed,
                    folder=folder,
                )
                timings[tool] = cold_and_warm(str(pythons[tool].absolute()), job, options.limit)
    return timings


def beside(seconds: float | None, ours: float, limit: float) -> str:
    if seconds is None:
        return f"over {limit:g} (over {limit / ours:.1f}×)"
    return f"{seconds:.1f} ({seconds / ours:.2f}×)"


def times(timing: Timing, cold: Run, warm: Run, limit: float) -> list[str]:
    """A tool's three times beside the zoo's `cold` and `warm` runs."""
    return [
        beside(timing.cold and timing.cold.seconds, cold.seconds, limit),
        beside(timing.warm and timing.warm.seconds, warm.seconds, limit),
        beside(timing.warm.sampling, warm.sampling, limit) if timing.warm else "",
    ]


def main() -> None:
    options = arguments()
    byte_compile(HERE)
    rows = []
    versions = set()
    differing = []
    for name in options.models:
        timings = measure(name, options)
        _, cold, warm = timings["zoo"]
        if not (cold and warm):
            sys.exit("The zoo itself was stopped. Raise --limit.")
        for tool, timing in timings.items():
            steps = f"{timing.job.warmup or 'default'} + {timing.job.draws}"
            row = [PROBLEMS[name].title, TOOLS[tool], *times(timing, cold, warm, options.limit), steps]
            if run := timing.warm or timing.cold:
                found = run.summary
                gaps = gap(found.mean, warm.summary.mean), gap(found.sd, warm.summary.sd)
                shown = "" if tool == "zoo" else "{:.1f}, {:.1f}".format(*gaps)
                rows.append([*row, f"{found.ess:.0f}", f"{found.r_hat:.3f}", run.divergences, shown])
                versions.add(run.version)
                if not max(gaps) <= MOST_GAP:
                    differing.append(f"{tool} on {name}")
            else:
                rows.append(row + [""] * 4)
    table([*HEADER, "gaps: mean, sd"], rows)
    print("; ".join(sorted(versions)))
    if differing:
        sys.exit(f"The posterior differs from the zoo's: {', '.join(differing)}.")


if __name__ == "__main__":
    main()
