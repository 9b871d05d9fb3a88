"""The state space of an affine model with square-root factors, whose levels also show in the size of the moves.

Near zero those sizes say far more than the quotes do, above all if the errors persist. So after a pilot run the
whitening takes each date's variances from the factors' mean path, and adds the Fisher information of the sizes.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pytensor.tensor as pt

from bayesterm.inference.statespace.kernels.whitening import Information
from bayesterm.inference.statespace.space import StateSpace
from bayesterm.numerics.types import Array, Tensor


class SquareRootSpace(StateSpace):
    """The path and its information are kept in units of the quotes' variance, which the data fix.

    So both follow the parameters, whatever unit those give a factor.
    """

    anchors_after_pilot = True
    _variances: Array | None = None  # (N, dates), and zero for a Gaussian factor
    _fisher: Array | None = None  # (N, N, dates)

    @property
    def _units(self) -> Tensor:
        """(N, 1): the yearly variance that each factor gives the quotes at a level of 1, or 1 if it is Gaussian."""
        square, slopes = pt.dot(self.linearised.loading.T, self.linearised.loading), self.dynamics.affine.covariance
        every, positive = range(self.factors), self.dynamics.positive
        return pt.stack([(square * slopes[:, :, 1 + i]).sum() + 1e-30 if i in positive else 1.0 for i in every])[
            :, None
        ]

    @property
    def _usual_states(self) -> Tensor:
        return super()._usual_states if self._variances is None else self._variances / self._units

    @property
    def _from_sizes(self) -> Information:
        if self._fisher is None or self._variances is None:
            return super()._from_sizes
        units, pull = self._units, np.einsum("ijt,jt->it", self._fisher, self._variances)
        return Information(self._fisher * (units * units[:, None]), 0.0, pull * units)

    def around(self, path: Array, values: Sequence[Array]) -> Self:
        other, (units,) = self.copied(), self.evaluate([self._units], values)
        other._variances = path * units * np.isin(range(self.factors), self.dynamics.positive)[:, None]
        other.feller_deficits = self._deficits(other._usual_states)
        law, precision, _ = other._gaussian_moves
        precision, slopes = self.evaluate([precision, law.covariance[:, :, 1:]], values)
        shares = np.einsum("ijt,jkat->aikt", precision, slopes / units)
        other._fisher = np.roll(np.einsum("aikt,bkit->abt", shares, shares) / 2, -1, axis=-1)  # by the move's start
        return other
