"""Solves a seeded sample of models over the whole domain, and prints the failures and the spread in cost.

OMP_NUM_THREADS=1 python benchmarks/sweep.py [--points 300] [--jobs 2]
"""

import argparse
import sys
import time
from multiprocessing import Pool
from typing import Any

import numpy as np

from classy_sfdm import CosmoComputationError
from cobaya_sfdm.solver import solved, with_hubble
from cobaya_sfdm.solver._precision import preset


def draw(seed: int) -> dict[str, Any]:
    """One model. A tenth have f = 0 and a third f = 1; each extension of ΛCDM is in some of them."""
    rng = np.random.default_rng(seed)
    model: dict[str, Any] = {
        "log10_m_sfdm": float(np.clip(rng.uniform(-30.4, -16.6), -30, -17)),
        "f_sfdm": float(rng.choice([0, 1, rng.random(), 10 ** rng.uniform(-4, 0)], p=[0.1, 0.33, 0.37, 0.2])),
        "h": rng.uniform(0.5, 0.9),
        "omega_b": rng.uniform(0.015, 0.032),
        "omega_dm": rng.uniform(0.05, 0.25),
        "ln_A_s_1e10": rng.uniform(2.5, 3.5),
        "n_s": rng.uniform(0.85, 1.1),
        "tau_reio": rng.uniform(0.02, 0.12),
        "N_ur": rng.uniform(1, 4),
        "N_ncdm": 1,
        "m_ncdm": 10 ** rng.uniform(-2, 0),
        "non_linear": "halofit",
    }
    if rng.random() < 0.15:
        model["Omega_k"] = rng.uniform(-0.05, 0.05)
    if rng.random() < 0.25:
        model |= {"Omega_Lambda": 0, "w0_fld": rng.uniform(-1.5, -0.6), "wa_fld": rng.uniform(-1, 0.4)}
    if rng.random() < 0.15:
        model |= {"modes": "s,t", "r": rng.uniform(0, 0.2), "want_lcmb_full_limber": "no"}
    if rng.random() < 0.1 and model["log10_m_sfdm"] > -27:
        model["theta_s_100"] = 1.04 + (model.pop("h") - 0.7) / 5
    return model


def attempt(seed: int) -> tuple[float, str]:
    """The CPU seconds for lensed C_l to l = 2500 and P(k) to 300/Mpc, and what went wrong."""
    outputs = {"output": "tCl pCl lCl mPk", "lensing": "yes", "P_k_max_1/Mpc": 300, "z_max_pk": 3}
    start, model = time.process_time(), draw(seed)
    try:
        with solved(with_hubble(preset("default") | model | outputs), "lensing") as cosmo:
            cl = cosmo.lensed_cl(2500)
            positive = [cl[name][2:] for name in ("tt", "ee", "pp")]
            positive += [cosmo.get_pk_and_k_and_z(nonlinear=flag)[0] for flag in (False, True)]
            today = cosmo.get_background().get("(.)rho_sfdm", [0])[-1] * 2997.92458**2
    except CosmoComputationError as error:
        return time.process_time() - start, " ".join(error.message.split())[-200:]
    fault = "" if all(np.all(np.isfinite(x) & (x > 0)) for x in positive) else "a spectrum is not finite and positive"
    if not np.isclose(today, model["f_sfdm"] * model["omega_dm"], rtol=1e-6, atol=0):
        fault += " the present density is missed"
    return time.process_time() - start, fault


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=300)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    costs, failures = [], 0
    with Pool(options.jobs) as pool:
        for number, (cost, failure) in enumerate(pool.imap(attempt, range(options.points))):
            costs.append(cost)
            failures += bool(failure)
            print(f"{number:4d} {cost:6.2f} s", f"FAILED: {failure} {draw(number)}" if failure else "", flush=True)
    print(f"{failures} of {len(costs)} failed. The median cost is {np.median(costs):.2f} s.")
    for geometry in ("flat", "curved"):
        seeds = [seed for seed in range(options.points) if ("Omega_k" in draw(seed)) == (geometry == "curved")]
        if seeds:
            dearest = max(seeds, key=costs.__getitem__)
            ratio = costs[dearest] / np.median(costs)
            print(f"The dearest {geometry} model costs {ratio:.2f} times that: {draw(dearest)}")
    sys.exit(bool(failures))
