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
        parameters = rows[:, :size] - rows[:, :size].mean(axis=0)
        noise, noise_gradients = rows[:, size:], gradients[:, size:]
        regression = np.linalg.pinv(parameters)
        # If noise ~ N(m + parameters·slopes, scales²), its gradient g has the standard deviation 1/scales,
        # and noise + scales²·g = m + parameters·slopes has no error at all.
        scales = np.sqrt((noise - parameters @ (regression @ noise)).std(axis=0) / noise_gradients.std(axis=0))
        steadied = noise + scales**2 * noise_gradients
        slopes = regression @ steadied
        root = fisher_root(parameters, gradients[:, :size] + noise_gradients @ slopes.T)
        return cls(np.r_[rows[:, :size].mean(axis=0), steadied.mean(axis=0)], np.r_[root, slopes.T @ root], scales)

    def forward(self, white: Array) -> Array:
        size = self.columns.shape[1]
        row = self.centre + self.columns.dot(white[:size])
        if len(self.scales):
            row[size:] += self.scales * white[size:]
        return row

    def inverse(self, row: Array) -> Array:
        size = self.columns.shape[1]
        leading = np.linalg.solve(self.columns[:size], (row - self.centre)[:size])
        return np.r_[leading, (row - self.centre - self.columns @ leading)[size:] / self.scales]

    def behind(self, objective: Objective) -> Objective:
        """The same density in the coordinates (a, z), up to a constant."""
        size = self.columns.shape[1]

        def whitened(white: Array) -> tuple[float, Array]:
            value, gradient = objective(self.forward(white))
            leading = gradient.dot(self.columns)
            return value, np.concatenate([leading, gradient[size:] * self.scales]) if len(self.scales) else leading

        return whitened
