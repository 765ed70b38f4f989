"""Speeds up two of Cobaya's Planck likelihoods, whose Python loops would take most of an emulated step.

Only the objects of a model with our theory are changed, and their results are the same to rounding.
"""

from bisect import bisect_right
from typing import Any

import numpy as np
from cobaya.likelihoods.base_classes.planck_pliklite import PlanckPlikLite
from cobaya.likelihoods.planck_2018_lowl.TT import TT
from cobaya.model import Model
from scipy.interpolate import PPoly, UnivariateSpline
from scipy.sparse import csr_array


def quicken(model: Model) -> None:
    """Change those of the model's likelihoods that are of these kinds."""
    for likelihood in model.likelihood.values():
        if getattr(type(likelihood), "get_chi_squared", None) is PlanckPlikLite.get_chi_squared:
            likelihood.get_chi_squared = _BinnedAtOnce(likelihood)
        elif type(likelihood) is TT and isinstance(likelihood._spline[0], UnivariateSpline):
            likelihood._spline = list(map(_ScalarSpline, likelihood._spline))
            likelihood._spline_derivative = list(map(_ScalarSpline, likelihood._spline_derivative))


class _BinnedAtOnce:
    """`PlanckPlikLite.get_chi_squared`, with one sparse matrix for the bins of each spectrum."""

    def __init__(self, likelihood: Any) -> None:
        self._likelihood, self._matrices = likelihood, {}
        for spectrum, bins in enumerate(likelihood.used_bins):
            if len(bins):
                ell = np.arange(likelihood.blmax[bins].max() + 1)
                inside = (ell >= likelihood.blmin[bins, None]) & (ell <= likelihood.blmax[bins, None])
                self._matrices[spectrum] = csr_array(inside * likelihood.weights[: ell.size])

    def __call__(self, L0: int, ctt: Any, cte: Any, cee: Any, A_planck: float = 1) -> float:
        if L0:
            return PlanckPlikLite.get_chi_squared(self._likelihood, L0, ctt, cte, cee, A_planck)
        binned = [matrix @ (ctt, cte, cee)[spectrum][: matrix.shape[1]] for spectrum, matrix in self._matrices.items()]
        difference = self._likelihood.X_data - np.concatenate(binned) / A_planck**2
        return self._likelihood._fast_chi_squared(self._likelihood.invcov, difference)


class _ScalarSpline:
    """A SciPy spline at one point inside its range, without the overhead of arrays."""

    def __init__(self, spline: UnivariateSpline) -> None:
        pieces = PPoly.from_spline(spline._eval_args)
        wide = np.diff(pieces.x) > 0
        self._starts, self._pieces = pieces.x[:-1][wide].tolist(), pieces.c.T[wide].tolist()

    def __call__(self, x: float) -> float:
        i = max(bisect_right(self._starts, x) - 1, 0)
        offset, value = float(x) - self._starts[i], 0.0
        for coefficient in self._pieces[i]:
            value = value * offset + coefficient
        return value
