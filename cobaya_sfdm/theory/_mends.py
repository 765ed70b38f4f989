"""Installs our mends of Cobaya 3.6.2. It has no hooks for them, which is why its version is pinned."""

from functools import cache

from cobaya_sfdm.theory._auto import hook_samplers
from cobaya_sfdm.theory._minimizing import mend_chain_loading
from cobaya_sfdm.theory._resuming import guard_resuming
from cobaya_sfdm.theory._reweighting import mend_reweighting


@cache
def mend_cobaya() -> None:
    """Install each mend, once in a process."""
    guard_resuming()
    hook_samplers()
    mend_chain_loading()
    mend_reweighting()
