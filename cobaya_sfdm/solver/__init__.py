"""Runs `classy_sfdm`: its inputs and their checks, its errors, T(k) and the derived parameters."""

from cobaya_sfdm.solver._hubble import with_hubble
from cobaya_sfdm.solver._run import freeze, solved, unread, without_output

__all__ = ["freeze", "solved", "unread", "with_hubble", "without_output"]
