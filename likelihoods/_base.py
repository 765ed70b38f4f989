"""What the likelihoods share: checks of the options and of the set-up, and the choice of T²(k)."""

import difflib
import math
from collections.abc import Collection
from typing import Any

import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.log import LoggedError
from cobaya.theory import Provider
from numpy.typing import NDArray

from .fits import hu_barkana_gruzinov

# Wider than the trace of CDM that CLASS keeps for its gauge, and far below what a fit to T(k) can resolve.
_FRACTION_TOLERANCE = 1e-6


def unknown_name(what: str, name: object, known: Collection[str]) -> str:
    """A message that refuses `name`, suggests the nearest of the `known` names and lists them."""
    lower = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(str(name).lower(), lower, n=1)
    hint = f" Did you mean '{lower[nearest[0]]}'?" if nearest else ""
    return f"Unknown {what} {name!r}.{hint} The choices are: {', '.join(known)}."


class CheckedLikelihood(Likelihood):
    """A likelihood whose mistakes of configuration stop the run."""

    _rejected = 0

    def initialize_with_provider(self, provider: Provider) -> None:
        """Refuse a set-up in which this likelihood takes an input parameter away from the theory.

        Cobaya gives a Boltzmann code only the inputs that it lists or that nobody else claims.
        """
        super().initialize_with_provider(provider)
        theories = provider.model.theory.values()
        if any(theory.get_allow_agnostic() for theory in theories):
            received = {name for theory in theories for name in theory.input_params}
            if lost := [name for name in self.input_params if name not in received]:
                raise self._error(
                    f"This likelihood uses {', '.join(lost)}, which Cobaya would then not pass to the theory. "
                    "Use the theory cobaya_sfdm.SFDM, or list all of your theory's inputs in its `input_params` option."
                )

    def _error(self, message: str) -> LoggedError:
        return LoggedError(self.log, "%s", message)

    def _reject(self, cause: str) -> float:
        """Count and log a point that cannot be computed, and give its ln L."""
        self._rejected += 1
        self.log.warning("Rejected point %d: %s. Cause: %s", self._rejected, self.provider.params, cause)
        return -math.inf

    def _check_choice(self, option: str, choices: Collection[str]) -> None:
        value = getattr(self, option)
        if not isinstance(value, str) or value not in choices:
            raise self._error(unknown_name(option, value, choices))


class TransferLikelihood(CheckedLikelihood):
    """A likelihood of T²(k), which is either the theory's or the Hu-Barkana-Gruzinov fit."""

    transfer: str

    def initialize(self) -> None:
        """Check the `transfer` option."""
        self._check_choice("transfer", ("computed", "fit"))

    def initialize_with_provider(self, provider: Provider) -> None:
        """Refuse the fit for a mixed model."""
        super().initialize_with_provider(provider)
        if self.transfer == "fit":
            parameters = provider.model.parameterization
            if "f_sfdm" in parameters.sampled_params():
                raise self._mixed_model_error("sampled")
            self._check_fraction(parameters.constant_params().get("f_sfdm", 1.0))

    def _transfer_requirements(self, k_max: float, z: list[float]) -> dict[str, Any]:
        """What `_power_ratio` needs up to `k_max`, in 1/Mpc, at the redshifts `z`."""
        if self.transfer == "fit":
            return {"m_sfdm": None, "f_sfdm": None}
        return {"Pk_ratio": {"k_max": k_max, "z": z}}

    def _power_ratio(self, k: NDArray[np.float64], z: float = 0.0) -> NDArray[np.float64]:
        """T² at the wavenumbers `k`, in 1/Mpc."""
        if self.transfer == "computed":
            return self.provider.get_Pk_ratio(k, z)
        # A fraction that follows from other parameters is first known here.
        self._check_fraction(self.provider.get_param("f_sfdm"))
        return hu_barkana_gruzinov(k, self.provider.get_param("m_sfdm")) ** 2

    def _check_fraction(self, fraction: float) -> None:
        if not abs(fraction - 1) <= _FRACTION_TOLERANCE:
            raise self._mixed_model_error(f"{fraction:.7g}")

    def _mixed_model_error(self, fraction: str) -> LoggedError:
        return self._error(
            f"`transfer: fit` holds only if the field is all the dark matter, but f_sfdm is {fraction}. "
            "Use `transfer: computed`, or fix f_sfdm to 1."
        )
