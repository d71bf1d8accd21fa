"""Every speed figure of docs/speed.md: `python -m benchmarks [SECTION...]`. Run nothing else meanwhile."""

import argparse
import subprocess
import sys

SECTIONS = {
    "fits": ["fit_speed"],
    "calls": ["gradient_calls"],
    "growth": ["growth"],
    "batch": ["batch_speed"],
    "adaptation": ["adaptation"],
    "jax-first": ["jax_first"],
    "kalman": ["kalman_speed"],
    "hamilton": ["hamilton_speed"],
    "particles": ["particle_speed"],
    "index": ["index_study", "--peers"],
    "reading": ["reading_speed"],
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)}; by default all")
parser.add_argument("--device", default="cpu", help="for the section fits")
parser.add_argument("--chains", default="4", help="for the section fits")
parser.add_argument("--particles", metavar="PYTHON", help="an interpreter that has the particles package")
options = parser.parse_args()
if wrong := set(options.sections) - set(SECTIONS):
    parser.error(f"there is no section {wrong.pop()}")
SECTIONS["fits"] += ["--device", options.device, "--chains", options.chains]
SECTIONS["particles"] += [options.particles]

failed = False
for section in options.sections or SECTIONS:
    print(f"## {section}\n", flush=True)
    module, *arguments = SECTIONS[section]
    if None in arguments:
        print("Skipped: it needs --particles.\n")
    else:
        failed |= (
            subprocess.run([sys.executable, "-m", f"benchmarks.{module}", *arguments], check=False).returncode != 0
        )
sys.exit(failed)
