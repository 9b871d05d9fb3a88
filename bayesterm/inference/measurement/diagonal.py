"""Independent normal errors."""

import numpy as np
import pytensor.tensor as pt

from bayesterm.inference.measurement.base import LOG_TAU, Draws, ErrorModel, error_sd
from bayesterm.inference.statespace.kernels.marginal import marginal_loglik
from bayesterm.inference.statespace.kernels.marginal_ar1 import integrate_states
from bayesterm.inference.statespace.kernels.system import LinearSystem
from bayesterm.inference.statespace.kernels.whitening import Information
from bayesterm.numerics.types import Array, Tensor


class Diagonal(ErrorModel):
    """Each column has its own standard deviation."""

    loadings_by_date = True
    parameters = (error_sd(),)

    def by_date(self, residuals: Tensor) -> Tensor:
        sd = self.values.error_sd
        return -pt.dot(0.5 / sd**2, residuals**2) - pt.dot(pt.log(sd) + LOG_TAU / 2, self.seen)

    def information(self, loading: Tensor, targets: Tensor, residuals: Tensor) -> Information:
        precision = self.values.error_sd[:, None] ** -2
        if loading.ndim == 3:
            return self._independent_information(loading, targets, precision * self.seen)
        scaled = loading * precision
        patterns, pattern_of = np.unique(self.seen, axis=1, return_inverse=True)
        diagonal = pt.tensordot(scaled[:, :, None] * loading[:, None, :], patterns, axes=(0, 0))[..., pattern_of]
        return Information(diagonal, 0.0, pt.dot(scaled.T, targets * self.seen))

    def draw(self, values: Draws, periods: Array, rng: np.random.Generator) -> Array:
        return self._independent_draw(values, periods, rng)

    def marginal_loglik(self, system: LinearSystem) -> Tensor:
        return self._without_links(system) if system.by_date else marginal_loglik(system, self.values.error_sd)

    def smoothed_states(self, system: LinearSystem, noise: Tensor) -> Tensor | None:
        return self._without_links(system, noise) if system.by_date else None

    def _without_links(self, system: LinearSystem, noise: Tensor | None = None) -> Tensor:
        weight = self.values.error_sd[:, None] ** -2
        return integrate_states(system, pt.zeros_like(weight), weight, np.zeros(self.seen.shape, int), noise)
