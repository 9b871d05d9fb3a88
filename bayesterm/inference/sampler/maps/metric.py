"""A linear map from nearly standard normal coordinates onto the parameters' and the states' noise together.

The whitening of the states is approximate, so the noise has a mean that moves with the parameters.
"""

from dataclasses import dataclass

import numpy as np

from bayesterm.inference.sampler.maps.transport import fisher_root
from bayesterm.numerics.interpreter.program import Objective
from bayesterm.numerics.types import Array


@dataclass(frozen=True, eq=False)
class Metric:
    """For coordinates (a, z): the row (parameters, noise) is centre + columns·a + (0, scales·z)."""

    centre: Array
    columns: Array
    scales: Array

    @classmethod
    def of(cls, rows: Array, gradients: Array, size: int) -> "Metric":
        """From draws, whose first `size` entries are the parameters', and the log density's gradients there.

        The noise's gradient has mean zero whatever the parameters, so it serves as a control variate in the regression.
        """
        own, noise, pull = rows[:, :size] - rows[:, :size].mean(axis=0), rows[:, size:], gradients[:, size:]
        regression = np.linalg.pinv(own)
        scales = np.sqrt((noise - own @ (regression @ noise)).std(axis=0) / pull.std(axis=0))
        steadied = noise + scales**2 * pull
        slopes = regression @ steadied
        root = fisher_root(own, gradients[:, :size] + pull @ slopes.T)
        return cls(np.r_[rows[:, :size].mean(axis=0), steadied.mean(axis=0)], np.r_[root, slopes.T @ root], scales)

    def forward(self, white: Array) -> Array:
        size = self.columns.shape[1]
        row = self.centre + self.columns.dot(white[:size])
        if len(self.scales):
            row[size:] += self.scales * white[size:]
        return row

    def inverse(self, row: Array) -> Array:
        size = self.columns.shape[1]
        own = np.linalg.solve(self.columns[:size], (row - self.centre)[:size])
        return np.r_[own, (row - self.centre - self.columns @ own)[size:] / self.scales]

    def behind(self, objective: Objective) -> Objective:
        """The same density in the coordinates (a, z), up to a constant."""
        size = self.columns.shape[1]

        def whitened(white: Array) -> tuple[float, Array]:
            value, gradient = objective(self.forward(white))
            own = gradient.dot(self.columns)
            return value, np.concatenate([own, gradient[size:] * self.scales]) if len(self.scales) else own

        return whitened
