"""What the likelihoods that fit measurements share: a slow part, and a picture of the fit."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from cobaya.theory import Provider, Theory
from numpy.typing import NDArray

from ._install import InstalledLikelihood
from ._slow import SlowPart

Array = NDArray[np.float64]


class Fit(NamedTuple):
    """One data set beside a model. Each array has one entry for each measurement, and the labels are for a plot."""

    name: str
    x_label: str
    y_label: str
    log_x: bool
    z: Array
    x: Array
    measured: Array
    error: Array
    model: Array
    chi2: float


class MeasuredLikelihood(InstalledLikelihood):
    """A fit to installed data, whose own parameters are nuisances."""

    def _slow_requirements(self) -> Mapping[str, Any]:
        raise NotImplementedError

    def _slow_work(self, provider: Provider) -> Any:
        """All that the fit needs of the cosmology, or None to reject the point."""
        raise NotImplementedError

    def _fits(self, values: Mapping[str, float]) -> list[Fit]:
        """Each data set and its model, at the current cosmology and these nuisance parameters."""
        raise NotImplementedError

    def get_helper_theories(self) -> dict[str, Theory]:
        """The slow part."""
        self._slow = SlowPart(f"{self.get_name()}.cosmology", self._slow_requirements(), self._slow_work)
        return {self._slow.get_name(): self._slow}

    def update_for_helper_theories(self, helpers: dict[str, Theory]) -> None:
        """The slow part takes none of our parameters."""

    def get_requirements(self) -> dict[str, Any]:
        """The slow part's result."""
        return {self._slow.get_name(): {}}

    def _claimed(self) -> list[str]:
        return list(self._slow.input_params)

    @property
    def _cosmology(self) -> Any:
        return self._slow.current_state["result"]
