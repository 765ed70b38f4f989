"""The twin of a model: the same universe, with CDM in the field's place."""

from collections.abc import Mapping
from typing import Any

from cobaya_sfdm.solver._inputs import CDM_NAMES, FIELD_INPUTS, FRACTION, MASS_EV
from cobaya_sfdm.solver._run import solved

#: With no share, any mass gives ΛCDM with the numerics of a run with a field.
NO_FIELD = {MASS_EV: 1e-30, FRACTION: 0}


def twin_inputs(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """The twin's inputs. They depend on neither the mass nor the share. Apply `with_hubble` first, to keep h."""
    twin = {name: value for name, value in inputs.items() if name not in FIELD_INPUTS and name not in CDM_NAMES}
    if not {"Omega_m", "omega_m"} & inputs.keys():
        cold = float(inputs.get("omega_cdm", 0))
        if "Omega_cdm" in inputs:
            with solved(inputs, "input") as cosmo:
                cold = float(inputs["Omega_cdm"]) * cosmo.h() ** 2
        twin["omega_dm"] = round(float(inputs.get("omega_dm", cold + float(inputs.get("omega_sfdm", 0)))), 12)
    return twin | NO_FIELD
