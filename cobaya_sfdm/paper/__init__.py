"""The figures of Ureña-López & Gonzalez-Morales (arXiv:1511.08195). The functions below are `predict`'s."""

import importlib as _importlib
from functools import partial as _partial

from cobaya_sfdm import _aliases, predict

# Importing a module binds its name here, so this one must come before the function of the same name.
_importlib.import_module(f"{__name__}.background")
__getattr__ = _partial(_aliases.former_submodule, __name__)

Background, background = predict.Background, predict.background
HaloMassFunctions, halo_mass_functions = predict.HaloMassFunctions, predict.halo_mass_functions
ModeHistory, mode_histories = predict.ModeHistory, predict.mode_histories
MatterPower, matter_power = predict.MatterPower, predict.matter_power
TemperatureSpectrum, temperature_spectrum = predict.TemperatureSpectrum, predict.temperature_spectrum

__all__ = [
    "Background",
    "HaloMassFunctions",
    "MatterPower",
    "ModeHistory",
    "TemperatureSpectrum",
    "background",
    "halo_mass_functions",
    "matter_power",
    "mode_histories",
    "temperature_spectrum",
]
