"""`read_futures` on long tables, beside `pandas.read_csv` with date parsing; and how soon the limits refuse."""

import gzip
import tempfile
from pathlib import Path

from benchmarks.harness import run_python, table

_TIMED = """
import sys, time, pandas, zoo
zoo.read_futures
began = time.perf_counter()
{}
print(time.perf_counter() - began)
"""
READERS = {
    "`zoo.read_futures`": "zoo.read_futures(sys.argv[1])",
    "`pandas.read_csv`": "pandas.read_csv(sys.argv[1], parse_dates=['date'], date_format='%Y-%m-%d')",
}
# Written in a process of its own, since a child's peak memory starts from its parent's.
_WRITE = """
import sys, numpy as np, pandas as pd
from zoo.data.export import write_csv
rows, random = int(sys.argv[2]), np.random.default_rng(0)
row = random.permutation(rows)
date = np.busday_offset("1985-01-02", row // 500)
months, index = np.unique(date.astype("datetime64[M]").view("int64") + row % 50 + 2, return_inverse=True)
roots = "CL NG HO RB GC SI HG PL PA CO".split()
endings = [f"{'FGHJKMNQUVXZ'[month % 12]}{(month // 12 + 70) % 100:02}" for month in months]
codes = np.array([[root + ending for ending in endings] for root in roots], object)
frame = pd.DataFrame({"date": date, "symbol": codes[row % 500 // 50, index]})
frame["settle"] = random.uniform(50, 99, rows).round(4)
frame["volume"], frame["open_interest"] = random.integers(10**6, size=(2, rows))
with open(sys.argv[1], "w") as stream:
    write_csv(frame, stream)
"""


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.csv"
        for size in (500_000, 5_000_000):
            run_python("-c", _WRITE, str(path), str(size))
            for name, call in READERS.items():
                run = min(
                    (run_python("-c", _TIMED.format(call), str(path)) for _ in range(2)),
                    key=lambda run: float(run.output),
                )
                rows.append([f"{size:,}", name, f"{float(run.output):.2f}", f"{run.peak_gb:.2f}"])
        table(["rows", "reader", "seconds", "peak GB"], rows)
        path.write_bytes(gzip.compress(bytes(1 << 24)) * 200)
        refusal = _TIMED.format(
            "try: zoo.read_futures(sys.argv[1])\nexcept zoo.InputError as error: assert 'limit' in str(error)"
        )
        seconds = float(run_python("-c", refusal, str(path)).output)
        print(f"An archive that expands to 3 GiB is refused in {seconds:.1f} s.")


if __name__ == "__main__":
    main()
