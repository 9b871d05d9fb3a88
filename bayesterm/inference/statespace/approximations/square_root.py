"""Square-root factors, whose levels also show in the size of the moves.

Near zero those sizes say far more than the quotes do, above all if the errors persist. So after a pilot run the
moves take each date's variances from the factors' mean path, and the Fisher information of the sizes is added.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pytensor.tensor as pt

from bayesterm.inference.statespace.approximations.contract import Approximation
from bayesterm.inference.statespace.density import JointDensity
from bayesterm.inference.statespace.kernels.whitening import Information
from bayesterm.numerics.linalg import inverse
from bayesterm.numerics.types import Array, Tensor

_MOST_DEFICIT = 50
"""Where the drift at zero vanishes, σ²/(2·drift) is held below this."""


@dataclass(frozen=True, eq=False)
class SquareRoots(Approximation):
    """The pilot's path and its information are kept in units of the quotes' variance, which the data fix.

    So both follow the parameters, whatever unit those give a factor. `variances` is (N, dates), and `fisher` is
    (N, N, dates).
    """

    variances: Array | None = None
    fisher: Array | None = None

    learns_from_pilot = True

    @staticmethod
    def applies(model: JointDensity) -> bool:
        return not model.interpolant and len(model.dynamics.positive) > len(model.volatility_factors)

    @cached_property
    def _is_ours(self) -> Array:
        """Ones and zeros, (N, 1). Volatility factors have an approximation of their own."""
        ours = np.setdiff1d(self.model.dynamics.positive, self.model.volatility_factors)
        return np.isin(range(self.model.factors), ours)[:, None].astype(float)

    @cached_property
    def _units(self) -> Tensor:
        """(N, 1): the yearly variance that each factor gives the quotes at a level of 1, or 1 for the others."""
        loading, slopes = self.model.linearised.loading, self.model.dynamics.affine.covariance[:, :, 1:]
        variances = (pt.dot(loading.T, loading)[..., None] * slopes).sum(axis=(0, 1))[:, None] + 1e-30
        return variances * self._is_ours + (1 - self._is_ours)

    def variance_states(self, path: Tensor) -> Tensor:
        """Before the pilot, the path bent away from zero by about its standard error."""
        if self.variances is None:
            usual = (path + pt.sqrt(path**2 + 4 * self.model.cross_section[1])) / 2
        else:
            usual = self.variances / self._units
        return usual * self._is_ours + path * (1 - self._is_ours)

    def further_information(self) -> Information | None:
        if self.fisher is None or self.variances is None:
            return None
        units, linear = self._units, np.einsum("ijt,jt->it", self.fisher, self.variances)
        return Information(self.fisher * (units * units[:, None]), 0.0, linear * units)

    def _deficits(self, path: Tensor) -> Tensor:
        """By how much σ²/(2·drift at zero) exceeds 1, held smoothly above 0."""
        affine, every = self.model.dynamics.affine, np.arange(self.model.factors)
        inflow = affine.drift[:, None] - pt.dot(affine.reversion * (1 - np.eye(len(every))), self.model.earlier(path))
        variance = affine.covariance[every, every, 1 + every][:, None]
        excess = variance / (2 * pt.abs(inflow) + variance / _MOST_DEFICIT + 1e-300) - 1
        return (excess + pt.sqrt(excess**2 + 0.04)) / 2

    def anchored(self, path: Array, values: Sequence[Array]) -> Self:
        return replace(self, deficits=self._deficits(path))

    def around(self, path: Array, values: Sequence[Array]) -> Self:
        """For moves of covariance V = V₀ + Σ Vₐ·xₐ, the Fisher information on xₐ and x_b is ½ tr(V⁻¹VₐV⁻¹V_b)."""
        model, law = self.model, self.model.dynamics.affine.transition(self.model.steps)
        precision = inverse(law.conditional_covariance(model.earlier(pt.as_tensor(path))), model.factors)[0]
        units, precision, slopes = model.evaluate([self._units, precision, law.covariance[:, :, 1:]], values)
        shares = np.einsum("ijt,jkat->aikt", precision, slopes * self._is_ours / units)
        fisher = np.roll(np.einsum("aikt,bkit->abt", shares, shares) / 2, -1, axis=-1)  # by the move's start
        variances = path * units * self._is_ours
        return replace(self, deficits=self._deficits(variances / self._units), variances=variances, fisher=fisher)
