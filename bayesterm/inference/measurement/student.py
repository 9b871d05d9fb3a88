"""Errors with heavy tails."""

import numpy as np
import pytensor.tensor as pt

from bayesterm.inference.declaration import Parameter
from bayesterm.inference.measurement.base import Draws, ErrorModel, error_sd
from bayesterm.inference.statespace.kernels.whitening import Information
from bayesterm.numerics.types import Array, Tensor


class Student(ErrorModel):
    """Independent Student t errors."""

    gaussian = False
    parameters = (
        error_sd("Scale of the measurement error"),
        Parameter(
            "error_df", "Degrees of freedom of the errors", {"dist": "Gamma", "alpha": 4, "beta": 0.4}, "positive"
        ),
    )

    def by_date(self, residuals: Tensor) -> Tensor:
        sd, df = self.values.error_sd, self.values.error_df
        constant = pt.gammaln((df + 1) / 2) - pt.gammaln(df / 2) - pt.log(np.pi * df) / 2 - pt.log(sd)
        kernel = pt.log(1 + residuals**2 * (1 / (df * sd**2))[:, None]).sum(axis=0)
        return pt.dot(constant, self.seen) - (df + 1) / 2 * kernel

    def information(self, loading: Tensor, targets: Tensor, residuals: Tensor) -> Information:
        sd, df = self.values.error_sd[:, None], self.values.error_df
        # The slope of −log p at a residual r is r·(ν + 1)/(νσ² + r²). With ν + 2, the weight at r = 0 is nearer to
        # Fisher's information, (ν + 1)/((ν + 3)σ²).
        weights = self.seen * (df + 1) / ((df + 2) * sd**2 + residuals**2)
        return self._independent_information(loading, targets, weights)

    def draw(self, values: Draws, periods: Array, rng: np.random.Generator) -> Array:
        normal, df = self._independent_draw(values, periods, rng), values["error_df"][:, None, None]
        return normal * np.sqrt(df / rng.chisquare(df, normal.shape))

    def normal_scales(self, values: Draws, rng: np.random.Generator) -> Array:
        return np.sqrt(values["error_df"] / rng.chisquare(values["error_df"]))[:, None]
