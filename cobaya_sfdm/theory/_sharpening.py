"""Shows how much each χ² of a set-up moves at higher precision."""

import math
from collections.abc import Mapping
from typing import Any

from tqdm import tqdm

from cobaya_sfdm.solver._inputs import MASS_NAMES, read_in
from cobaya_sfdm.solver._precision import sharpened
from cobaya_sfdm.theory._priors import prior_ends, reference_point, sampled_behind
from cobaya_sfdm.theory._setups import build_model, chi_squared, theory_name


def compare_precision(info: Mapping[str, Any]) -> bool:
    """Print a table for the reference point and each end of the mass prior. False if a point fails."""
    model, theory = build_model(info)
    constants = model.parameterization.constant_params()
    in_params = {name: constants[name] for name in read_in("precision").intersection(constants)}
    given = in_params | ((info["theory"][theory_name(info)] or {}).get("extra_args") or {})
    others = {**info, "params": {name: v for name, v in (info.get("params") or {}).items() if name not in in_params}}
    finer, _ = build_model(others, emulator=False, precision="high", extra_args=sharpened(theory.precision, given))

    centre, ends = reference_point(model), prior_ends(model)
    points = {"At the reference point": centre}
    for name in sampled_behind(model, MASS_NAMES):
        points |= {f"At {name} = {end:g}": centre | {name: end} for end in ends[name]}

    width = max(len(name) for name in [*model.likelihood, "total"]) + 2
    computed = True
    for title, point in tqdm(points.items(), desc="Checking", unit="point", leave=False):
        rows = [chi_squared(model, point), chi_squared(finer, point)]
        now, better = (row | {"total": sum(row.values())} for row in rows)
        lines = [f"{title:{width + 2}}{'chi2':>14}{'more precise':>14}{'change':>10}"]
        lines += [
            f"  {name:{width}}{now[name]:14.3f}{better[name]:14.3f}{better[name] - now[name]:+10.3f}" for name in now
        ]
        tqdm.write("\n".join(lines) + "\n")
        computed &= math.isfinite(better["total"] - now["total"])
    print("A change matters only where chi2 is near its minimum, and only as far as it differs between points.")
    return computed
