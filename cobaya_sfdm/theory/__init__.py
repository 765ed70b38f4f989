"""The theory `SFDM`, and all that ties it to Cobaya."""

from cobaya_sfdm.theory._sfdm import SFDM

__all__ = ["SFDM"]
