"""What a batch spends on each job besides the fit, and what that implies for a large cluster."""

import tempfile
import time
from functools import partial
from typing import Any

import distributed

import zoo
from benchmarks.harness import data_file, table
from zoo.batching import run
from zoo.fitting.budget import Budget
from zoo.jobs.jobs import Jobs

JOBS, YEARS = 200, range(2001, 2010)


def no_fit(model: Any, sample: Any, size: int) -> bytes:
    """Takes and returns as much as a real job."""
    return bytes(size)


def main() -> None:
    crush = zoo.read_futures([data_file(f"agriculture/soybean{part}.csv") for part in ("", "_oil", "_meal")])
    model = zoo.Cointegration(roll="open-interest")
    began = time.perf_counter()
    for year in YEARS:
        run._file_name(model, sample := model.prepare(crush, start=year, end=year), Budget())
    prepare = (time.perf_counter() - began) / len(YEARS)
    for _ in range(2):
        began = time.perf_counter()
        content = run._fit_file(model, sample, Budget(), {})
        fit = time.perf_counter() - began
    began = time.perf_counter()
    run._outcome(content)
    read = time.perf_counter() - began

    options: Any = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        for count in (4, JOBS):  # The first jobs wait for the workers' imports.
            with tempfile.TemporaryDirectory() as folder:
                tasks: Any = {str(number): partial(no_fit, model, sample, len(content)) for number in range(count)}
                began = time.perf_counter()
                assert set(dict(Jobs(cluster.scheduler_address, folder).outcomes(tasks, len)).values()) == {
                    len(content)
                }
                carry = (time.perf_counter() - began) / count + read
    steps = {
        "choosing the observations": prepare,
        f"sending them, and fetching and storing {len(content) / 1e6:.1f} MB": carry,
        "the fit, once compiled": fit,
    }
    table(["for each job", "seconds"], [[name, f"{seconds:.3f}"] for name, seconds in steps.items()])
    minutes = {workers: 10_000 * (prepare + max(carry, fit / workers)) / 60 for workers in (10, 100, 1000)}
    table(
        ["workers", "projected minutes for 10,000 fits"], [[f"{n:,}", f"{value:.0f}"] for n, value in minutes.items()]
    )


if __name__ == "__main__":
    main()
