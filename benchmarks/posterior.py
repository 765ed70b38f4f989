"""Prints the wall time of whole runs on two MPI ranks, over one step of stock classy. It needs their data.

    python benchmarks/posterior.py [--folder DIR] CASE ...

A case is a shipped run file, such as planck_sfdm, or from_nothing: Planck and DESI with `emulator: auto`, and the
neutrino mass, N_eff and the fraction at 1e-25 eV free.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from cobaya.yaml import yaml_dump_file
from speed import measure

from cobaya_sfdm._verdict import read_verdict
from cobaya_sfdm.theory._setups import load_setup

RUN_FILES = Path(__file__).resolve().parent.parent / "yaml"
BIN = Path(sys.executable).parent


def from_nothing() -> dict[str, Any]:
    """A set-up that the shipped emulator does not cover."""
    info = load_setup(RUN_FILES / "planck_desi_sfdm.yaml")
    theory = info["theory"]["cobaya_sfdm.SFDM"]
    theory["emulator"] = "auto"
    del theory["extra_args"]["m_ncdm"], theory["extra_args"]["N_ur"], info["sampler"]["mcmc"]["learn_every"]
    info["params"] |= {
        "log10_m_sfdm": -25,
        "f_sfdm": {"prior": [0, 1], "ref": 0.05, "proposal": 0.03},
        "m_ncdm": {"prior": [0, 1], "ref": 0.06, "proposal": 0.03},
        "N_ur": {"prior": [0.5, 4], "ref": 2.0328, "proposal": 0.1},
    }
    for name, ends in (("omega_b", [0.005, 0.1]), ("omega_dm", [0.01, 0.99]), ("n_s", [0.8, 1.2])):
        info["params"][name]["prior"] = ends
    return info


def converge(case: str, folder: Path) -> tuple[float, int, float]:
    """The wall time in s, the number of stored solver runs, and a rank's peak memory in MB."""
    info = from_nothing() if case == "from_nothing" else load_setup(RUN_FILES / f"{case}.yaml")
    folder.mkdir(parents=True)
    yaml_dump_file(str(folder / "run.yaml"), info | {"output": str(folder / case)})
    start = time.perf_counter()
    with (folder / "log.txt").open("w") as log:
        command = [f"{BIN}/mpiexec", "-n", "2", f"{BIN}/cobaya-run", f"{folder}/run.yaml"]
        subprocess.run(command, stdout=log, stderr=log, check=True)
    memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    return time.perf_counter() - start, len(list(folder.glob("solver_runs/*/*.npz"))), memory


def in_a_process(function: Any, *arguments: Any) -> Any:
    """Its result, with a peak memory of its own."""
    with get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--folder", type=Path, help="keeps the chains and the logs; by default a new temporary one")
    options = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = "1"
    kept = (options.folder or Path(tempfile.mkdtemp())).resolve()
    step = in_a_process(measure, "stock classy, ΛCDM")[0]
    print(f"A step of stock classy takes {step:.1f} s. The chains go to {kept}.")
    print("| Run | Wall s | over that step | Solver runs | MB a rank | Verification |\n|---|---|---|---|---|---|")
    for name in options.cases:
        seconds, runs, megabytes = in_a_process(converge, name, kept / name)
        verdict = read_verdict(kept / name / name) or "none"
        print(f"| {name} | {seconds:.0f} | {seconds / step:.0f} | {runs} | {megabytes:.0f} | {verdict} |", flush=True)
