"""The likelihoods' halo mass function, with this package's error for a mistake."""

from functools import wraps
from typing import Any

from cobaya_sfdm.errors import InputError
from sfdm_likelihoods import _halos
from sfdm_likelihoods._halos import (
    COLLAPSE_CONTRAST,
    CRITICAL_DENSITY,
    lightest_halo,
    marsh_barrier,
    schive_suppression,
)

__all__ = [
    "COLLAPSE_CONTRAST",
    "CRITICAL_DENSITY",
    "lightest_halo",
    "marsh_barrier",
    "mass_function",
    "schive_suppression",
]


@wraps(_halos.mass_function)
def mass_function(*arguments: Any, **options: Any) -> _halos.Array:
    try:
        return _halos.mass_function(*arguments, **options)
    except ValueError as error:
        raise InputError(str(error)) from None
