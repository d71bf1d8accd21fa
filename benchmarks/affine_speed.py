"""`zoo fit affine-futures` beside the paper's equations under NumPyro's default NUTS."""

import json
import tempfile

from benchmarks.harness import data_file, run_python, table


def main() -> None:
    workbook = data_file("eia/PET_PRI_FUT_S1_D.xls")
    with tempfile.TemporaryDirectory() as folder:
        command = ["-m", "zoo", "fit", "affine-futures", workbook, "--market", "CL", "--start", "1990-01"]
        command += ["--end", "2004-12", "--json", "-o", f"{folder}/fit.nc"]
        runs = {
            "`zoo fit`, cold cache": run_python(*command, cache=folder),
            "`zoo fit`, warm cache": run_python(*command, cache=folder),
            "plain NumPyro": run_python("-m", "benchmarks.affine_plain", workbook),
        }
    rows = []
    for name, run in runs.items():
        result = json.loads(run.output)
        ess = min(result["min_ess_bulk"], result["min_ess_tail"])
        rows.append(
            [
                name,
                f"{run.seconds:.1f}",
                f"{run.peak_gb:.2f}",
                f"{result['max_r_hat']:.3f}",
                f"{ess:.0f}",
                f"{ess / run.seconds:.2f}",
            ]
        )
    table(["whole process", "seconds", "peak GB", "R̂", "least ESS", "least ESS per second"], rows)
    print(f"zoo --help: {min(run_python('-m', 'zoo', '--help').seconds for _ in range(5)):.2f} s")


if __name__ == "__main__":
    main()
