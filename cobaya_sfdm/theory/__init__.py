"""The theory `SFDM`, and all that ties it to Cobaya."""

from cobaya_sfdm.theory import _one_log  # noqa: F401
from cobaya_sfdm.theory._sfdm import SFDM

__all__ = ["SFDM"]
